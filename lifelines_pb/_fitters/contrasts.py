"""Wald's inference on linear combinations of the coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from lifelines.statistics import StatisticalResult
from scipy import special

from lifelines_pb._arrays import TINY, Floats
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import known_strata
from lifelines_pb._data.unknown_names import UnknownName
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference.chi_squared import Test, quadratic_form


def critical_z(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def result(test: Test, name: str) -> StatisticalResult:
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=name,
        null_distribution="chi squared",
        degrees_freedom=test.df,
    )


def table(tests: Sequence[Test], terms: Sequence[Hashable]) -> pd.DataFrame:
    rows = [(test.df, test.statistic, test.p) for test in tests]
    index = pd.Index(terms, name="term", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["df", "statistic", "p"])


def _constraints(
    spec: Any, names: list[Hashable], terms: Mapping[Hashable, list[int]]
) -> tuple[Floats, Floats]:
    axes, known = np.eye(len(names)), {name: [k] for k, name in enumerate(names)} | dict(terms)
    listing = list(known) if spec is None else spec if isinstance(spec, list) else [spec]
    if isinstance(spec, str) and spec not in known:
        listing = [part.strip().strip("`") for part in spec.split(",")]
    if all(pd.api.types.is_hashable(name) and name in known for name in listing):
        matrix = axes[sorted({k for name in listing for k in known[name]})]
        return matrix, np.zeros(len(matrix))
    advice = (
        f"The coefficients are {listed(names)}. Put a name with brackets or signs in backticks, "
        'as in "`level[T.b]` = 2 * x", or give the names of whole terms alone.'
    )
    try:
        read = LinearConstraints.from_spec(spec, [str(name) for name in names])
        return read.constraint_matrix.astype(float), read.constraint_values.astype(float)
    except KeyError as error:
        raise UnknownName(f"There is no coefficient {shown(error.args[0])}. {advice}") from None
    except (FormulaicError, RuntimeError, ValueError, ZeroDivisionError) as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise ValueError(
            f"{spec!r} cannot be read as linear constraints: {reason}. {advice}"
        ) from None


def wald_test(
    spec: Any,
    names: list[Hashable],
    coefficients: Floats,
    covariance: Floats,
    terms: Mapping[Hashable, list[int]],
) -> StatisticalResult:
    """`spec` is formulaic's linear constraints, or names of coefficients and `terms`, or None."""
    matrix, values = _constraints(spec, names, terms)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any()):
        raise ValueError(f"{spec!r} gives no coefficient a finite value to test.")
    scaled = matrix * np.sqrt(np.maximum(np.diag(covariance), TINY**0.5))
    length = np.maximum(np.linalg.norm(scaled, axis=1), TINY**0.5)
    scaled, targets = scaled / length[:, None], values / length
    solution, _, rank, _ = np.linalg.lstsq(scaled, targets, rcond=1e-12)
    if np.abs(scaled @ solution - targets).max() > 1e-8 * np.abs(targets).max():
        raise ValueError(f"The constraints {spec!r} contradict each other. Drop one of them.")
    test = quadratic_form(matrix @ coefficients - values, matrix @ covariance @ matrix.T)
    if test.df < rank:
        raise ValueError(
            f"The covariance of these {rank} constraints has rank {test.df}, so they have no joint "
            "test: there are too few clusters, or an estimate is infinite. Test fewer at a time."
        )
    return result(test, "Wald test")


def _require_one_stratum(record: Record, frames: Sequence[pd.DataFrame]) -> None:
    names = record.roles.strata
    given = [frame for frame in frames if set(names) <= {*frame.columns, *frame.index.names}]
    strata = [known_strata(frame, names, record.follow_up.strata) for frame in given]
    if len(strata) > 1 and (strata[0] != strata[1]).any():
        raise ValueError(
            f"X and versus differ in {listed(names)}. Each stratum has a baseline of its own, so "
            "there is no hazard ratio between strata. Give both the same one, or leave it out."
        )


def hazard_ratios(record: Record, data: Any, versus: Any, alpha: float) -> pd.DataFrame:
    frame, x = record.covariates.subjects(data, record.roles.strata)
    other, base = record.covariates.subjects(versus, record.roles.strata)
    if len(base) != 1:
        raise ValueError(f"versus must be one row, and has {len(base):,}. Try versus=df.iloc[[0]].")
    _require_one_stratum(record, [frame, other])
    gap = (x - base) / record.scaling.scale
    log_ratio = np.einsum("ij,j->i", gap, record.estimate.beta)
    turned = np.einsum("ij,jk->ik", gap, record.estimate.covariance)
    error = np.sqrt(np.maximum(np.einsum("ij,ij->i", turned, gap), 0))
    margin = critical_z(alpha) * error
    entries = {
        "hazard_ratio": np.exp(log_ratio),
        "lower": np.exp(log_ratio - margin),
        "upper": np.exp(log_ratio + margin),
        "p": 2 * special.ndtr(-np.abs(log_ratio) / np.maximum(error, TINY)),
    }
    return pd.DataFrame(entries, frame.index)
