"""The lasso's step against its optimality conditions, and the inverses of wide matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._numerics.linear_algebra import inverse, inverse_root, is_concave
from lifelines_pb._optimize.penalty import Penalty
from tests.programs.benchmarks.data import design
from tests.support.datasets import close
from tests.support.lasso import one_at_a_time


@settings(max_examples=100)
@given(
    seed=st.integers(0, 10_000),
    rows=st.sampled_from([10, 40, 200]),
    shared=st.sampled_from([0, 1, 10]),
    strength=st.sampled_from([0.01, 0.3, 3, 300]),
    l1_ratio=st.sampled_from([0.5, 1]),
)
def test_the_step_is_optimal(seed, rows, shared, strength, l1_ratio):
    """With fewer rows than columns, a repeated column, and some free and some held."""
    random, p = np.random.default_rng(seed), 30
    x = random.normal(size=(rows, p)) + shared * random.normal(size=(rows, 1))
    x[:, 5] = x[:, 4]
    moves = np.arange(p) < p - 2
    penalty = Penalty(strength * (np.arange(p) > 1), l1_ratio, np.eye(p)[:, moves])
    start = random.normal(size=p) * (random.random(p) < seed % 3 / 4) * moves
    gradient, information = random.normal(size=rows) @ x, x.T @ x
    move = penalty.step(start, gradient, information)
    beta = start + move
    slope = gradient - information @ move - penalty.ridge * beta
    close((slope - penalty.lasso * np.sign(beta))[beta != 0], 0, atol=1e-7)
    assert (np.abs(slope) <= penalty.lasso + 1e-7)[moves].all() and not move[~moves].any()


def test_the_step_rises_where_the_model_is_not_concave():
    random = np.random.default_rng(0)
    axes, gradient = np.linalg.qr(random.normal(size=(30, 30)))[0], random.normal(size=30)
    information, penalty = axes * np.linspace(-1, 3, 30) @ axes.T, Penalty(np.full(30, 0.1), 1)
    move = penalty.step(np.zeros(30), gradient, information)
    assert 0 < gradient @ move - penalty.value(move) < 1e3


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("rows", [40, 300])
def test_a_fit_is_that_of_one_coefficient_at_a_time(rows):
    df, fitter = (
        design(rows, 60, 10),
        ExactPBCoxFitter(penalizer=0.02, ties="adjusted-profile", l1_ratio=1),
    )
    ours = fitter.fit(df, "T", "E").summary
    with one_at_a_time():
        theirs = fitter.fit(df, "T", "E").summary
    assert (ours.coef == 0).equals(theirs.coef == 0) and 10 < (ours.coef != 0).sum() < 55
    close(ours[["coef", "se(coef)"]], theirs[["coef", "se(coef)"]], atol=1e-8)


@pytest.mark.parametrize("smallest", [1, 1e-12, 0, -1])
def test_a_wide_inverse_is_that_by_eigenvalues(smallest):
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(60, 60)))[0] * 10 ** random.uniform(-4, 4, (60, 1))
    matrix = axes * np.append(smallest, random.uniform(1, 9, 59)) @ axes.T
    root = inverse_root(matrix)
    scale = np.linalg.norm(root, axis=1)
    close((inverse(matrix) - root @ root.T) / np.outer(scale, scale), 0, atol=1e-12)
    assert is_concave(matrix) == (smallest >= 0)
