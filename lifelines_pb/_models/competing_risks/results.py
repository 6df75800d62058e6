"""A fit of competing risks: its frame read, its results, its warnings and its pickle formats."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import causes, columns, frames, options
from lifelines_pb._data.alerts import UnknownName, listed, shown, warn
from lifelines_pb._data.coefficient_names import Names, NamesByCause
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._inference.covariance import model_based
from lifelines_pb._inference.model import Maximum
from lifelines_pb._models.competing_risks import covariates
from lifelines_pb._models.competing_risks.baseline import Hazards
from lifelines_pb._models.competing_risks.covariates import CauseCovariates
from lifelines_pb._models.competing_risks.model import APPROXIMATIONS, TIES, CompetingModel, choose
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice, pipeline, training
from lifelines_pb._results.progress import reporting
from lifelines_pb._results.results import Messages, Results
from lifelines_pb._results.storage import Format, State
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import SurvivalData


@dataclass(frozen=True)
class _Coefficient:
    """As a message names it."""

    cause: Any
    covariate: Hashable

    def __str__(self) -> str:
        return f"{shown(self.covariate)} for the cause {shown(self.cause)}"


def _labels(labels: list[Any], terms: CauseCovariates) -> list[Hashable]:
    return [_Coefficient(labels[k], name) for k, name in zip(terms.cause, terms.names)]


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingResults(Results):
    ratio_name = "cause-specific hazard ratio"
    messages = Messages(
        out_of_range="Look for extreme covariate values; or set a penalizer, or use ties='efron'.",
        separation="(separation), so the estimate and its standard error mean nothing. {levels}Set "
        "a penalizer, such as 0.1, drop the covariate from that cause's formula, or merge the "
        "cause with another.",
        stuck="The fit did not converge. Look for extreme covariate values, near collinearity or a "
        "cause with few failures; or set a penalizer.",
    )

    model: CompetingModel
    baseline: Hazards
    covariates: CauseCovariates  # type: ignore[assignment]
    causes: list[Any]
    censored_label: Any
    failures: Floats
    """Of each cause."""
    why_not_pb: str | None
    """Why the full likelihood stood in for "pb": "weights", "work" or "agreement"."""

    @property
    def index(self) -> pd.MultiIndex:
        # Codes that rise let pandas look a cause up without sorting, in any order of labels.
        names = self.covariates.names
        position = {name: k for k, name in enumerate(dict.fromkeys(names))}
        levels = [pd.Index(level, tupleize_cols=False) for level in (self.causes, list(position))]
        codes = [self.covariates.cause, [position[name] for name in names]]
        return pd.MultiIndex(levels, codes, names=["cause", "covariate"])

    @property
    def labels(self) -> list[Hashable]:
        return _labels(self.causes, self.covariates)

    @property
    def names(self) -> Names:
        formulas = [terms.coefficient_names for terms in self.covariates.formulas]
        return NamesByCause(
            {cause: formulas[k] for cause, k in zip(self.causes, self.covariates.of_cause)}
        )

    @property
    def terms_by_cause(self) -> list[dict[Hashable, list[int]]]:
        return self.covariates.terms_by_cause

    @property
    def column_names(self) -> list[Hashable]:
        return self.covariates.column_names

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat([each for each in tables if len(each)] or tables[:1])
        within = table.index
        if not isinstance(within, pd.MultiIndex):
            codes, level = within.factorize()
            within = pd.MultiIndex([level], [codes], names=within.names)
        cause = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
        levels = [pd.Index(self.causes, tupleize_cols=False), *within.levels]
        return table.set_axis(
            pd.MultiIndex(levels, [cause, *within.codes], names=["cause", *within.names])
        )

    def _cause_codes(self, column: pd.Series) -> Ints:
        return causes.known(column, self.censored_label, self.causes)

    def read_events(self, column: pd.Series) -> Bools:
        return self._cause_codes(column) >= 0

    def survival_data(self, frame: pd.DataFrame, rows: FollowUp) -> SurvivalData:
        cause = self._cause_codes(columns.find(frame, self.cols.event))
        return replace(super().survival_data(frame, rows), cause=cause)

    def ranked(self, frame: pd.DataFrame, rows: FollowUp, x: Floats) -> tuple[RiskSets, Floats]:
        """A copy of the rows for each cause, in strata of its own."""
        cause, terms = self._cause_codes(columns.find(frame, self.cols.event)), self.covariates
        each, x = np.arange(len(self.causes))[:, None], self.scaling.apply(x)
        stop, entry, _, weight, stratum = (
            None if part is None else np.tile(part, (len(each), 1)) for part in rows.rows
        )
        stratum = (0 * cause if stratum is None else stratum.astype(np.intp)) * len(each) + each
        parts: Any = stop, entry, cause == each, weight, stratum
        copies = SurvivalRows._make(None if part is None else part.ravel() for part in parts)
        beta = np.zeros((len(each), terms.width))
        beta[terms.cause, terms.column] = self.estimate.beta
        return RiskSets(copies), np.concatenate([row_products(x, of_cause) for of_cause in beta])

    def with_model_covariance(self, df: Any) -> Self:
        """A robust fit in format 1 lacks it, and the training data give it again."""
        if not np.isnan(self.estimate.model_covariance).any():
            return self
        data, model, beta = training.read(self, df).data, self.model, self.estimate.beta
        found = model_based(model, data, beta, model.likelihood(data).at(beta))
        return replace(self, estimate=self.estimate._replace(model_covariance=found))

    def stand_ins(self, names: list[Hashable]) -> dict[Hashable, Any]:
        if names and not self.typical:
            raise UnknownName(
                f"This fit was saved by a release that kept no values of {listed(names)}, which "
                "the formula needs even where they cancel. Give the same ones in both X and versus."
            )
        return super().stand_ins(names)

    def no_covariate(self, name: Hashable) -> KeyError:
        if name in self.cols.strata:
            return UnknownName(
                f"{shown(name)} defines the strata, so it has no coefficient. Name a covariate."
            )
        return super().no_covariate(name)

    def positions(self, chosen: Any) -> list[int]:
        """Of every cause's coefficients for these covariates, in the order of the fit."""
        terms, found = self.covariates, set()
        if chosen is None:
            return list(range(len(terms.names)))
        for name in options.as_names(chosen, terms.names):
            named = {formula.names[k] for formula in terms.formulas for k in formula.named(name)}
            if not named:
                raise columns.missing_column(name, terms.names)
            found |= named
        return [k for k, name in enumerate(terms.names) if name in found]


def _read(
    df: Any, cols: ColumnNames, request: pipeline.Request, censored: Any
) -> tuple[pipeline.Reading, causes.Causes]:
    causes.require_event_column(cols)
    frame = frames.enter(df, covariates.wanted(request.formula, cols.taken))
    rows, cluster, found = causes.learn(frame, cols, censored, request.weight_type, request.exact)
    code, labels = found
    formulas = covariates.formula_of_each(request.formula, labels)
    terms, x = covariates.learn(frame, formulas, cols.taken, [cols.stop, cols.event])
    typical = terms.typical(frame, x, rows.rows.stratum)
    reading = pipeline.arrange(frame, cols, request, rows, cluster, terms, x, cause=code)
    return reading._replace(typical=typical), found


def fit(
    fitter: Any,
    df: Any,
    cols: ColumnNames,
    request: pipeline.Request,
    censored: Any,
    show_progress: bool | None,
) -> CompetingResults:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""
    options.require_choice("ties", fitter.ties, TIES)
    request = request._replace(exact=fitter.ties not in APPROXIMATIONS)
    reading, (code, labels) = _read(df, cols, request, censored)
    terms = reading.covariates
    pairs: list[Any] = [(labels[k], name) for k, name in zip(terms.cause, terms.names)]
    asked = CompetingModel(
        ties=fitter.ties,
        cox_if_lone=False,
        robust=reading.robust,
        penalizer=options.penalizer(fitter.penalizer, 0.0, pairs),
        causes=len(labels),
        cause=terms.cause,
        column=terms.column,
    )
    model, why_not_pb = choose(asked, reading.data)
    failures = np.bincount(code[code >= 0], reading.follow_up.subjects[code >= 0], len(labels))
    unpenalised = np.bincount(terms.cause, model.penalizer == 0, len(labels))
    _warn_of_rare_causes(labels, failures, unpenalised)

    def advise(results: CompetingResults, maximum: Maximum, _: pipeline.Reading) -> None:
        levels = ""
        for k in np.unique(terms.cause[maximum.diverging]):
            # Counted within this cause's formula, not among all the coefficients.
            positions = np.flatnonzero(np.isin(np.flatnonzero(terms.cause == k), maximum.diverging))
            formula = terms.formulas[terms.of_cause[k]]
            if where := advice.eventless_levels(formula, reading.frame, code == k, positions):
                levels += f"The cause {shown(labels[k])} has no events where {where}. "
        advice.warn_of_no_maximum(results, maximum, levels)
        advice.warn_of_short_sandwich(results, maximum)
        _warn_of_small_risk_sets(model, reading.data, maximum.beta, results.estimate.covariance)

    with reporting(Controls(), show_progress, "competing risks") as controls:
        return pipeline.fit(
            CompetingResults,
            reading,
            model,
            controls,
            advise,
            labels=_labels(labels, terms),
            causes=labels,
            censored_label=censored,
            failures=failures,
            why_not_pb=why_not_pb,
        )


def _warn_of_rare_causes(labels: list[Any], failures: np.ndarray, free: np.ndarray) -> None:
    for label, count, coefficients in zip(labels, failures, free):
        if count <= coefficients:
            warn(
                f"The cause {shown(label)} has {count:g} failure{'s' * int(count != 1)} for "
                f"{coefficients:g} coefficient{'s' * int(coefficients != 1)}, too few to rely on "
                "its estimates. Merge it with another cause, give it the formula '1' in a mapping "
                "by cause, or set a penalizer.",
                StatisticalWarning,
            )


def _warn_of_small_risk_sets(
    model: CompetingModel, data: SurvivalData, beta: Floats, covariance: Floats
) -> None:
    bias = model.possible_bias(data)
    in_errors = bias * np.sqrt(beta**2 / np.maximum(np.diag(covariance), TINY)).max(initial=0)
    if in_errors <= (1 if model.ties == "pb" else 0.5):
        return
    size = f"some {bias:.1%}, or {in_errors:.1f} standard errors"
    # With sampling weights "auto" is the full likelihood too, but for the lone failures.
    is_auto_better = not model.cox_if_lone and (
        data.weight_type.are_counts
        or replace(model, cox_if_lone=True).possible_bias(data) < bias / 2
    )
    if is_auto_better:
        warn(
            "The risk sets are small for the full grouped likelihood, which fits a hazard to each "
            f"of them: it may overstate the coefficients by {size}. Use ties='auto'.",
            StatisticalWarning,
        )
    else:
        direction = "off" if model.ties == "pb" else "too far from 0"
        warn(
            "Many failures are tied in small risk sets, where no known estimator of competing "
            f"risks is free of bias. The coefficients may be {direction} by {size}. No setting "
            "removes that: it takes times fine enough to break the ties.",
            StatisticalWarning,
        )


def _from_format_1(state: State) -> State:
    """Format 1 kept one last time for all strata, and neither the number of rows, the covariates'
    means, the type of the weights nor a robust fit's model-based covariance."""
    state = state | {"label": None, "censoring": None}
    if not (fit := state["fit"]):
        return state
    sample, timeline, design = fit["sample"], fit["timeline"], fit["design"]
    failures, observations = sample["failures"], sample["observations"]
    columns = [design["columns"][k] for k in design["formula_of_cause"]]
    # Only the sums of the weights were kept, and a fraction there rules counts out.
    kind = "whole" if fit["model"]["ties"] in APPROXIMATIONS else "frequency"
    if fit["why_not_pb"] == "weights" or (np.append(failures, observations) % 1).any():
        kind = "fractional"
    changed = {
        "model": fit["model"]
        | {"l1_ratio": 0.0, "causes": len(columns), "column": np.concatenate(columns)}
        | {"cause": np.repeat(np.arange(len(columns)), list(map(len, columns)))},
        "estimate": fit
        | {"model_covariance": fit["covariance"] * (np.nan if fit["model"]["robust"] else 1)},
        "baseline": fit["hazards"],
        "cols": fit["roles"],
        "covariates": {
            "formulas": [terms | {"spec": terms["recipe"]} for terms in design["formulas"]],
            "columns": design["columns"],
            "of_cause": design["formula_of_cause"],
        },
        "scaling": fit | {"mean": fit["centre"] * np.nan, "offset": 0.0},
        "sample": sample
        | {"rows": 0, "events": failures.sum(), "weight_type": kind, "weight_unit": 1.0}
        | {"censored": round(observations - failures.sum(), 8) + 0.0, "censored_weight": 1.0},
        "timeline": timeline
        | {
            "last": timeline["durations"][-1:].repeat(max(len(sample["strata"]), 1)),
            "single_precision": False,
        },
        "frame_columns": None,
        "typical": [],
        "training": None,
        "causes": sample["causes"],
        "censored_label": sample["censored"],
        "failures": failures,
    }
    return state | {"fit": fit | changed}


FORMAT = Format(CompetingResults, [_from_format_1])
