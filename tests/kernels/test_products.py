"""Products in pieces and sums by group, against numpy's whole ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifelines_pb._numerics.linear_algebra import dot, gram, inverse, is_definite, product
from lifelines_pb._risk_sets.groups import Groups
from tests.support.datasets import close

SHAPES = [
    ((30_001, 4), (4,)),
    ((30_001,), (30_001, 4)),
    ((5_001,), (5_001, 4)),
    ((4, 30_001), (30_001,)),
    ((4,), (4, 30_001)),
    ((30_001, 1), (1,)),
    ((30_001, 1), (1, 12)),
    ((30_001, 4), (4, 3)),
    ((3, 4), (4, 30_001)),
    ((3, 30_001), (30_001, 4)),
    ((100, 500), (500, 100)),
    ((127, 500), (500, 99)),
    ((500, 101), (101, 101)),
    ((101, 101), (101, 500)),
    ((200, 500), (500, 200)),
    ((0, 4), (4, 3)),
]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_a_product_in_pieces_is_the_whole_product(shapes, order):
    random = np.random.default_rng(0)
    left, right = (np.asarray(random.normal(size=shape), order=order) for shape in shapes)
    expected = left @ right
    assert product(left, right).shape == expected.shape
    close(product(left, right), expected, atol=1e-10)
    if expected.ndim == 2:
        out = np.full(expected.shape, np.nan)
        product(left, right, out=out)
        close(out, expected, atol=1e-10)


@pytest.mark.parametrize("rows", [7, 30_001])
def test_weighted_squares(rows):
    random = np.random.default_rng(0)
    (x, other), weights = random.normal(size=(2, rows, 5)), random.normal(size=rows)
    close(gram(x, weights), x.T @ (weights[:, None] * x), atol=1e-9)
    close(gram(x, weights, other), x.T @ (weights[:, None] * other), atol=1e-9)
    close(dot(weights, x[:, 0]), weights @ x[:, 0], atol=1e-10)


@pytest.mark.parametrize("size", [0, 1, 5, 100, 150])
def test_an_inverse_is_numpys_whatever_the_units(size):
    random = np.random.default_rng(0)
    x, units = random.normal(size=(300, size)), 10.0 ** random.uniform(-20, 20, size)
    scale = np.outer(units, units)
    found = inverse(x.T @ x * scale)
    close(found * scale, np.linalg.inv(x.T @ x), atol=1e-15)
    assert (found == found.T).all() and is_definite(x.T @ x * scale)


@pytest.mark.parametrize("entry", [1, 2, np.nan])
def test_a_flat_or_indefinite_matrix_is_not_taken_for_definite(entry):
    assert not is_definite(np.array([[1, entry], [entry, 1]], float))


@given(
    seed=st.integers(0, 10**6),
    run_length=st.sampled_from([1, 20, 400]),
    in_order=st.booleans(),
    rows=st.sampled_from(["all", "following", "scattered"]),
    order=st.sampled_from("CF"),
)
def test_groups_equal_a_table_of_members(seed, run_length, in_order, rows, order):
    random = np.random.default_rng(seed)
    group = (np.arange(6) if in_order else random.integers(6, size=9)).repeat(run_length)
    count, member = len(group), np.arange(6)[:, None] == group
    index = {"all": None, "following": np.arange(count) + 2, "scattered": random.permutation(count)}
    matrix = np.asarray(random.normal(size=(count + 2 * (rows != "all"), 3)), order=order)
    values, groups, before = random.normal(size=count), Groups.of(group, 6), matrix.copy()
    close(groups.total(values), member @ values, atol=1e-10)
    close(groups.maximum(values), np.where(member, values, -np.inf).max(axis=1), atol=0)
    close(groups.expand(np.arange(6.0)), group, atol=0)
    chosen = matrix if rows == "all" else matrix[index[rows]]
    close(groups.moments(values, matrix, index[rows]), (member * values) @ chosen, atol=1e-10)
    close(matrix, before, atol=0)
