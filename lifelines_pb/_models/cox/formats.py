"""What can be recovered of the schema of a fit that was stored before schemas were."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import formula
from lifelines_pb._data.schema import Column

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
    for call in sorted(dict.fromkeys(calls), key=lambda own: own.replace("`", "") not in left):
        pattern = re.compile(re.sub(r"`([^`]*)`|.", spellings, call))
        keys = sorted(filter(pattern.fullmatch, spec["transforms"]), key=len)
        key = next((key for key in keys if key in left), next(iter(keys), None))
        states[call] = spec["transforms"].get(key, {})
        left.pop(key, None)
    return states


def with_schema(fit: Plain) -> Plain:
    names, spec = fit["covariates"]["names"], fit["covariates"]["recipe"]
    levels = dict.fromkeys(names) if spec is None else spec["levels"]
    schema = {n: Column("number" if own is None else "category", own) for n, own in levels.items()}
    if spec is not None:
        spec = spec | {
            "transforms": _transforms(spec, schema),
            "summaries": None,
            "fingerprints": {},
            "widths": _widths(spec["text"], names),
        }
    stored = {
        name: {"kind": own.kind, "levels": own.levels, "ordered": False, "precision": None}
        for name, own in schema.items()
    }
    return fit | {
        "covariates": {"names": names, "recipe": spec, "schema": stored},
        "follow_up": fit["follow_up"]
        | {"spans": None, "single_precision": False, "clusters": None},
        "typical": [np.column_stack([own, own]) for own in fit["typical"]],
        "index": _index(fit["index"]),
        "subjects": _index(fit["subjects"]),
        "frame_columns": None,
    }
