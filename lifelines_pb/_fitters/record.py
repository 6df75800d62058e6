"""Everything that a fit leaves behind, and how to make one."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._data import columns, covariates, follow_up, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import FollowUp, Roles
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.diagnosis import Unidentified
from lifelines_pb._estimation.methods import TIE_METHODS, Model
from lifelines_pb._estimation.optimiser import Controls
from lifelines_pb._estimation.problem import Problem, Scaling, standardise
from lifelines_pb._fitters import messages
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import Curves
from lifelines_pb._inference.estimate import Estimate, estimate
from lifelines_pb._inference.residuals import Residuals
from lifelines_pb._risk_sets.sets import RiskSets


class EventTimes(NamedTuple):
    time: Floats
    stratum: Ints
    deaths: Floats


class Request(NamedTuple):
    """The arguments of `fit` that do not name columns."""

    formula: Any
    robust: bool
    initial_point: Any
    fit_options: dict[str, Any] | None
    show_progress: bool
    timeline: Floats | None = None


@dataclass(frozen=True, eq=False)
class Record:
    model: Model
    asked_ties: str
    """Differs from `model.ties` after fractional weights."""
    roles: Roles
    formula: Any
    robust: bool
    timeline: Floats | None
    fitted_at: str
    covariates: Covariates
    typical: list[Floats]
    scaling: Scaling
    estimate: Estimate
    event_times: EventTimes
    index: pd.Index
    follow_up: FollowUp
    subjects: pd.Index | None
    """Each row's subject, for start-stop data."""
    log_risk: Floats

    @property
    def coefficients(self) -> Floats:
        return self.estimate.beta / self.scaling.scale

    @property
    def covariance(self) -> Floats:
        return self.estimate.covariance / np.outer(self.scaling.scale, self.scaling.scale)

    @cached_property
    def curves(self) -> Curves:
        """With the baseline at the covariates' means."""
        to_mean = self.scaling.apply(self.scaling.mean) @ self.estimate.beta
        times, strata = self.follow_up.times, max(len(self.follow_up.strata), 1)
        time, stratum, _ = self.event_times
        log_jump = self.estimate.log_hazards + to_mean
        return Curves(time, stratum, log_jump, strata, times[-1] - times[0])

    @cached_property
    def durations(self) -> Floats:
        """The distinct ones."""
        return self.follow_up.times[np.flatnonzero(np.bincount(self.follow_up.rows.stop))]

    @cached_property
    def concordance(self) -> float:
        return concordance(RiskSets(self.follow_up.rows), self.log_risk)

    def log_partial_hazard(self, x: Floats) -> Floats:
        # Not a matrix product, which can round equal rows differently.
        return np.einsum("ij,j->i", x - self.scaling.mean, self.coefficients)

    def problem(self, df: pd.DataFrame, data: FollowUp) -> Problem:
        """The rows of `df`, whose follow-up is `data`, on the scale of this fit."""
        method = self.model.method
        if not data.whole_weights and method.for_fractions != self.model.ties:
            raise ValueError(
                f"The weights in {shown(self.roles.weight)} are not whole numbers, as they were in "
                f"the fit, and the {method.title} likelihood counts subjects. Fit with "
                "ties='prentice-gloeckler' to use fractional weights."
            )
        sets = follow_up.risk_sets(data, self.roles, method.exact)
        x = self.scaling.apply(self.covariates.matrix(df))
        return Problem(sets, x, self.scaling, None, data.whole_weights)

    def residuals(self, df: pd.DataFrame, data: FollowUp) -> Residuals:
        try:
            return Residuals(self.model, self.problem(df, data), self.estimate)
        except OutOfRange as error:
            raise messages.out_of_range(error) from None


def solve(
    model: Model, problem: Problem, names: list[Hashable], controls: Controls, start: Floats | None
) -> Estimate:
    """The estimate, with every doubt about it raised as an error or a warning."""
    try:
        result, findings = estimate(model, problem, controls, start)
    except Unidentified as error:
        raise messages.unidentified(error, names) from None
    except OutOfRange as error:
        raise messages.out_of_range(error) from None
    if controls.report:
        healthy = findings.outcome == "converged" and not len(findings.runaway)
        print("Convergence success." if healthy else "Convergence failed: see the warning.")
    messages.report(findings, result, problem.scaling.scale, names)
    return result


def fit(fitter: Any, df: pd.DataFrame, roles: Roles, request: Request) -> Record:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""
    options.check_method(fitter.ties, fitter.plug_in, fitter.reference, fitter.variance)
    controls = options.controls(request.fit_options)
    if request.show_progress:
        controls = replace(controls, report=messages.print_progress)
    data = follow_up.read(df, roles)
    cluster = None
    if roles.cluster is not None:
        cluster = columns.labels(columns.find(df, roles.cluster))[0]
        if cluster.max() == 0:
            raise ValueError(
                f"Column {shown(roles.cluster)} has one value, and robust errors need many "
                "clusters. Name the column that identifies them."
            )
    terms, x = covariates.learn(df, request.formula, roles.taken, [roles.stop, roles.event])
    sets = follow_up.risk_sets(data, roles, TIE_METHODS[fitter.ties].exact)
    robust, ties = bool(request.robust) or cluster is not None, fitter.ties
    if not data.whole_weights:
        ties = messages.ties_for_fractional_weights(ties, roles.weight, robust)
    model = Model(
        ties,
        fitter.plug_in,
        fitter.variance,
        robust,
        options.reference_point(fitter.reference, terms),
        options.penalizer(fitter.penalizer, fitter.l1_ratio, terms.names),
        float(fitter.l1_ratio),
    )
    typical = terms.typical(df, x, data.rows.stratum)
    scaling, start = standardise(x), None
    if request.initial_point is not None:
        start = options.per_covariate("initial_point", request.initial_point, terms.names)
    problem = Problem(sets, x, scaling, cluster, data.whole_weights)
    result = solve(model, problem, terms.names, controls, start)
    return Record(
        model=model,
        asked_ties=fitter.ties,
        roles=roles,
        formula=request.formula,
        robust=request.robust,
        timeline=request.timeline,
        fitted_at=datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        covariates=terms,
        typical=typical,
        scaling=scaling,
        estimate=result,
        event_times=EventTimes(data.times[sets.time_rank], sets.time_stratum, sets.deaths),
        index=df.index.copy(),
        follow_up=data,
        subjects=None
        if roles.subject is None
        else pd.Index(columns.find(df, roles.subject).copy()),
        log_risk=np.einsum("ij,j->i", x, result.beta),
    )
