"""Effects that change with time: a covariate times g(t), as further columns of the same model.

At the event time t everybody at risk has the value (x - origin) g(t). Each row is split where g
changes between two of its event times, so every tie method, penalty and check applies as it is.
`SurvivalData.pieces` leads back to the rows, for residuals and robust errors. The origin is the
reference of any fixed hazards, which then belong to one subject throughout, and otherwise the mean.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import covariates, limits
from lifelines_pb._data.alerts import UnknownName, listed, shown
from lifelines_pb._data.coefficient_names import CoefficientNames
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._numerics.arrays import Floats, Ints, pieces, ranges
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import Pieces, Scaling, SurvivalData

_RANKED_AT_ONCE = 250_000
_EXAMPLE = "such as {'age': 'np.log(t)', 'treated': 'I(t > 26)'}"


def _frame_of(times: Floats) -> pd.DataFrame:
    return pd.DataFrame({"t": times}, times)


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
            return np.tile(self.basis.matrix(_frame_of(times)), len(self.columns))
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

    def split(self, data: SurvivalData, times: Floats, in_time_order: bool) -> SurvivalData:
        """`times` are the distinct ones, which the rows' ranks refer to. Unless `in_time_order`,
        which is quicker to fit, the pieces keep the order of their rows."""
        sets, count = data.risk_sets, len(self.origin)
        g = self.at(times[sets.time_rank])[:, count:]
        rows, source, period_time = _split_rows(sets, g, count + g.shape[1])
        is_last = np.append(source[1:] != source[:-1], True)
        if in_time_order:
            order = rows.time_order()
            rows, source = rows.take(order), source[order]
            period_time, is_last = period_time[order], is_last[order]
            del order
        x = np.empty((len(source), count + g.shape[1]), order="F")
        for k in range(count):
            x[:, k] = data.x[:, k].take(source)
        for k, column in enumerate(self.columns):
            x[:, count + k] = (x[:, column] - self.origin[column]) * g[:, k].take(period_time)
        last = np.empty(sets.rows, np.intp)
        last[source[is_last]] = np.flatnonzero(is_last)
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


def _split_rows(sets: RiskSets, g: Floats, width: int) -> tuple[SurvivalRows, Ints, Ints]:
    """A piece for each row and period: a run of one stratum's event times with the same `g`.

    Gives the pieces, each one's row, and an event time of its period.
    """
    is_new = np.append(True, (g[1:] != g[:-1]).any(axis=1) | (np.diff(sets.time_stratum) != 0))
    period_of, starts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
    # A row that is at risk at no event time stays whole. Its g has no effect on the fit.
    is_idle = sets.end <= sets.first
    first = np.where(is_idle, 0, period_of.take(sets.first, mode="clip"))
    count = np.where(is_idle, 1, period_of[sets.end - 1] - first + 1)
    _require_few_pieces(sets.rows, int(count.sum()), len(starts), width)

    whole, period = sets.survival_rows, ranges(first, count)
    source = np.arange(sets.rows, dtype=np.int32).repeat(count)
    last = np.cumsum(count) - 1
    period_end = sets.time_rank[np.append(starts[1:], sets.times) - 1]
    stop, entry, event = period_end[period], period_end[period - 1], np.zeros(len(source), bool)
    stop[last], event[last] = whole.stop, whole.event
    entry[last - count + 1] = -1 if whole.entry is None else whole.entry
    weight = np.ones(len(source)) if sets.unweighted else whole.weight[source]
    stratum = None if whole.stratum is None else whole.stratum[source]
    return SurvivalRows(stop, entry, event, weight, stratum), source, starts[period]


def _require_few_pieces(rows: int, count: int, periods: int, width: int) -> None:
    most = min(limits.MOST_SPLIT_ROWS, limits.MOST_SPLIT_CELLS // width)
    # Data that are this large unsplit may still take a few steps.
    if count > max(most, min(4 * rows, limits.MOST_CELLS // width)):
        raise ValueError(
            f"The time effects take {periods:,} values over the event times, which splits the "
            f"{rows:,} rows into {count:,}. The limit is {most:,}. Put the times on a coarser "
            "grid with lifelines_pb.group_times, or use steps, such as 'I(t > 10) + I(t > 20)'."
        )


def _basis(term: Hashable, text: Any, times: Floats) -> Covariates:
    where = f"time_effects[{shown(term)}]"
    if not isinstance(text, str):
        raise TypeError(
            f"{where} must be a formula in t, such as 'np.log(t)', not {type(text).__name__}."
        )
    try:
        basis, g = covariates.learn(_frame_of(times), text, [], [])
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


def training_concordance(data: SurvivalData, beta: Floats) -> float:
    """Of split rows. A few event times at once, or this would take the most memory."""
    sets, risk = ranked(data, beta)
    concordant = pairs = 0.0
    for times in pieces(sets.times, sets.rows // sets.times + 1, _RANKED_AT_ONCE):
        rows = np.flatnonzero((sets.end > times.start) & (sets.first < times.stop))
        some = sets.survival_rows.take(rows)
        part = RiskSets(some._replace(event=some.event & (sets.end[rows] <= times.stop)))
        if (count := float(part.deaths @ part.surviving)) > 0:
            concordant, pairs = concordant + count * concordance(part, risk[rows]), pairs + count
    return float(concordant / pairs) if pairs else np.nan


def ranked(data: SurvivalData, beta: Floats) -> tuple[RiskSets, Floats]:
    """For a concordance of split rows, which ranks each failure by the risks of its own time."""
    sets = data.risk_sets
    # Row by row, so that equal covariates give exactly equal risks.
    risk = row_products(data.x, beta)
    return sets, risk if sets.offset is None else risk + sets.offset
