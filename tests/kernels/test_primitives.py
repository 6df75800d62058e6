"""Every hand-written derivative on autograd's way, against finite differences."""

import re
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.test_util import check_grads
from autograd.tracer import getval

import lifelines_pb
from lifelines_pb._engine import calibration, factors, heavy, light, partition, roots_of_unity
from lifelines_pb._engine import small_risk_sets as small
from lifelines_pb._engine.links import GROUPED_HAZARD as LINK
from lifelines_pb._engine.links import LOGISTIC
from lifelines_pb._engine.multinomial.blocks import blocks
from lifelines_pb._engine.multinomial.calibration import calibrated_log_hazards
from lifelines_pb._engine.multinomial.point_mass import log_point_mass
from lifelines_pb._numerics import primitives
from lifelines_pb.poisson_binomial import _methods, _tree
from tests.support import competing_data as competing
from tests.support.datasets import messy
from tests.support.kernels import outcomes_of, risk_sets

RANDOM = np.random.default_rng(0)
DATA = messy(2500)
SETS, ETA = risk_sets(DATA), 0.7 * DATA.x.to_numpy()
PART = partition.partition(SETS, SETS.deaths > 1, np.full(SETS.times, 0.8), ETA, True)
TIMES, TOPS = len(PART.times), light.class_tops(PART, ETA)
ROOTS = roots_of_unity.roots_for(RANDOM.uniform(0, 200, TIMES))
ODDS = light.Odds(
    light.RiskScores(PART, ETA, TOPS, np.ones((20, TIMES))), LINK, np.full(TIMES, -2.0)
)
GROUP = np.sort(RANDOM.integers(0, 5, TIMES))
STRATA = risk_sets(messy(80).drop(columns="weight").assign(group=np.arange(80) // 10))


def uniform(*shape):
    return RANDOM.uniform(0.1, 0.9, shape)


def flat(batches):
    return -3 * uniform(sum(batch.row.size for batch in batches))


def calibrated(eta):
    sums = light.power_sums(eta, PART, TOPS, 20)
    scores = light.RiskScores(PART, getval(eta), TOPS, getval(sums))
    root = calibration.calibrate(scores, np.full(TIMES, -3.0), np.full(TIMES, np.inf))
    return calibration.calibrated_log_hazard(eta, sums, scores, root)


def small_sets(eta, log_hazard, link=LINK):
    batches = list(small.in_batches(STRATA, STRATA.informative))
    return small.small_log_likelihood(eta, log_hazard, batches, link)


def of_causes(df):
    outcomes = outcomes_of(df)
    block = blocks(outcomes.sets, outcomes.cause, outcomes.deaths)[0]
    eta = uniform(len(block.rows), len(block.causes), block.rows.shape[1])
    # Where all fail, only the differences of the log hazards mean anything.
    contrasts = np.eye(len(block.causes)) - block.all_fail / len(block.causes)
    return lambda eta: anp.dot(calibrated_log_hazards(eta, block), contrasts), eta


def point_mass_near_its_mean(subjects, counts):
    chances, weight = uniform(1, len(counts), subjects) ** 2, 1.0 + np.arange(subjects)[None] % 2
    chances *= (counts / (chances @ weight[0]))[..., None]
    return lambda log_p: log_point_mass(anp.exp(log_p), weight, np.array([counts])), np.log(chances)


CASES = {
    "take": (lambda x: primitives.take(x, GROUP), uniform(5)),
    "add_by": (lambda x: primitives.add_by(x, GROUP, 5), uniform(TIMES)),
    "linear_predictor": (
        lambda beta: primitives.linear_predictor(beta, ETA[:, None] ** [1, 2]),
        uniform(2),
    ),
    "convolve_halves of leaves": (_tree.convolve_halves, uniform(2, 6)),
    "leaves": (_tree.leaves, uniform(8)),
    "convolve_halves": (_tree.convolve_halves, uniform(5, 6)),
    "convolve_halves by FFT": (_tree.convolve_halves, uniform(33, 6)),
    "log_normaliser": (lambda p: _methods.log_normaliser(p, 0.7), uniform(8)),
    "series_at_nodes": (lambda c: roots_of_unity.series_at_nodes(c, ROOTS), uniform(20, TIMES)),
    "distribution_at_nodes": (
        lambda c: roots_of_unity.distribution_at_nodes(c, ROOTS),
        uniform(17, TIMES),
    ),
    "pair_log_odds": (
        lambda eta, log_hazard: partition.pair_log_odds(eta, log_hazard, PART.heavy_batches, LINK),
        ETA,
        -uniform(TIMES),
    ),
    "power_sums": (lambda eta: light.power_sums(eta, PART, TOPS, 20), ETA),
    "log_coefficient": (
        roots_of_unity.log_coefficient,
        uniform(TIMES, 3) + 1j * uniform(TIMES, 3),
    ),
    "light_odds_sums": (
        lambda sums, log_hazard: light.light_odds_sums(sums, log_hazard, ODDS, 20),
        uniform(20, TIMES),
        -1 - uniform(TIMES),
    ),
    "repeated_trials": (
        lambda x: heavy.repeated_trials(_tree.leaves(x), 2.0 + GROUP, GROUP, ROOTS),
        -uniform(TIMES),
    ),
    "multiply_runs": (
        lambda z: heavy.multiply_runs(z, GROUP),
        uniform(TIMES, 3) + 1j * uniform(TIMES, 3),
    ),
    "heavy_terms": (
        lambda x: heavy.heavy_terms(x, PART.heavy_batches, np.full(TIMES, 0.1), ROOTS),
        flat(PART.heavy_batches),
    ),
    "sum_of_failures": (
        lambda x: factors.sum_of_failures(x, PART.light_failure_batches, TIMES),
        flat(PART.light_failure_batches),
    ),
    "log1p_exp": (factors.log1p_exp, np.linspace(-9, 9, 7)),
    "calibrated_log_hazard": (calibrated, ETA),
    "calibrated_mu": (lambda risk: small.calibrated_mu(risk, 2), uniform(6, 4)),
    "untilted_odds": (lambda mu: small.untilted_odds(mu, 2, LINK), uniform(6, 4)),
    "small_log_likelihood": (small_sets, uniform(80), -uniform(STRATA.times)),
    "small_log_likelihood calibrated": (lambda eta: small_sets(eta, "calibrated"), uniform(80)),
    "small_log_likelihood without hazards": (
        lambda eta: small_sets(eta, "cancel", LOGISTIC),
        uniform(80),
    ),
    "calibrated_log_hazards": of_causes(competing.messy(80, 3, 2)),
    "calibrated_log_hazards where all fail": of_causes(competing.sample(40, 3, 1).query("E > 0")),
    "log_point_mass": point_mass_near_its_mean(12, [2.0, 1.0, 1.0]),
    "log_point_mass by series": point_mass_near_its_mean(2000, [60.0, 25.0]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_pullback_matches_differences(name):
    function, *arguments = CASES[name]
    assert all(argument.size for argument in arguments)
    np.random.seed(0)  # noqa: NPY002 (check_grads draws from the global generator)
    check_grads(function, tuple(range(len(arguments))), modes=["rev"], order=1)(*arguments)


def test_every_primitive_is_checked():
    sources = [path.read_text("utf-8") for path in Path(lifelines_pb.__file__).parent.rglob("*.py")]
    names = {
        name for text in sources for name in re.findall(r"@primitive_in\(\d\)\ndef (\w+)", text)
    }
    assert names == {name.split()[0] for name in CASES}
