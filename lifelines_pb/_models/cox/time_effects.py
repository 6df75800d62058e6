"""Effects that change with time: a covariate times g(t), as further columns of the same model.

At the event time t everybody at risk has the value (x - origin) g(t). Each row is split where g
changes between two of its event times, so every tie method, penalty and check applies as it is.
`SurvivalData.pieces` leads back to the rows, for residuals and robust errors. The origin is the
reference of any fixed hazards, which then belong to one subject throughout, and otherwise the mean.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import covariates, limits
from lifelines_pb._data.alerts import UnknownName, listed, shown
from lifelines_pb._data.coefficient_names import CoefficientNames
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.times import from_single
from lifelines_pb._numerics.arrays import Floats, Ints, ranges, slack
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import Pieces, Scaling, SurvivalData

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER_OR_FRACTION = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?")
_CELLS_BESIDE_COVARIATES = 16
"""What a fit holds for each piece at its peak, as measured: spans, risk scores and temporaries."""
_EXAMPLE = "such as {'age': 'np.log(t)', 'treated': 'I(t > 26)'}"


def _frame_of(times: Floats, formula: str) -> pd.DataFrame:
    """A time that differs from a number in the formula by rounding error alone is that number.

    Otherwise the events at 3 * 0.1 would fall after the step of 'I(t > 0.3)'.
    """
    t = times.copy()
    for top, bottom in _NUMBER_OR_FRACTION.findall(formula):
        number = np.array([float(top) / (float(bottom or 1) or 1)])
        is_meant = np.abs(np.abs(times) - number) <= slack(number, 1.0)
        if bottom:  # single precision holds 2/3 as 0.6666667
            is_meant |= np.abs(times) == from_single(number, None)
        t[is_meant] = np.copysign(number, times[is_meant])
    return pd.DataFrame({"t": t}, times)


class TimeEffect(NamedTuple):
    term: Hashable
    columns: list[int]
    """The term's, among the covariates."""
    basis: Covariates
    """The functions of `t`. There is a coefficient for each column and function, in that order."""

    @property
    def text(self) -> str:
        assert self.basis.spec is not None
        return self.basis.spec.text

    @property
    def label(self) -> str:
        """As a term of the model."""
        terms = list(map(str, self.basis.terms))
        return f"{self.term}:" + (terms[0] if len(terms) == 1 else f"({' + '.join(terms)})")

    def at(self, times: Floats) -> Floats:
        """(times, coefficients)"""
        try:
            return np.tile(self.basis.matrix(_frame_of(times, self.text)), len(self.columns))
        except ValueError as error:
            remedy = "Leave those times out."
            if "bound" in str(error):
                remedy = (
                    "A spline reaches from the fit's first event time to its last: for other "
                    "times, fit with wider bounds, as in "
                    "'bs(t, df=4, lower_bound=0, upper_bound=100)'."
                )
            raise ValueError(
                f"The time effect {self.label!r} has no value at some of the times from "
                f"{times.min():.12g} to {times.max():.12g}. {remedy} {error}"
            ) from None


class TimeEffects(NamedTuple):
    effects: list[TimeEffect]
    origin: Floats
    """Of the covariates, standardised."""
    origin_is_mean: bool
    spread: Floats
    """Of each new coefficient's function over the events. It standardises that function."""
    concordance: float = np.nan
    """On the training rows. It needs their covariates, which a fit does not keep."""

    @property
    def columns(self) -> Ints:
        """Each new coefficient's covariate."""
        return np.concatenate([np.repeat(e.columns, len(e.basis.names)) for e in self.effects])

    def labels(self, base: Covariates) -> list[Hashable]:
        """Of all the coefficients."""
        return base.names + [
            f"{base.names[k]}:{function}"
            for effect in self.effects
            for k in effect.columns
            for function in effect.basis.names
        ]

    def terms(self, base: Covariates) -> dict[Hashable, list[int]]:
        terms, first = base.terms, len(base.names)
        for effect in self.effects:
            count = len(effect.columns) * len(effect.basis.names)
            terms[effect.label] = list(range(first, first := first + count))
        return terms

    def names(self, base: Covariates) -> CoefficientNames:
        read = base.factor_columns
        for effect in self.effects:
            read |= effect.basis.factor_columns
        return CoefficientNames(self.labels(base), self.terms(base), read)

    def at(self, times: Floats) -> Floats:
        """What multiplies each column of `widened` at these times. (times, all coefficients)"""
        distinct, position = np.unique(times, return_inverse=True)
        g = np.hstack([effect.at(distinct) for effect in self.effects]) / self.spread
        return np.hstack([np.ones((len(g), len(self.origin))), g])[position]

    def widened(self, x: Floats) -> Floats:
        """Standardised covariates, with a column for each new coefficient before g enters."""
        return np.hstack([x, (x - self.origin)[:, self.columns]])

    def scaling(self, base: Scaling) -> Scaling:
        zeros = np.zeros(len(self.spread))
        return base._replace(
            centre=np.append(base.centre, zeros),
            scale=np.append(base.scale, base.scale[self.columns] * self.spread),
            mean=np.append(base.mean, zeros),
        )

    def split(
        self, data: SurvivalData, times: Floats, by_period: bool, copies: int = 1
    ) -> SurvivalData:
        """`times` are the distinct ones, which the rows' ranks refer to. Unless `by_period`,
        which is quicker to fit, the pieces keep the order of their rows. The limit on memory
        allows for so many `copies` of the covariates."""
        sets, count = data.risk_sets, len(self.origin)
        g = self.at(times[sets.time_rank])[:, count:]
        # A period is a run of one stratum's event times with the same g.
        is_new = (g[1:] != g[:-1]).any(axis=1) | (np.diff(sets.time_stratum) != 0)
        starts = np.flatnonzero(np.append(True, is_new))
        width = copies * (count + g.shape[1])
        rows, source, period, last = _split_rows(sets, starts, width, by_period)
        x = np.empty((len(source), count + g.shape[1]), order="F")
        for column, whole in zip(x.T, data.x.T):
            whole.take(source, out=column, mode="clip")
        for column, k, values in zip(x.T[count:], self.columns, g[starts].T):
            np.subtract(x[:, k], self.origin[k], out=column)
            column *= values.take(period)
        source = source.astype(np.int32)
        del period
        return replace(
            data,
            risk_sets=RiskSets(rows, None if sets.offset is None else sets.offset[source]),
            x=x,
            scaling=self.scaling(data.scaling),
            pieces=Pieces(source, last),
        )

    def refusal(self, what: str, remedy: str) -> ValueError:
        terms = listed(effect.term for effect in self.effects)
        return ValueError(f"The effect of {terms} changes with time, so {what}. {remedy}")


def _split_rows(
    sets: RiskSets, starts: Ints, width: int, by_period: bool
) -> tuple[SurvivalRows, Ints, Ints, Ints]:
    """A piece for each row and period, given the periods' first event times.

    Gives the pieces, each one's row and period, and each row's last piece.
    """
    ends = np.append(starts[1:], sets.times)
    period_of = np.arange(len(starts)).repeat(ends - starts)
    # A row that is at risk at no event time stays whole. Its g has no effect on the fit.
    earliest = period_of.take(sets.first, mode="clip")
    latest = np.where(sets.end > sets.first, period_of[sets.end - 1], earliest)
    count = latest - earliest + 1
    _require_few_pieces(sets.rows, int(count.sum()), len(starts), width)

    period, source = ranges(earliest, count), np.arange(sets.rows).repeat(count)
    if by_period:  # rows in order of time then give pieces in order of time
        narrow = period.astype(np.min_scalar_type(len(starts)))  # for a radix sort
        source = source.take(narrow.argsort(kind="stable"))
        period = np.arange(len(starts)).repeat(np.bincount(period, minlength=len(starts)))

    def piece_in(of_row: Ints) -> Ints:
        found, piece = np.flatnonzero(period == of_row.take(source)), np.empty(sets.rows, np.intp)
        piece[source[found]] = found
        return piece

    whole, last = sets.survival_rows, piece_in(latest)
    end_rank = sets.time_rank[ends - 1].astype(np.int32)
    stop, entry = end_rank.take(period), np.roll(end_rank, 1).take(period)
    event = np.zeros(len(source), bool)
    stop[last], event[last] = whole.stop, whole.event
    entry[piece_in(earliest)] = -1 if whole.entry is None else whole.entry
    weight = np.ones(len(source)) if sets.unweighted else whole.weight[source]
    stratum = None if whole.stratum is None else whole.stratum[source]
    return SurvivalRows(stop, entry, event, weight, stratum), source, period, last


def _require_few_pieces(rows: int, count: int, periods: int, width: int) -> None:
    most = limits.MOST_SPLIT_CELLS // (width + _CELLS_BESIDE_COVARIATES)
    # Data that are this large unsplit may still take a few steps.
    if count > max(most, min(4 * rows, limits.MOST_CELLS // width)):
        raise ValueError(
            f"The time effects take {periods:,} values over the event times, which splits the "
            f"{rows:,} rows into {count:,}. The limit for this model is {most:,}, which take about "
            "1 GB. Put the times on a coarser grid with lifelines_pb.group_times, or use steps, "
            "such as 'I(t > 10) + I(t > 20)'."
        )


def _basis(term: Hashable, text: Any, times: Floats) -> Covariates:
    where = f"time_effects[{shown(term)}]"
    if not isinstance(text, str):
        raise TypeError(
            f"{where} must be a formula in t, such as 'np.log(t)', not {type(text).__name__}."
        )
    try:
        basis, g = covariates.learn(_frame_of(times, text), text, [], [])
    except KeyError as error:
        raise UnknownName(
            f"{where} = {text!r} can read only t, the time. {error.args[0].split('. ')[0]}. "
            "Write it in t, and put other columns in the model's formula."
        ) from None
    except ValueError as error:
        remedy = ""
        if times[0] <= 0 and "log" in text:
            remedy = f" An event is at time {times[0]:g}, so try 'np.log(t + {1 - times[0]:g})'."
        raise ValueError(f"{where} fails on the event times.{remedy} {error}") from None
    if not basis.names or (constant := np.ptp(g, axis=0) == 0).any():
        what = listed(np.array(basis.names)[constant].tolist()) if basis.names else repr(text)
        raise ValueError(
            f"In {where}, {what} is the same at all the event times, which run from "
            f"{times[0]:.12g} to {times[-1]:.12g}. Give a function of t that changes among them."
        )
    if np.linalg.matrix_rank((g - g.mean(axis=0)) / np.ptp(g, axis=0), 1e-9) < g.shape[1]:
        raise ValueError(
            f"In {where}, the functions of {text!r} and the term's own coefficient are collinear "
            f"over the {len(times):,} event times. Use fewer functions, steps with events between "
            "them, or a spline without a constant: 'bs(t, df=4)' or "
            "\"cr(t, df=3, constraints='center')\"."
        )
    return basis


def _effect(term: Hashable, text: Any, base: Covariates, times: Floats) -> TimeEffect:
    if not (columns := base.named(term)):
        raise UnknownName(
            f"time_effects names {shown(term)}, which is not among the model's terms: "
            f"{listed(base.terms)}. Name one of those, or add it to the formula. A column that "
            "defines strata needs no time effect, since each stratum has its own baseline."
        )
    term = next((name for name, known in base.terms.items() if known == columns), term)
    return TimeEffect(term, columns, _basis(term, text, times))


def learn(asked: Any, base: Covariates, data: SurvivalData, times: Floats) -> TimeEffects | None:
    """From the argument `time_effects`, with the origin at the weighted mean.

    Knots and the like come from the distinct event times, which no weight or split changes.
    """
    if not isinstance(asked, (Mapping, type(None))):
        raise TypeError(
            f"time_effects must map terms to formulas in t, {_EXAMPLE}, and is a "
            f"{type(asked).__name__}."
        )
    if not asked:
        return None
    sets = data.risk_sets
    event_time = times[sets.time_rank]
    effects = [_effect(term, text, base, np.unique(event_time)) for term, text in asked.items()]
    g = np.hstack([effect.at(event_time) for effect in effects])
    deviations = g - np.average(g, axis=0, weights=sets.deaths)
    spread = np.sqrt(np.average(deviations**2, axis=0, weights=sets.deaths))
    found = TimeEffects(effects, sets.weight @ data.x / sets.weight.sum(), True, spread)
    labels = pd.Index(found.labels(base), tupleize_cols=False)
    if not labels.is_unique or len(found.terms(base)) < len(base.terms) + len(effects):
        raise ValueError(
            f"time_effects gives a name that the model has already, among {listed(labels)}. Name "
            "each term once, and rename any column that is called 't'."
        )
    return found
