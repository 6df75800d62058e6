from fractions import Fraction

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from autograd.test_util import check_grads
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lifelines_pb import poisson_binomial as pb
from tests.support.datasets import close

RELATIVE = ["auto", "convolution", "fft-tree", "enumeration"]
EXACT = [*RELATIVE, "dft-cf"]
chances = st.floats(1e-9, 1 - 1e-9) | st.sampled_from([0.0, 1.0, 0.5, 1e-15, 1 - 1e-15])


def rational(p):
    """Whole numbers over one denominator, since reducing each fraction would take the time."""
    mass, denominator = [1], 1
    for top, bottom in (Fraction(value).as_integer_ratio() for value in p):
        mass = [a * (bottom - top) + b * top for a, b in zip([*mass, 0], [0, *mass])]
        denominator *= bottom
    return [Fraction(count, denominator) for count in mass]


def floats(fractions):
    return np.array([float(value) for value in fractions])


@pytest.mark.parametrize("method", EXACT)
@given(st.lists(chances, max_size=14))
def test_equals_rational_arithmetic(method, p):
    exact, k = rational(p), np.arange(len(p) + 1)
    tolerance = {"atol": 1e-12} if method == "dft-cf" else {"atol": 0, "rtol": 1e-12}
    close(pb.pmf(k, p, method), floats(exact), **tolerance)
    close(pb.cdf(k, p, method), floats(np.cumsum(exact)), **tolerance)
    close(np.exp(pb.logpmf(k, p, method)), floats(exact), **tolerance)


@pytest.mark.parametrize("power", [0.1, 1, 3])
def test_the_upper_levels_of_the_tree_keep_relative_accuracy(power):
    p = np.random.default_rng(0).random(150) ** power
    exact = floats(rational(p))
    for method in ["auto", "convolution", "fft-tree"]:
        close(pb.pmf(np.arange(151), p, method), exact, atol=0, rtol=1e-12)


@given(st.lists(chances, max_size=14))
def test_the_poisson_approximation_is_within_le_cams_bound(p):
    k = np.arange(80)
    close(pb.pmf(k, p, "poisson"), stats.poisson.pmf(k, sum(p)), atol=1e-14)
    close(pb.cdf(k, p, "poisson"), stats.poisson.cdf(k, sum(p)), atol=1e-14)
    close(pb.le_cam_bound(p), 2 * sum(q**2 for q in p), atol=1e-14)
    assert np.abs(pb.pmf(k, p, "poisson") - pb.pmf(k, p)).sum() <= pb.le_cam_bound(p) + 1e-15


@pytest.mark.parametrize("method", ["auto", "convolution"])
def test_far_tails_equal_the_binomial(method):
    k = np.array([0, 1, 500, 19_000, 30_000, 30_001, 60_000, 99_999, 100_000])
    exact = stats.binom.logpmf(k, 100_000, 0.3)
    assert np.sum(exact < -1000 * np.log(10)) == 7
    close(pb.logpmf(k, np.full(100_000, 0.3), method), exact, atol=0, rtol=1e-9)


@pytest.mark.parametrize("method", [*EXACT, "poisson"])
def test_logpmf_is_differentiable(method):
    p = np.random.default_rng(0).uniform(0.1, 0.9, 9)
    for k in [0, 4, 9, np.array([[7, 2], [2, 5]])]:
        check_grads(lambda q, k=k: pb.logpmf(k, q, method), modes=["rev"], order=1)(p)


def test_gradients_in_the_tail_and_at_certain_trials():
    close(grad(pb.logpmf, 1)(900, np.full(1000, 0.01)), 0.9 / 0.01 - 0.1 / 0.99, rtol=1e-9)
    p = np.array([0, 1, 0.3, 0.6])
    others = [floats([0, *rational(np.delete(p, i)), 0]) for i in range(4)]
    expected = [(mass[2] - mass[3]) / pb.pmf(2, p) for mass in others]
    close(grad(lambda q: anp.sum(pb.logpmf([2], q)))(p), expected, atol=1e-12)


@pytest.mark.parametrize("method", EXACT)
def test_outside_the_support(method):
    k, p = [-1, 0, 1.5, 3, 4, np.inf], [1, 0.5, 0]
    assert pb.pmf(k, p, method).tolist() == [0] * 6
    assert pb.logpmf(k, p, method).tolist() == [-np.inf] * 6
    close(pb.cdf(k, p, method), [0, 0, 0.5, 1, 1, 1], atol=1e-15)
    for function, value in [(pb.pmf, 1), (pb.logpmf, 0), (pb.cdf, 1)]:
        assert function(0, [], method) == value and isinstance(function(0, [], method), float)


@pytest.mark.parametrize("function", [pb.pmf, pb.logpmf, pb.cdf])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, [0.5, 1.2]), r"p\[1\] is 1.2"),
        ((1, [np.nan]), r"p\[0\] is nan"),
        ((1, [[0.5]]), "shape"),
        ((np.nan, [0.5]), "k holds NaN"),
        ((1, [0.5], "exact"), "fft-tree"),
        ((1, [0.5] * 60, "enumeration"), r"2\*\*60.*method='auto'"),
    ],
)
def test_refusals(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
