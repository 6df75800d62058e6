"""The state that the two fitters share: their settings, and the record of the last fit."""

import copy
from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from lifelines.fitters import RegressionFitter
from lifelines.utils import CensoringType

from lifelines_pb._data import frames, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._models.cox import storage
from lifelines_pb._results import lifelines_private, summary
from lifelines_pb._results import storage as plain_values
from lifelines_pb._results.report import Lines
from lifelines_pb._results.results import Results

Reference = str | Mapping[Any, Any]
Method = TypeVar("Method", bound=Callable[..., Any])


def of_the_fit(method: Method) -> Method:
    """Silence numpy, whose overflows are right answers here, and defer to a parametric fit."""

    @wraps(method)
    def wrapper(self: "ExactFitter", *args: Any, **kwargs: Any) -> Any:
        if self._parametric is not None:
            found = getattr(self._parametric, method.__name__)
            is_attribute = isinstance(getattr(type(self), method.__name__), property)
            return found if is_attribute else frames.call_with_pandas(found, args, kwargs)
        with np.errstate(all="ignore"):
            return method(self, *args, **kwargs)

    return cast(Method, wrapper)


def column_line(title: str, name: Hashable) -> tuple[str, str | None]:
    return title, None if name is None else shown(name)


class Regressors:
    """Turns a frame into the covariates of a fit, like lifelines' object of that name."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def keys(self) -> list[str]:
        return ["beta_"]

    def transform_df(self, df: pd.DataFrame) -> pd.DataFrame:
        names = pd.MultiIndex.from_product([self.keys(), summary.covariate_index(self._results)])
        frame, matrix = self._results.covariates.subjects(df)
        matrix = matrix[:, : len(names)]  # without any offset
        return pd.DataFrame(matrix, frame.index, names.set_names(["param", "covariate"]))


class ExactFitter(lifelines_private.ScriptAttributes):
    alpha: float
    _fit: Results | None = None
    _parametric: Any = None
    """A CoxPHFitter, if the last fit was handed to lifelines."""
    _strata: Any = None

    def _set_method(
        self,
        ties: str,
        plug_in: str,
        reference: Reference,
        variance: str | None,
        single_events: str,
        firth: bool,
    ) -> None:
        options.check_firth(firth)
        options.check_method(ties, plug_in, reference, variance, single_events)
        self.ties, self.plug_in, self.reference, self.variance = ties, plug_in, reference, variance
        self.single_events, self.firth = single_events, firth

    def _adopt(self, results: Results) -> None:
        self._fit, self._parametric = results, None
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)

    @property
    def _results(self) -> Results:
        if self._fit is None:
            raise AttributeError("Must call `fit` first.")
        return self._fit

    def __getattr__(self, name: str) -> Any:
        if self._parametric is not None and not name.startswith("__"):
            return getattr(self._parametric, name)
        return object.__getattribute__(self, name)  # fails again, with the right message

    def __dir__(self) -> list[str]:
        handed_over = [] if self._parametric is None else dir(self._parametric)
        return sorted({*object.__dir__(self), *handed_over})

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_fit", "_parametric", "_strata", *lifelines_private.BASE_ATTRIBUTES)
        censoring = CensoringType.get_censoring_type(self)
        state = {
            "format": storage.FORMAT,
            "attributes": {k: v for k, v in vars(self).items() if k not in left_out},
            "strata": self._strata,
            "label": self.label,
            "censoring": censoring and censoring.value,
            "fit": self._fit and storage.to_plain(self._fit),
            "parametric": self._parametric,
        }
        return plain_values.encoded(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.upgraded(state)
        vars(self).update(state["attributes"])
        lifelines_private.restore_base(self, state["label"], state["censoring"])
        self._strata, self._parametric = state["strata"], state["parametric"]
        self._fit = state["fit"] and storage.from_plain(state["fit"])

    def _describe(self) -> str:
        raise NotImplementedError

    def _data_lines(self) -> Lines:
        raise NotImplementedError

    def _baseline(self, kind: str, name: str) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        name = f"lifelines_pb.{type(self).__name__}"
        if self._parametric is not None:
            return f"<{name}, handed to {self._parametric!r}>"
        label = f' "{self.label}",' if self.label else ""
        return f"<{name}>" if self._fit is None else f"<{name}:{label} {self._describe()}>"

    @property
    def label(self) -> str | None:
        """The name given to the constructor as ``label=``, or None."""
        return RegressionFitter.label.fget(self)

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `fit`.

        Returns
        -------
        self
            The fitter.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter(label="Rossi").fit_right_censoring(df, "week", "arrest")
        >>> model.label, model.event_col, model.strata, model.robust
        ('Rossi', 'arrest', None, False)
        >>> model.formula, model.weights_col, model.offset_col
        (None, None, None)
        """
        return RegressionFitter.fit_right_censoring(self, *args, **kwargs)

    def plot_covariate_groups(self, *args: Any, **kwargs: Any) -> Any:
        """The name that lifelines has deprecated for `plot_partial_effects_on_outcome`.

        The time-varying fitter has no such plot, as in lifelines.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `plot_partial_effects_on_outcome`.

        Returns
        -------
        matplotlib.axes.Axes or list
            What that method returns.

        Examples
        --------
        >>> import warnings
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        ...     ax = model.plot_covariate_groups("fin", [0, 1])
        """
        return RegressionFitter.plot_covariate_groups(self, *args, **kwargs)

    @property
    def strata(self) -> Any:
        """The column, or list of columns, that the last fit was stratified by; or None.

        Setting it sets the default for later fits.
        """
        if self._parametric is not None:
            return self._parametric.strata
        names = options.strata_columns(self._strata) if self._fit is None else self._fit.cols.strata
        return list(names) if len(names) > 1 else next(iter(names), None)

    @strata.setter
    def strata(self, strata: Any) -> None:
        self._strata = strata

    def _strata_for(self, given: Any) -> list[Hashable]:
        return options.strata_columns(self._strata if given is None else given)

    @property
    @of_the_fit
    def event_col(self) -> Hashable:
        """The last fit's column of events, or None."""
        return self._results.cols.event

    @property
    @of_the_fit
    def weights_col(self) -> Hashable:
        """The last fit's column of weights, or None."""
        return self._results.cols.weight

    @property
    def offset_col(self) -> Hashable:
        """The last fit's column whose coefficient was held at 1, or None."""
        return None if self._parametric is not None else self._results.covariates.offset

    @property
    @of_the_fit
    def formula(self) -> str | None:
        """The last fit's formula, or None."""
        return copy.copy(self._results.formula)

    @property
    @of_the_fit
    def robust(self) -> bool:
        """The last fit's ``robust`` argument. A `cluster_col` makes errors robust without it."""
        return self._results.robust

    @property
    @of_the_fit
    def regressors(self) -> Regressors:
        """An object whose ``transform_df(df)`` gives the covariates that the fit makes of a frame.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.regressors.transform_df(df[:1])["beta_"]
        covariate  fin   age  prio
        0          0.0  27.0   3.0
        """
        return Regressors(self._results)
