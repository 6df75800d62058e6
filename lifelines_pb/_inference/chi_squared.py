"""Statistics that are chi squared under their null: Wald's quadratic form, and the score tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import lapack

from lifelines_pb._inference.covariance import meat, scale_of, with_design_effect
from lifelines_pb._inference.model import Model
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, ratio, sum_by
from lifelines_pb._numerics.linear_algebra import inverse
from lifelines_pb._risk_sets.sets import SurvivalRows
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType

_ROUNDING = 1e-10


class Test(NamedTuple):
    df: int
    statistic: float

    @property
    def p(self) -> float:
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else 1.0


def quadratic_form(vector: Floats, covariance: Floats, size: Floats | None = None) -> Test:
    """`vector` against its covariance, on as many degrees of freedom as that has rank.

    `size` holds variances beside which a mere rounding error shows as one; the diagonal if None.
    """
    scale = scale_of(np.diag(covariance) if size is None else size)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    in_rank = values > _ROUNDING
    components = (vector / scale) @ vectors[:, in_rank]
    return Test(int(in_rank.sum()), float(components**2 @ (1 / values[in_rank])))


TRANSFORMS = ("km", "rank", "identity", "log")
_NO_INFORMATION = 1e-11


def _identified(model: Model, data: SurvivalData) -> tuple[Bools, Ints]:
    """Which covariates vary within risk sets, and a largest set of them that is not collinear.

    A penalty lets the others into a fit. Their information is rounding error, of either sign.
    """
    count = len(model.penalizer)
    if not model.penalizer.any():
        return np.ones(count, bool), np.arange(count)
    information, moments = model.null_information(data)
    scale = scale_of(np.diag(moments))
    information = information / np.outer(scale, scale)
    varies = np.diag(information) > _NO_INFORMATION
    # Cholesky's factorisation with pivots stops at the rank. LAPACK counts them from 1.
    _, pivots, rank, _ = lapack.dpstrf(information * np.outer(varies, varies), tol=_NO_INFORMATION)
    return varies, np.sort(pivots[:rank] - 1)


def null_test(model: Model, data: SurvivalData) -> Test:
    """The score test that every coefficient is 0.

    It needs no estimate, so no penalty enters, and no hazard is taken from a fit: those of the
    Poisson-binomial likelihood are calibrated to the null model.
    """
    likelihood, (_, basis) = model.without_plug_in(data).likelihood(data), _identified(model, data)
    evaluation = likelihood.at(np.zeros(likelihood.size))
    if model.robust:
        covariance = meat(data, evaluation.influence())
    else:
        covariance = evaluation.information() + evaluation.nuisance_variance()
    return quadratic_form(evaluation.gradient[basis], covariance[np.ix_(basis, basis)])


def kaplan_meier_times(rows: SurvivalRows, size: int, weight: Floats) -> Floats:
    """One minus the Kaplan-Meier curve of all strata together, at each of `size` distinct times."""
    joining = 0 if rows.entry is None else sum_by(rows.entry, weight, size)
    at_risk = np.cumsum((sum_by(rows.stop, weight, size) - joining)[::-1])[::-1]
    failing = np.minimum(ratio(sum_by(rows.stop, weight * rows.event, size), at_risk), 1)
    return 1 - np.cumprod(1 - failing)


def transformed_times(transform: str, rows: SurvivalRows, times: Floats, weight: Floats) -> Floats:
    """g(t) at each of the distinct `times`, from all strata together."""
    if transform in ("identity", "log"):
        return times if transform == "identity" else np.log(times)
    if transform == "km":  # just before each time, as in R
        return np.append(0, kaplan_meier_times(rows, len(times), weight)[:-1])
    leaving = sum_by(rows.stop, weight, len(times))
    return np.cumsum(leaving) - (leaving - 1) / 2  # tied rows share their mean rank


def time_effect_tests(
    model: Model,
    data: SurvivalData,
    beta: Floats,
    g: Floats,
    terms: Sequence[list[int]],
    subject: Ints,
) -> list[Test]:
    """For each of `terms`, the test of adding its covariates times `g`, a number per event time.

    The new score is taken net of its regression on the old one, which a penalty keeps from 0.
    `subject` numbers the subject of each row.
    """
    # The test is the same for any origin and unit of g, and these lose few digits.
    g = g - np.average(g, weights=data.risk_sets.deaths)
    g /= np.abs(g).max()
    evaluation = model.likelihood(data).at(beta)
    scores = evaluation.time_scores()
    plain, mixed, changing = (evaluation.information(g**power) for power in range(3))
    varies, basis = _identified(model, data)
    slope = np.zeros_like(mixed)
    slope[basis] = inverse(plain[np.ix_(basis, basis)]) @ mixed[basis]
    score = g @ scores - scores.sum(axis=0) @ slope
    covariance, size = changing - mixed @ slope, np.abs(np.diag(changing))
    # The nuisance variance of that same net score, g times the old one minus its regression.
    plain, mixed, changing = (evaluation.nuisance_variance(g**power) for power in range(3))
    covariance += changing - mixed @ slope - slope.T @ (mixed - plain @ slope)
    residuals = None
    if data.weight_type is WeightType.SAMPLING:
        residuals = evaluation.score_residuals(g) - evaluation.score_residuals() @ slope

    def test(k: Ints) -> Test:
        block = covariance[np.ix_(k, k)]
        if residuals is not None:
            block = with_design_effect(data, block, residuals[:, k], subject)
        return quadratic_form(score[k], block, size[k])

    return [test(np.array(term)[varies[term]]) for term in terms]
