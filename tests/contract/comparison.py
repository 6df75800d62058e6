"""Compare two sets of results, once what may differ between them is taken out."""

from fnmatch import fnmatch

import numpy as np
import pandas as pd

TIGHTER = {"variance_matrix_": 0.1, "concordance_index_": 1e-4, "score:concordance_index": 1e-4}
"""Factors of the tolerance."""

POWERS = {
    "params_": -1,
    "coef_": -1,
    "standard_errors_": -1,
    "variance_matrix_": -1,
    "confidence_intervals_": -1,
    "profile_confidence_intervals": -1,
    "summary": -1,
    "compute_residuals:delta_beta": -1,
    "compute_residuals:scaled_schoenfeld": -1,
    "compute_residuals:score": 1,
    "compute_residuals:schoenfeld": 1,
}
"""The power of x's unit in the rows and columns that are labelled x."""
PER_UNIT = ["hazard_ratios_", "compute_followup_hazard_ratios"]
"""Hazard ratios for one unit of x, which overflow when the unit is large."""


def without(results, patterns):
    return {k: v for k, v in results.items() if not any(fnmatch(k, p) for p in patterns)}


def assert_same(ours, theirs, atol, ignored=(), rtol=0):
    assert list(ours) == list(theirs)
    failures = []
    for name, frame in without(ours, ignored).items():
        try:
            _assert_close(frame, theirs[name], atol * TIGHTER.get(name, 1), rtol)
        except AssertionError as error:
            failures.append(f"{name}: {error}")
    assert not failures, "\n\n".join(failures)


def _assert_close(ours, theirs, atol, rtol):
    assert all(map(pd.Index.equals, ours.axes, theirs.axes)), f"{ours.axes} != {theirs.axes}"
    assert list(ours.dtypes) == list(theirs.dtypes) and not ours.attrs
    numeric = np.array([dtype.kind in "fiub" for dtype in ours.dtypes], bool)
    if not numeric.all():
        np.testing.assert_array_equal(ours.loc[:, ~numeric], theirs.loc[:, ~numeric])
        ours, theirs = ours.loc[:, numeric], theirs.loc[:, numeric]
    ours, theirs = ours.to_numpy(float), theirs.to_numpy(float)
    assert not (theirs.size and np.isnan(theirs).all()), "there is nothing but NaN to compare"
    if not np.allclose(ours, theirs, rtol, atol):  # quicker than the assertion, which explains
        np.testing.assert_allclose(ours, theirs, rtol, atol)


def by_label(results):
    """With the residuals summed over the rows of each label, in the order of the labels."""

    def summed(frame):
        residuals = frame.loc[:, [name not in ("T", "E", "cause") for name in frame]]
        return residuals.groupby(level=list(range(frame.index.nlevels))).sum()

    return {k: summed(v) if k.startswith("compute_residuals") else v for k, v in results.items()}


def uncentred(results):
    """With partial hazards and baselines relative to the first subject.

    A fit gives them relative to the means over its rows, which change with the number of rows.
    """
    if "x:I(t > 2)" in results.get("params_", pd.DataFrame()).index:  # no one factor moves them
        return without(results, ["baseline_*"])
    if "predict_partial_hazard" not in results:
        return results
    log_risk = np.log(results["predict_partial_hazard"].iloc[0, 0])
    changes = {
        "predict_log_partial_hazard": lambda frame: frame - log_risk,
        "predict_partial_hazard": lambda frame: frame / np.exp(log_risk),
        "baseline_hazard_": lambda frame: frame * np.exp(log_risk),
        "baseline_cumulative_hazard_": lambda frame: frame * np.exp(log_risk),
        "baseline_survival_": lambda frame: frame ** np.exp(log_risk),
    }
    return {k: changes[k](v) if k in changes else v for k, v in results.items()}


def _is_x(labels):
    return np.array(
        [
            "x" in label if isinstance(label, tuple) else label in ("x", "x:I(t > 2)")
            for label in labels
        ]
    )


def in_units(results, unit):
    """What the results would be, had x not been multiplied by `unit`."""
    converted = {}
    for name, frame in results.items():
        rows, columns = _is_x(frame.index), _is_x(frame.columns)
        if name == "coef_":
            rows = np.arange(len(frame)) == 0
        if name in PER_UNIT:
            frame = frame.iloc[~rows, ~columns]
        elif name in POWERS:
            factor = float(unit) ** -POWERS[name]
            scale = np.outer(np.where(rows, factor, 1), np.where(columns, factor, 1))
            if name == "summary":
                scale[:, frame.columns.isin(["z", "p", "-log2(p)"])] = 1
            frame = (frame * scale).loc[:, [not str(c).startswith("exp(") for c in frame]]
        converted[name] = frame
    return converted


def of_subject(predictions, label, position):
    """One subject's part of each prediction, whether a table is long or wide, or an array."""

    def part(name, frame):
        if "row" in frame:
            return frame[frame.row == label]
        if frame.index.dtype.kind == "f":  # a row for each time
            return frame[[label]]
        return frame.iloc[[position]].set_axis(range(frame.shape[1]), axis=1)

    return {k: part(k, v).reset_index(drop=True) for k, v in predictions.items()}
