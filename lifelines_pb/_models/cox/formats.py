"""The Cox fitters' pickle formats, and the step from each to the next."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import formula
from lifelines_pb._data.schema import Column
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._results.storage import Format, State

Plain = dict[str, Any]


def _index(stored: Plain | None) -> pd.Index | None:
    if stored is None or isinstance(values := stored["values"], pd.Index):
        return stored and stored["values"]
    dtype = getattr(values, "dtype", None)
    return pd.Index(values, dtype=dtype, name=stored["name"], tupleize_cols=False)


def _widths(text: str, names: list[str]) -> dict[str, int]:
    """Each name belongs to the first term, from the last name's on, that has all its factors."""
    patterns = {}
    for term in formula.parse(text):
        codes = [re.escape(f.expr) for f in term.factors if f.eval_method.value != "literal"]
        if codes:
            part = rf"({'|'.join(codes)})(\[((?!\]:).)*\])*"
            patterns[str(term)] = re.compile(rf"{part}(:{part})*", re.DOTALL)
    terms, widths = list(patterns), dict.fromkeys(patterns, 0)
    for name in names:
        at = next((k for k, term in enumerate(terms) if patterns[term].fullmatch(name)), 0)
        terms = terms[at:]
        widths[terms[0]] += 1
    return widths


def _transforms(spec: Plain, schema: dict[Any, Column]) -> Plain:
    """They were stored under formulaic's spelling of each call, with stand-ins for odd names."""

    def spellings(match: re.Match[str]) -> str:
        if match[1] is None:
            return re.escape(match[0])
        stand_in = re.sub(r"\W", "_", match[1])
        return rf"(Q\({re.escape(repr(match[1]))}\)|_?{stand_in}(_[a-z]{{10}})?)"

    calls = []
    for factor in formula.factors_of(spec["text"], schema):
        factor.prepare(schema, categorical=True)
        calls += factor.stateful
    left, states = dict(spec["transforms"]), {}
    # Plain names first: center(a_b) must not lose its state to center(`a b`).
    for call in sorted(dict.fromkeys(calls), key=lambda text: text.replace("`", "") not in left):
        pattern = re.compile(re.sub(r"`([^`]*)`|.", spellings, call))
        keys = sorted(filter(pattern.fullmatch, spec["transforms"]), key=len)
        key = next((key for key in keys if key in left), next(iter(keys), None))
        states[call] = spec["transforms"].get(key, {})
        left.pop(key, None)
    return states


def _with_schema(fit: Plain) -> Plain:
    """What can be recovered of the schema of a fit that was stored before schemas were."""
    names, spec = fit["covariates"]["names"], fit["covariates"]["recipe"]
    levels = dict.fromkeys(names) if spec is None else spec["levels"]
    schema = {
        n: Column("number" if seen is None else "category", seen) for n, seen in levels.items()
    }
    if spec is not None:
        spec = spec | {
            "transforms": _transforms(spec, schema),
            "summaries": None,
            "fingerprints": {},
            "widths": _widths(spec["text"], names),
        }
    stored = {
        name: {"kind": column.kind, "levels": column.levels, "ordered": False, "precision": None}
        for name, column in schema.items()
    }
    return fit | {
        "covariates": {"names": names, "recipe": spec, "schema": stored},
        "follow_up": fit["follow_up"]
        | {"spans": None, "single_precision": False, "clusters": None},
        "typical": [np.column_stack([middle, middle]) for middle in fit["typical"]],
        "index": _index(fit["index"]),
        "subjects": _index(fit["subjects"]),
        "frame_columns": None,
    }


def _from_format_1(state: State) -> State:
    """Format 1 gave every lone failure the tie method's own factor."""
    fit = state["fit"]
    return state | {
        "attributes": state["attributes"] | {"single_events": "pb"},
        "fit": fit and fit | {"model": fit["model"] | {"cox_if_lone": False}},
    }


def _from_format_2(state: State) -> State:
    return state | {"fit": state["fit"] and _with_schema(state["fit"])}


def _from_format_3(state: State) -> State:
    """Format 3 had no Firth's penalty and no offset, and kept no errors of the baseline."""
    fit = state["fit"]
    added = fit and {
        "model": fit["model"] | {"firth": False, "has_offset": False},
        "covariates": fit["covariates"] | {"offset": None},
        "estimate": fit["estimate"] | {"hazard_variances": None, "hazard_centres": None},
    }
    return state | {
        "attributes": state["attributes"] | {"firth": False},
        "fit": fit and fit | added,
    }


def _sample_and_timeline(fit: Plain) -> Plain:
    follow_up, events = fit["follow_up"], fit["event_times"]
    rows, times, strata = follow_up["rows"], follow_up["times"], follow_up["strata"]
    # Format 4 knew only whether the weights were whole, and never scaled them.
    kind = "whole" if fit["model"]["ties"] in ("efron", "breslow") else "frequency"
    last = np.zeros(max(len(strata), 1), np.intp)
    stratum = np.zeros_like(rows["stop"]) if rows["stratum"] is None else rows["stratum"]
    np.maximum.at(last, stratum, rows["stop"])
    sample = {
        "rows": len(rows["stop"]),
        "observations": float(rows["weight"].sum()),
        "censored": float(rows["weight"][~rows["event"]].sum()),
        "events": float(events["deaths"].sum()),
        "largest_tie": float(events["deaths"].max()),
        "weight_type": kind if follow_up["whole_weights"] else "fractional",
        "weight_unit": 1.0,
        "censored_weight": 1.0,
    }
    timeline = {
        "durations": times[np.unique(rows["stop"])],
        "last": times[last],
        "event_time": events["time"],
        "event_stratum": events["stratum"],
    }
    # Each takes the keys that it needs from the follow-up. Restoring ignores the rest.
    return {"sample": follow_up | sample, "timeline": follow_up | timeline}


def _from_format_4(state: State) -> State:
    """Format 4 had an offset as a last covariate, centred at its median."""
    if not (fit := state["fit"]):
        return state
    estimate, scaling, count = fit["estimate"], fit["scaling"], len(fit["covariates"]["names"])
    offset = float(scaling["mean"][count:].sum())
    # Centring it at its mean instead lowers every log risk by this, and raises every log hazard.
    shift = offset - float(scaling["centre"][count:].sum())
    centres = estimate["hazard_centres"]
    first_stage = {"beta": estimate["start"][:count], "reference": estimate["reference"][:count]}
    changed = {
        "model": fit["model"] | {"first_stage": first_stage},
        "estimate": estimate
        | {"beta": estimate["beta"][:count]}
        | {key: estimate[key][:count, :count] for key in ("covariance", "model_covariance")},
        "baseline": {
            "log_hazards": estimate["log_hazards"] + shift,
            "variances": estimate["hazard_variances"],
            "centres": None if centres is None else centres[:, :count],
        },
        "cols": fit["roles"],
        "covariates": fit["covariates"] | {"spec": fit["covariates"]["recipe"]},
        "scaling": {key: values[:count] for key, values in scaling.items()} | {"offset": offset},
        "training": {
            "labels": fit["index"],
            "rows": fit["follow_up"]["rows"],
            "subjects": fit["subjects"],
            "log_risk": fit["log_risk"] - shift,
        },
        "asked_robust": fit["robust"],
        "asked_times": fit["timeline"],
        "time_effects": None,
        "without_rows": None,
    }
    return state | {"fit": fit | changed | _sample_and_timeline(fit)}


FORMAT = Format(CoxResults, [_from_format_1, _from_format_2, _from_format_3, _from_format_4])


_RECORD_FIELDS = {
    "roles": "stop event entry weight cluster subject strata",
    "covariates": "names recipe schema offset",
    "recipe": "text transforms categories summaries fingerprints widths",
    "column": "kind levels ordered precision",
    "scaling": "centre scale mean",
    "estimate": "beta covariance model_covariance log_likelihood null_log_likelihood start "
    "reference log_hazards hazard_variances hazard_centres",
    "event_times": "time stratum deaths",
    "follow_up": "rows times strata whole_weights spans single_precision clusters",
    "rows": "stop entry event weight stratum",
}
"""Of the NamedTuples of release 0.2.0, which pickle stores by position."""


def _in_format_4(value: Any, key: str) -> Any:
    if key == "schema":
        return {name: _in_format_4(column, "column") for name, column in value.items()}
    if value is None or key not in _RECORD_FIELDS:
        return vars(value) if key == "model" else value
    return {
        name: _in_format_4(part, name) for name, part in zip(_RECORD_FIELDS[key].split(), value)
    }


def standardized_from_release_2(old: State) -> State:
    """The attributes of a `StandardizedSurvival` of 0.2.0, in its format 1. See `moved_names`."""
    fit = {key: _in_format_4(part, key) for key, part in vars(old["_record"]).items()}
    errors, count = old["_errors"], len(fit["covariates"]["names"])
    # A fit from a still older pickle lacked these, and the curves had computed them.
    fit["estimate"]["hazard_variances"] = errors.jump_variance[errors.has_jump]
    fit["estimate"]["hazard_centres"] = errors.jump_centre[errors.has_jump]
    rows, weight, are_counts, influence = old["_sample"]
    robust = None
    if influence is not None:
        sets, x, _, cluster, _ = influence._problem
        centre, scale, mean = (part[count:] for part in fit["scaling"].values())
        offset = (x[:, count:] - (mean - centre) / scale) @ fit["estimate"]["beta"][count:]
        robust = {
            "rows": _in_format_4(sets.follow, "rows"),
            "offset": offset if fit["model"]["has_offset"] else None,
            "x": x[:, :count],
            "cluster": cluster,
            "dfbeta": influence._changes[:, :count],
        }
    kept = {
        key: part for key, part in old.items() if key not in ("_record", "_errors", "_averages")
    }
    return kept | {
        "_results": {"format": 4, "attributes": {}, "fit": fit},
        "_settings": [
            {"x": x[:, :count], "log_risk": log_risk, "stratum": stratum, "after": None}
            for x, log_risk, stratum, *_ in old["_settings"]
        ],
        "_sample": {"rows": rows, "weight": weight, "are_counts": are_counts},
        "_robust": robust,
    }
