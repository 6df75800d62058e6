"""Fit any model and make every call that it has, knowing only the names of their parameters.

A new method joins unasked if its parameters are in `_arguments`. If it needs another, the
contract fails until that is added.
"""

import contextlib
import functools
import inspect
import io
import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from tests.contract import data
from tests.support.datasets import RESIDUALS
from tests.support.libraries import in_library
from tests.support.private import assumption_tests

COLUMNS = {
    "duration_col": "T",
    "stop_col": "T",
    "entry_col": "entry",
    "start_col": "entry",
    "event_col": "E",
    "lower_bound_col": "lower",
    "upper_bound_col": "upper",
    "weights_col": "weight",
    "offset_col": "known",
    "id_col": "id",
    "strata": "group",
    "formula": "x + z",
    "cause": 1,
    "timeline": np.arange(1, 14) / 2,
}
"""What `fit` is given, for each of these parameters that it has."""

FEATURES = ["x", "z"]
VECTORS = {"sample_weight": "weight", "strata": "group", "entry": "entry"}
"""The same for an estimator of scikit-learn."""

WITHOUT_NUMBERS = ("fit", "plot", "print_", "get_", "set_")
ALWAYS_REFUSED = {"predict_hazard", "AIC_"}
REFITS = {
    "anova",
    "likelihood_ratio_test",
    "profile_confidence_intervals",
    "compute_followup_hazard_ratios",
}
NEED_PROPORTIONAL_HAZARDS = {
    "predict_partial_hazard",
    "predict_log_partial_hazard",
    "check_assumptions",
    "compute_followup_hazard_ratios",
}
TIMES = [1.0, 2.5, 3.0]


@functools.cache
def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return {p.name: p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


class Model:
    """A class, with the arguments of its constructor and of `fit`."""

    def __init__(self, kind, fit=None, exempt=None, **settings):
        self.kind, self.settings = kind, settings
        self.fit_arguments, self.exempt = fit or {}, exempt or {}
        self.ties = getattr(kind(**settings), "ties", None)

    def __repr__(self):
        given = (self.settings | self.fit_arguments).items()
        return "-".join([self.kind.__name__, *(f"{name}={value}" for name, value in given)])

    def takes(self, *names):
        return any(name in parameters(f) for f in (self.kind, self.kind.fit) for name in names)

    def having(self, **options):
        """With those of the options that its constructor or its `fit` takes."""
        fit, settings = (
            {name: value for name, value in options.items() if name in parameters(function)}
            for function in (self.kind.fit, self.kind)
        )
        return Model(self.kind, self.fit_arguments | fit, self.exempt, **self.settings | settings)

    @property
    def tolerance(self):
        """Firth's penalty is differentiated numerically."""
        return 1e-5 if self.option("firth") else 1e-8

    def other_options(self):
        """The names of its options, except for those that choose the likelihood."""
        return frozenset(self.settings | self.fit_arguments) - {"ties", "plug_in", "weight_type"}

    def option(self, name):
        return (self.settings | self.fit_arguments).get(name)


@dataclass(frozen=True, eq=False)
class Case:
    """A model, its training data, and the subjects to predict for."""

    model: Model
    df: pd.DataFrame = field(repr=False)
    subjects: pd.DataFrame = field(default_factory=data.subjects, repr=False)
    versus: pd.DataFrame = field(
        default_factory=lambda: data.subjects()[:1].assign(x=0.5), repr=False
    )
    library: str = "pandas"
    thorough: bool = True
    """Whether to make the calls that fit again, and each call in every variant. One tie method is
    enough for those, and they take most of the time."""

    def having(self, **options):
        return replace(self, model=self.model.having(**options))

    def rewritten(self, change):
        """With `change` made to every frame."""
        frames = {name: change(getattr(self, name)) for name in ("df", "subjects", "versus")}
        return replace(self, **frames)

    def fit(self):
        model = self.model
        if model.takes("y"):
            arguments = self._arguments(parameters(model.kind.fit))
        else:
            arguments = COLUMNS | {"df": in_library(self.df, self.library)}
            if model.takes("censored"):
                arguments["event_col"] = "cause"
        arguments = {k: v for k, v in arguments.items() if k in parameters(model.kind.fit)}
        return _call(model.kind(**model.settings).fit, arguments | model.fit_arguments)

    def results(self, fitted=None):
        """Every number that the model gives: a frame under the name of each attribute and call."""
        fitted = self.fit() if fitted is None else fitted
        found = {}
        for name in dir(fitted):
            if name.startswith(("_", *WITHOUT_NUMBERS)) or name in ALWAYS_REFUSED:
                continue
            if inspect.isfunction(getattr(type(fitted), name, None)):
                if self.thorough or name not in REFITS:
                    found |= self.calls(fitted, name)
            elif name.endswith("_") or name == "summary":
                found |= _frames(name, getattr(fitted, name))
        return found

    def predictions(self, fitted):
        """The results of the calls that answer for each subject."""
        names = [n for n in dir(fitted) if n.startswith("predict") or n == "hazard_ratios"]
        calls = (self.calls(fitted, name) for name in names if name not in ALWAYS_REFUSED)
        return {name: frame for results in calls for name, frame in results.items()}

    def calls(self, fitted, name):
        if self.model.option("time_effects") and name in NEED_PROPORTIONAL_HAZARDS:
            return {}
        method, found = getattr(fitted, name), {}
        taken = parameters(getattr(type(fitted), name))
        given = {k: v for k, v in self._arguments(taken, name).items() if k in taken}
        if name == "check_assumptions":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                _call(method, given | {"p_value_threshold": 1, "columns": None})
            unrounded = assumption_tests(fitted, given["training_df"])
            return {name: unrounded, f"{name}.printed": pd.DataFrame([printed.getvalue()])}
        choices = {k: v for k, v in self._choices(name).items() if k in taken}
        for chosen in itertools.product(*choices.values()):
            label = name + "".join(f":{choice}" for choice in chosen if choice is not None)
            arguments = given | dict(zip(choices, chosen))
            if arguments.get("population"):
                arguments["population"] = self.df.pair.to_numpy() % 2 == 0
            try:
                found |= _frames(label, _call(method, arguments))
            except ValueError as error:
                if not (self.model.option("l1_ratio") and "A lasso fit has no" in str(error)):
                    raise
            if "return_array" in taken:
                found[label] = found[label].set_axis(fitted.unique_times_, axis=1)
        return found

    def _choices(self, name):
        """Arguments with several values. The call is made with each."""
        return {
            "kind": RESIDUALS if name == "compute_residuals" else ["sequential"],
            "transform": ["km", "rank", "log"] if self.thorough else ["km"],
            "scoring_method": ["log_likelihood", "concordance_index"],
            "conditional_after": [None, 1.0],
            "population": [None, "even pairs"] if self.thorough else [None],
        }

    def _arguments(self, taken, name="fit"):
        def table(df):
            return in_library(df, self.library)

        if self.model.takes("y"):
            rows = self.df if "y" in taken else self.subjects
            vectors = {
                k: rows[column].to_numpy() for k, column in VECTORS.items() if column in rows
            }
            outcomes = {"y": table(rows[["E", "T"]])} if "y" in taken else {}
            return {"X": table(rows[FEATURES]), "return_array": True, **vectors, **outcomes}
        subjects = self.subjects
        if name == "hazard_ratios":  # there are none between strata
            subjects = subjects.assign(group=self.versus.group.iloc[0])
        if "rows" in taken and name != "score":
            subjects = pd.concat(
                [subjects.assign(entry=0, T=2), subjects.assign(entry=2, T=4, z=1 - subjects.z)]
            )
        training = table(self.df)
        return {
            **dict.fromkeys(["df", "training_df", "training_dataframe"], training),
            "rows": training if name == "score" else table(subjects),
            "X": table(subjects),
            "versus": table(self.versus),
            "times": TIMES,
            "followup_times": [4],
            "cause": 1,
            "covariate": "z",
            "columns": "x",
            "formula": "z",
            "p": 0.7,
        }


def _call(method, arguments):
    """No call may change what it is given."""
    mutable = (pd.DataFrame, np.ndarray, list)
    before = {k: v.copy() for k, v in arguments.items() if isinstance(v, mutable)}
    result = method(**arguments)
    for name, copy in before.items():
        if isinstance(copy, pd.DataFrame):
            now = arguments[name]
            unchanged = now.equals(copy) and now.index.names == copy.index.names and not now.attrs
        else:
            unchanged = np.array_equal(arguments[name], copy)
        assert unchanged, f"{method.__name__} changed its argument {name}"
    return result


def _frames(name, value):
    if isinstance(value, StatisticalResult):
        return {name: value.summary.assign(df=getattr(value, "degrees_freedom", 0))}
    if hasattr(value, "differences"):
        parts = {"table": value.table, "differences": value.differences}
        if hasattr(value, "restricted_mean"):
            parts["restricted_mean"] = value.restricted_mean(3)
        return {f"{name}.{part}": frame for part, frame in parts.items()}
    if hasattr(value, "summary"):  # the fitter inside an estimator
        return {"summary": value.summary}
    if isinstance(value, dict):  # of step functions, by stratum
        return {name: pd.concat({k: _frames(name, v)[name] for k, v in value.items()})}
    if callable(value):  # a step function
        return {name: pd.DataFrame({"x": value.x, "y": value.y})}
    return {name: pd.DataFrame(np.atleast_1d(value) if np.isscalar(value) else value)}
