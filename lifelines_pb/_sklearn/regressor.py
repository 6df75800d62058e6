"""An adapter from scikit-learn's `fit(X, y)` to `ExactPBCoxFitter`."""

import re
from contextlib import nullcontext
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from lifelines_pb._data import alerts, columns, follow_up, options
from lifelines_pb._models.cox.array_names import feature_names
from lifelines_pb._models.cox.base import Reference
from lifelines_pb._models.cox.fitter import ExactPBCoxFitter
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._risk_sets.survival_data import standardise
from lifelines_pb._sklearn import curves, inputs
from lifelines_pb._sklearn.base import CoxEstimator, check_is_fitted

_REGRESSOR_NAMES = {"penalizer": "alpha", "max_steps": "n_iter"}
_ROUTING = (
    "A search or a cross-validation passes it on after "
    "sklearn.set_config(enable_metadata_routing=True), and for a pipeline from scikit-learn 1.8."
)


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


class ExactPBCoxRegressor(CoxEstimator):
    """Cox regression with exact ties, in the place of scikit-survival's CoxPHSurvivalAnalysis.

    Parameters
    ----------
    alpha : float or array-like, default 0
        The penalty's strength, for all features or for each. The log-likelihood loses
        ``sum(alpha * (l1_ratio * abs(coef_) + (1 - l1_ratio) * coef_**2 / 2))``. As in
        scikit-survival, it acts on the features as they are given.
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
    l1_ratio : float, default 0
        The lasso's share of the penalty: 0 is ridge, and 1 the lasso.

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

    # For pickles from before these parameters.
    weight_type: str | None = None
    l1_ratio: float = 0.0

    # A fit that ignored these would be another model, so they need no set_fit_request.
    __metadata_request__fit: ClassVar = {"strata": True, "entry": True}
    __metadata_request__score: ClassVar = {"strata": True, "entry": True}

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
        l1_ratio: float = 0.0,
    ) -> None:
        self.alpha, self.ties, self.plug_in, self.reference = alpha, ties, plug_in, reference
        self.variance, self.single_events, self.firth = variance, single_events, firth
        self.n_iter, self.tol, self.verbose = n_iter, tol, verbose
        self.weight_type, self.l1_ratio = weight_type, l1_ratio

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
        inputs.require_l1_ratio(self.l1_ratio)
        penalizer: float | Floats = 0.0
        share: float | Floats = float(self.l1_ratio)
        if alpha.any():
            # The fitter's penalty is per row, and on standardised coefficients. The lasso goes
            # with the scale and the ridge with its square, so each feature has its own mixture.
            with np.errstate(all="ignore"):
                scale = standardise(np.array(features, order="F")).scale
                both = share * scale + (1 - share)
                penalizer = alpha * both / (len(features) * scale**2)
                if 0 < self.l1_ratio < 1:
                    share = share * scale / both
        fitter = ExactPBCoxFitter(
            penalizer=penalizer,
            ties=self.ties,
            plug_in=self.plug_in,
            reference=self.reference,
            variance=self.variance,
            single_events=self.single_events,
            firth=self.firth,
        )
        fitter.l1_ratio = share  # lifelines' constructor takes only one number
        return fitter

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, entry: Any = None
    ) -> Self:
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
        strata : array-like or DataFrame, optional
            Each row's label, or several columns of labels. Each stratum has its own baseline.
        entry : array-like, optional
            The time after which each row is at risk, for late entry.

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
        inputs.refuse_column_name(strata)
        x = self._training_features(X)
        inputs.require_few_features(x)
        x, is_named = inputs.dense(x), hasattr(self, "feature_names_in_")
        names = list(self.feature_names_in_) if is_named else feature_names(x.shape[1])
        table, cols = inputs.read_outcomes(y, sample_weight, len(x), names, strata, entry)
        inputs.require_events(table, cols)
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
                        strata=cols.strata or None,
                        entry_col=cols.entry,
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

    @property
    def _baselines(self) -> curves.Baselines:
        results = self._results
        at_zero = results.log_partial_hazard(np.zeros((1, len(results.coefficients))), None)[0]
        strata = results.sample.strata if results.cols.strata else []
        return curves.Baselines(
            results.curves, results.timeline, strata, at_zero, self._single_precision
        )

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, strata: Any = None, entry: Any = None
    ) -> float:
        """Harrell's concordance index of the risk scores.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        y : structured array or DataFrame
            The events and times, as in `fit`.
        sample_weight : array-like, optional
            A pair of subjects counts as the product of their weights.
        strata : array-like or DataFrame, optional
            Only subjects of one stratum are compared. Needed if the fit had strata.
        entry : array-like, optional
            An event is compared only with those who had entered. Needed if the fit had entry times.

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
        if strata is None and self._results.cols.strata:
            raise ValueError(f"The fit had strata, so score needs strata= too. {_ROUTING}")
        if entry is None and self._results.cols.entry is not None:
            raise ValueError(
                "The fit had entry times, so score needs entry= too: 0 if these subjects were all "
                f"followed from the start. {_ROUTING}"
            )
        inputs.refuse_column_name(strata, self._results.sample.strata)
        return self._concordance(risk, y, sample_weight, strata, entry)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, strata: Any = None, entry: Any = None
    ) -> np.ndarray:
        """Each subject's survival curve.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        return_array : bool, default False
            Give the values at `unique_times_`, in a row for each subject, instead of functions.
        strata : array-like or DataFrame, optional
            Each subject's stratum, or one label for all. Needed if the fit had strata.
        entry : array-like, optional
            Times that the subjects are known to have survived. Their hazard counts from there,
            and times still count from 0.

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
        subjects = curves.read_subjects(self._results, self._features(X), strata, entry)
        return self._curves(subjects, return_array, survival=True)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, strata: Any = None, entry: Any = None
    ) -> np.ndarray:
        """Each subject's cumulative hazard, which is minus the log of its survival.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.
        return_array : bool, default False
            Give the values at `unique_times_`, in a row for each subject, instead of functions.
        strata : array-like or DataFrame, optional
            Each subject's stratum, or one label for all. Needed if the fit had strata.
        entry : array-like, optional
            Times that the subjects are known to have survived. Their hazard counts from there,
            and times still count from 0.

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
        subjects = curves.read_subjects(self._results, self._features(X), strata, entry)
        return self._curves(subjects, return_array, survival=False)
