"""An adapter from scikit-learn's `fit(X, y)` to `ExactPBCoxFitter`."""

import re
from contextlib import nullcontext
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from lifelines_pb._data import alerts, columns, follow_up, limits, options
from lifelines_pb._data.times import earliest_meant
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import Subjects
from lifelines_pb._models.cox import predictions
from lifelines_pb._models.cox.base import Reference
from lifelines_pb._models.cox.fitter import ExactPBCoxFitter
from lifelines_pb._models.cox.results import CoxResults, feature_names
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results import residuals
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import standardise
from lifelines_pb._sklearn import inputs
from lifelines_pb._sklearn.step_function import StepFunction

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "lifelines_pb.sklearn needs scikit-learn 1.6 or later. Install the extra, "
        "lifelines-pb[sklearn], or run: pip install --upgrade scikit-learn"
    ) from error

_REGRESSOR_NAMES = {"penalizer": "alpha", "max_steps": "n_iter"}


def _note_on_names(message: str) -> str:
    """The fitter's advice names the fitter's arguments."""
    notes = [f"{ours} for {name}" for name, ours in _REGRESSOR_NAMES.items() if name in message]
    return f" ExactPBCoxRegressor takes {' and '.join(notes)}." if notes else ""


def _note_on_positions(message: str) -> str:
    named = re.search(r"'x(\d+)'", message)
    return f" {named[0]} is X[:, {named[1]}]." if named else ""


def _refuse_full_coding(features: pd.DataFrame, penalizer: Any) -> None:
    run = inputs.full_coding(features.to_numpy())
    if run is not None and not np.broadcast_to(penalizer, features.shape[1])[run].any():
        raise ConvergenceError(
            f"There is no unique estimate: the features {alerts.listed(features.columns[run])} "
            "code every level of one category, and one level must be the reference. Use "
            'OneHotEncoder(drop="first") or pd.get_dummies(drop_first=True), or set alpha above 0.'
        ) from None


class ExactPBCoxRegressor(BaseEstimator):
    """Cox regression with exact ties, in the place of scikit-survival's CoxPHSurvivalAnalysis.

    Parameters
    ----------
    alpha : float or array-like, default 0
        The ridge penalty, for all features or for each: ``sum(alpha * coef_**2) / 2`` is taken
        from the log-likelihood. As in scikit-survival, it acts on the features as they are given.
    ties : str, default "pb"
        The likelihood for tied times, as in `ExactPBCoxFitter`. scikit-survival's is "breslow".
    plug_in : str, default "efron"
        The hazards inside the "pb" likelihood. "calibrated" stays unbiased on a coarse grid.
    reference : {"mean", "zero"} or mapping, default "mean"
        The features at which fixed plug-in hazards are held.
    variance : {None, "breslow", "hessian"}, default None
        The kind of standard errors in `fitter_`.
    single_events : {"auto", "cox", "pb"}, default "auto"
        The factor of a subject who fails alone.
    firth : bool, default False
        Add Firth's penalty, which keeps the coefficients finite under separation.
    n_iter : int, default 100
        The most steps that the optimiser takes.
    tol : float, default 1e-9
        The optimiser stops at a step this small in the standardised coefficients.
    verbose : int, default 0
        Print each step, unless it is 0.
    weight_type : {"frequency", "sampling"}, optional
        What any ``sample_weight`` means, as in `ExactPBCoxFitter.fit`.

    Attributes
    ----------
    coef_ : numpy.ndarray
        The log hazard ratio of each feature.
    fitter_ : ExactPBCoxFitter
        The fit, with its summary, tests and intervals. Unnamed features are x0, x1 and so on.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : numpy.ndarray
        Their names, if `X` was a frame whose column names are all strings.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
    >>> df = load_rossi()
    >>> model = ExactPBCoxRegressor(alpha=1).fit(df[["fin", "prio"]], df[["arrest", "week"]])
    >>> model.coef_.round(2).tolist()
    [-0.38, 0.1]
    >>> len(model.unique_times_)
    49
    >>> print(f"{model.baseline_survival_(52):.2f} {model.cum_baseline_hazard_(52):.2f}")
    0.77 0.26
    """

    _single_precision = False
    """Whether the training times were float32."""

    weight_type: str | None = None  # for pickles from before this parameter

    def __init__(
        self,
        alpha: Any = 0.0,
        *,
        ties: str = "pb",
        plug_in: str = "efron",
        reference: Reference = "mean",
        variance: str | None = None,
        single_events: str = "auto",
        firth: bool = False,
        n_iter: int = 100,
        tol: float = 1e-9,
        verbose: int = 0,
        weight_type: str | None = None,
    ) -> None:
        self.alpha, self.ties, self.plug_in, self.reference = alpha, ties, plug_in, reference
        self.variance, self.single_events, self.firth = variance, single_events, firth
        self.n_iter, self.tol, self.verbose = n_iter, tol, verbose
        self.weight_type = weight_type

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "fitter_" in vars(self)

    def _fit_options(self) -> dict[str, Any]:
        if not isinstance(self.n_iter, Integral) or self.n_iter < 1:
            raise ValueError(f"n_iter must be a whole number from 1 on, not {self.n_iter!r}.")
        if not isinstance(self.tol, Real) or not 0 <= self.tol < np.inf:
            raise ValueError(f"tol must be a number from 0 on, not {self.tol!r}.")
        return {"max_steps": self.n_iter, "precision": self.tol}

    def _fitter(self, features: pd.DataFrame) -> ExactPBCoxFitter:
        alpha = options.per_covariate("alpha", self.alpha, list(features))
        if (alpha < 0).any():
            raise ValueError(f"alpha must not be negative, and is {self.alpha!r}.")
        penalizer: float | Floats = 0.0
        if alpha.any():
            # The fitter's penalty is per row, and on standardised coefficients.
            with np.errstate(all="ignore"):
                scale = standardise(np.array(features, order="F")).scale
                penalizer = alpha / (len(features) * scale**2)
        return ExactPBCoxFitter(
            penalizer=penalizer,
            ties=self.ties,
            plug_in=self.plug_in,
            reference=self.reference,
            variance=self.variance,
            single_events=self.single_events,
            firth=self.firth,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to right-censored data.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame
            Numbers, with a row for each subject and a column for each feature. A sparse matrix is
            made dense.
        y : structured array, DataFrame or pair of arrays
            Two fields or columns: whether the event was seen, and the time. The event is the
            boolean one or, if neither is, the one that holds only 0 and 1.
        sample_weight : array-like, optional
            Counts or sampling weights, as ``weight_type`` says. A weight of 0 leaves its row out.

        Returns
        -------
        ExactPBCoxRegressor
            The estimator itself.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> model = ExactPBCoxRegressor().fit(df[["fin", "prio"]], df[["arrest", "week"]])
        >>> model.fitter_.standard_errors_.round(2).to_dict()
        {'fin': 0.19, 'prio': 0.03}
        """
        for stale in ("fitter_", "coef_"):  # or a failed fit would leave them under new names
            self.__dict__.pop(stale, None)
        fit_options = self._fit_options()
        x = validate_data(self, X, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2)
        inputs.require_few_features(x)
        x, is_named = inputs.dense(x), hasattr(self, "feature_names_in_")
        names = list(self.feature_names_in_) if is_named else feature_names(x.shape[1])
        table, cols = inputs.read_outcomes(y, sample_weight, len(x), names)
        if not columns.numbers(table[cols.event]).any():
            raise ValueError(
                "y has no events: every row is censored, so there is nothing to estimate. Check "
                "that 1 or True marks an event."
            )
        kept = x if len(table) == len(x) else x[table.index]
        features = pd.DataFrame(kept, table.index, names, copy=False)
        fitter = self._fitter(features)
        for name in table:
            features[name] = table[name]
        options.require_choice("weight_type", self.weight_type, follow_up.WEIGHT_TYPES)
        positions = nullcontext() if is_named else alerts.appending(_note_on_positions)
        with positions:
            try:
                with alerts.appending(_note_on_names):
                    fitter.fit(
                        features,
                        cols.stop,
                        cols.event,
                        show_progress=bool(self.verbose),
                        weights_col=cols.weight,
                        weight_type=None if cols.weight is None else self.weight_type,
                        fit_options=fit_options,
                    )
            except ConvergenceError:
                _refuse_full_coding(features[names], fitter.penalizer)
                raise
        self._single_precision = columns.is_single_precision(table[cols.stop])
        self.coef_, self.fitter_ = fitter.params_.to_numpy(copy=True), fitter
        return self

    @property
    def _results(self) -> CoxResults:
        check_is_fitted(self)
        return self.fitter_._results

    def _features(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return inputs.dense(x)

    def predict(self, X: Any) -> Floats:
        """The risk scores ``X @ coef_``. A higher one means an earlier event.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> ExactPBCoxRegressor().fit(X, y).predict(X[:2]).round(2).tolist()
        [0.31, 0.83]
        """
        x = self._features(X)
        # Column by column, so that equal rows tie to the last bit, as they need not in BLAS.
        risk = np.zeros(len(x))
        for column, coefficient in zip(x.T, self.coef_):
            risk += column * coefficient
        return risk

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance index of the risk scores.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        y : structured array or DataFrame
            The events and times, as in `fit`.
        sample_weight : array-like, optional
            A pair of subjects counts as the product of their weights.

        Returns
        -------
        float

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> round(ExactPBCoxRegressor().fit(X, y).score(X, y), 2)
        0.59
        """
        risk = self.predict(X)
        table, cols = inputs.read_outcomes(y, sample_weight, len(risk))
        rows = follow_up.read(table, cols).rows
        found = concordance(RiskSets(rows), risk[table.index]) if rows.event.any() else np.nan
        return residuals.defined(found)

    @property
    def unique_times_(self) -> Floats:
        """The training data's distinct times, of events and of censoring."""
        return self._results.timeline.durations.copy()

    def _functions(self, x: Floats, survival: bool) -> np.ndarray:
        results, times = self._results, self.unique_times_
        with np.errstate(all="ignore"):
            steps = results.curves.step(np.zeros(1, np.intp), times)
            log_baseline = np.append(-np.inf, results.curves.log_cumulative[steps])
        times.flags.writeable = log_baseline.flags.writeable = False  # all the curves share them
        risks = results.log_partial_hazard(x, None).tolist()
        functions = [StepFunction(times, log_baseline, risk, survival) for risk in risks]
        if self._single_precision or results.timeline.single_precision:
            reached = earliest_meant(times, times)
            for function in functions:
                function._reached = reached
        return np.fromiter(functions, object)

    def _curves(self, X: Any, return_array: bool, survival: bool) -> np.ndarray:
        x, results = self._features(X), self._results
        if not return_array:
            return self._functions(x, survival)
        remedy = "Leave return_array out, and call the functions at the times that you need."
        limits.require_table_fits(
            "The array of curves", len(x), len(results.timeline.durations), remedy
        )
        subjects = Subjects(results.log_partial_hazard(x, None), np.zeros(len(x), np.intp), None)
        with np.errstate(all="ignore"):
            hazard = results.curves.cumulative_hazard(subjects, results.timeline.durations).T
            return predictions.survival_from(hazard) if survival else hazard

    @property
    def baseline_survival_(self) -> StepFunction:
        """The survival of a subject whose features are all 0."""
        return self._functions(np.zeros((1, len(self._results.coefficients))), survival=True)[0]

    @property
    def cum_baseline_hazard_(self) -> StepFunction:
        """The cumulative hazard of a subject whose features are all 0."""
        return self._functions(np.zeros((1, len(self._results.coefficients))), survival=False)[0]

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each subject's survival curve.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        return_array : bool, default False
            Give the values at `unique_times_`, in a row for each subject, instead of functions.

        Returns
        -------
        numpy.ndarray
            Of `StepFunction`, or of numbers.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> curves = ExactPBCoxRegressor().fit(X, y).predict_survival_function(X)
        >>> curves[0]([26, 52]).round(2).tolist()
        [0.86, 0.7]
        """
        return self._curves(X, return_array, survival=True)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each subject's cumulative hazard, which is minus the log of its survival.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        return_array : bool, default False
            Give the values at `unique_times_`, in a row for each subject, instead of functions.

        Returns
        -------
        numpy.ndarray
            Of `StepFunction`, or of numbers.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> model = ExactPBCoxRegressor().fit(X, y)
        >>> model.predict_cumulative_hazard_function(X, return_array=True).shape
        (432, 49)
        """
        return self._curves(X, return_array, survival=False)
