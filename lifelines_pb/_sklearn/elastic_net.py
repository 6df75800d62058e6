"""An elastic-net path for Cox's model, with the penalty chosen by cross-validation."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from lifelines.exceptions import ConvergenceWarning

from lifelines_pb._data import alerts, columns, follow_up, limits, options
from lifelines_pb._inference import baseline
from lifelines_pb._inference.curves import Curves, Subjects
from lifelines_pb._likelihoods.table import TIE_METHODS
from lifelines_pb._models.cox.array_names import feature_names
from lifelines_pb._models.cox.model import CoxModel
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._numerics.linear_algebra import product, row_products
from lifelines_pb._results.results import Timeline
from lifelines_pb._results.storage import Format, State
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import (
    Scaling,
    SurvivalData,
    WeightType,
    put_in_order,
    standardise,
)
from lifelines_pb._sklearn import cross_validation, curves, inputs, path, path_plot
from lifelines_pb._sklearn.base import CoxEstimator, check_is_fitted

_TIES = ("adjusted-profile", "efron", "breslow")
_LEARNT = ("_fit", "alphas_", "coef_path_", "deviance_path_", "alpha_", "coef_")


@dataclass(frozen=True, eq=False)
class ChosenFit:
    """What the curves at the chosen penalty need. Its fields are the keys of a pickle."""

    coefficients: Floats
    centre: Floats
    log_hazards: Floats
    """The baseline's jumps, for features at the `centre`."""
    timeline: Timeline

    @cached_property
    def curves(self) -> Curves:
        return self.timeline.curves(self.log_hazards)

    def log_risk(self, x: Floats) -> Floats:
        return row_products(x - self.centre, self.coefficients)


def _log_hazards(ties: str, sets: RiskSets, log_risk: Floats) -> Floats:
    """The fitters' baseline, from a model whose one covariate is the log risk."""
    zero, one = np.zeros(1), np.ones(1)
    data = SurvivalData(
        risk_sets=sets,
        x=log_risk[:, None],
        scaling=Scaling(zero, one, zero),
        weight_type=WeightType.FREQUENCY,
    )
    model = CoxModel(
        ties=ties,
        cox_if_lone=TIE_METHODS[ties].is_adjusted,
        plug_in="efron",
        variance=None,
        reference=None,
        firth=False,
        robust=False,
        penalizer=zero,
    )
    return baseline.jumps_at(data, one, model.increments(data)).log_hazards


def _warn_unless_converged(alphas: Floats, converged: Bools) -> None:
    if not converged.all():
        alerts.warn(
            f"The fit did not converge at {np.count_nonzero(~converged)} of the {len(alphas)} "
            f"penalties, the largest of which is {alphas[~converged][0]:.4g}. So small a penalty "
            "lets the features separate the events. Raise eps or pass larger alphas.",
            ConvergenceWarning,
        )


class ElasticNetCoxCV(CoxEstimator):
    """Cox regression along a path of lasso or elastic-net penalties, of which one is chosen.

    ``alpha * (l1_ratio * sum(abs(b)) + (1 - l1_ratio) * sum(b**2) / 2)`` is taken from the
    log-likelihood, as in `ExactPBCoxRegressor`. It acts on the features as they are given, so
    scale them first. scikit-survival's ``CoxnetSurvivalAnalysis`` has this alpha divided by the
    number of rows.

    Parameters
    ----------
    l1_ratio : float, default 1
        From 1, the lasso, to 0, the ridge. With 0, `alphas` must be the values.
    alphas : int or array-like, default 100
        The penalties, or how many. That many fall geometrically from the smallest penalty that
        leaves every coefficient at 0.
    eps : float, default 0.01
        The last penalty over the first, if `alphas` is a count.
    cv : int, splitter, iterable of splits or None, default 5
        The folds. A number of them get equal shares of the events and of their times, whatever
        the order of the rows. A splitter is given the event indicator as its target. None fits
        the path alone, and predicts at its smallest penalty.
    ties : {"adjusted-profile", "efron", "breslow"}, default "adjusted-profile"
        The likelihood for tied times, as in `ExactPBCoxFitter`.
    n_jobs : int, optional
        How many folds joblib fits at once; -1 for all processors.

    Attributes
    ----------
    alphas_ : numpy.ndarray
        The distinct penalties, falling.
    coef_path_ : numpy.ndarray
        The log hazard ratios, features by penalties, fitted to all rows.
    deviance_path_ : numpy.ndarray or None
        Penalties by folds: -2 times what a fold adds to its training rows' log-likelihood, for
        each of its rows. Those are fitted with alpha times their share of all rows.
    alpha_ : float
        The penalty with the smallest mean deviance.
    coef_ : numpy.ndarray
        The log hazard ratios at `alpha_`.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : numpy.ndarray
        Their names, if `X` was a frame whose column names are all strings.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from lifelines_pb.sklearn import ElasticNetCoxCV
    >>> df = load_rossi()
    >>> X, y = df[["fin", "age", "prio"]], df[["arrest", "week"]]
    >>> model = ElasticNetCoxCV(alphas=[30, 1], cv=3).fit(X, y)
    >>> model.coef_path_.round(2).tolist()
    [[0.0, -0.31], [-0.06, -0.07], [0.07, 0.1]]
    >>> len(model.unique_times_)
    49
    >>> print(f"{model.baseline_survival_(52):.1f} {model.cum_baseline_hazard_(52):.0f}")
    0.3 1
    """

    _format = Format(ChosenFit)

    def __init__(
        self,
        l1_ratio: float = 1.0,
        alphas: Any = 100,
        eps: float = 0.01,
        cv: Any = 5,
        ties: str = "adjusted-profile",
        n_jobs: int | None = None,
    ) -> None:
        self.l1_ratio, self.alphas, self.eps = l1_ratio, alphas, eps
        self.cv, self.ties, self.n_jobs = cv, ties, n_jobs

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def __getstate__(self) -> State:
        attributes = dict(vars(self))
        return self._format.write({"fit": attributes.pop("_fit", None), "attributes": attributes})

    def __setstate__(self, stored: State) -> None:
        state = self._format.read(stored)
        self.__dict__.update(state["attributes"])
        if state["fit"] is not None:
            self._fit = state["fit"]

    def _given_alphas(self) -> Floats | None:
        """Checks the settings. None if `alphas` is a count."""
        options.require_choice("ties", self.ties, _TIES)
        inputs.require_l1_ratio(self.l1_ratio)
        if not isinstance(self.eps, Real) or not 0 < self.eps < 1:
            raise ValueError(f"eps must be a number between 0 and 1, not {self.eps!r}.")
        if isinstance(self.alphas, Integral) and int(self.alphas) > 0:
            if self.l1_ratio == 0:
                raise ValueError(
                    "With l1_ratio=0 no penalty makes every coefficient 0, so the path has no "
                    "start. Pass the values, as in alphas=np.geomspace(1000, 1, 30)."
                )
            return None
        given = np.asarray(self.alphas)
        is_list = given.ndim == 1 and given.size > 0 and given.dtype.kind in "iuf"
        if not is_list or not ((given > 0) & np.isfinite(given)).all():
            raise ValueError(
                "alphas must be a count from 1 on, or a list of finite penalties above 0, not "
                f"{self.alphas!r}. ExactPBCoxRegressor fits without a penalty."
            )
        return np.unique(given)[::-1].astype(float)

    def _grid(self, problem: path.PathProblem) -> Floats:
        slopes = np.abs(problem.null_gradient())
        if slopes.max() < 1e-13 * len(problem.x):  # rounding error: every penalty gives 0
            slopes[:] = 1
        return np.max(slopes / problem.lasso) * np.geomspace(1, self.eps, self.alphas)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the path to right-censored data, and choose its penalty.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame
            Numbers, with a row for each subject and a column for each feature, of which there may
            be more than rows. A sparse matrix is made dense.
        y : structured array, DataFrame or pair of arrays
            The events and times, as in `ExactPBCoxRegressor.fit`.

        Returns
        -------
        ElasticNetCoxCV
            The estimator itself.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ElasticNetCoxCV
        >>> df = load_rossi()
        >>> model = ElasticNetCoxCV(alphas=4, cv=2).fit(df[["fin", "prio"]], df[["arrest", "week"]])
        >>> model.deviance_path_.shape
        (4, 2)
        """
        for stale in _LEARNT:  # or a failed fit would leave them under new names
            self.__dict__.pop(stale, None)
        given, x = self._given_alphas(), self._training_features(X)
        limits.require_table_fits("The matrix X", x.shape[0], x.shape[1], "Pass fewer features.")
        count = self.alphas if given is None else len(given)
        limits.require_table_fits("The path", x.shape[1], count, "Pass fewer alphas.")
        table, cols = inputs.read_outcomes(y, None, x.shape[0])
        inputs.require_events(table, cols)
        method = TIE_METHODS[self.ties]
        outcomes = follow_up.learn(table, cols, None, method.exact)[0]
        x = np.array(inputs.dense(x), order="F")
        folds = [] if self.cv is None else cross_validation.folds(self.cv, x, outcomes.rows)

        order, scaling = outcomes.rows.time_order(), self._standardise(x)
        put_in_order(x, order)
        sets, place = RiskSets(outcomes.rows.take(order)), np.argsort(order)
        # Without ties the three likelihoods are one, and Breslow's is the quickest.
        likelihood = TIE_METHODS[self.ties if sets.deaths.max() > 1 else "breslow"].likelihood
        lasso, ridge = self.l1_ratio / scaling.scale, (1 - self.l1_ratio) / scaling.scale**2
        problem = path.PathProblem(likelihood, sets, x, lasso, ridge)
        alphas = self._grid(problem) if given is None else given

        folds = [(place[training], place[held_out]) for training, held_out in folds]
        whole, deviances = cross_validation.solve(problem, alphas, folds, self.n_jobs)
        _warn_unless_converged(alphas, whole.converged)
        best = -1 if deviances is None else deviances.mean(axis=1).argmin()

        log_hazards = _log_hazards(self.ties, sets, product(x, whole.beta[best]))
        self.alphas_, self.alpha_, self.deviance_path_ = alphas, float(alphas[best]), deviances
        self.coef_path_ = (whole.beta / scaling.scale).T
        self.coef_ = self.coef_path_[:, best].copy()
        timeline = Timeline.of(outcomes, sets)
        self._fit = ChosenFit(self.coef_.copy(), scaling.centre, log_hazards, timeline)
        self._single_precision = columns.is_single_precision(table[cols.stop])
        return self

    def _standardise(self, x: Floats) -> Scaling:
        with np.errstate(all="ignore"):
            scaling = standardise(x)
            is_usable = np.isfinite(scaling.scale**2) & np.isfinite(scaling.scale**-2.0)
        if not is_usable.all():
            raise ValueError(
                f"The feature {alerts.shown(self._names[is_usable.argmin()])} has values too large "
                "or too small to be squared. Divide it by a typical value."
            )
        return scaling

    @property
    def _names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", feature_names(self.n_features_in_)))

    @property
    def _baselines(self) -> curves.Baselines:
        check_is_fitted(self)
        fit = self._fit
        at_zero = fit.log_risk(np.zeros((1, len(fit.centre))))[0]
        return curves.Baselines(fit.curves, fit.timeline, [], at_zero, self._single_precision)

    def _subjects(self, X: Any) -> Subjects:
        x = self._features(X)
        return Subjects(self._fit.log_risk(x), np.zeros(len(x), np.intp), None)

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
        >>> from lifelines_pb.sklearn import ElasticNetCoxCV
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> round(ElasticNetCoxCV(alphas=[1], cv=None).fit(X, y).score(X, y), 2)
        0.59
        """
        return self._concordance(self.predict(X), y, sample_weight)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """Each subject's survival curve, at the chosen penalty.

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
        >>> from lifelines_pb.sklearn import ElasticNetCoxCV
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> model = ElasticNetCoxCV(alphas=[1], cv=None).fit(X, y)
        >>> model.predict_survival_function(X)[0]([26, 52]).round(2).tolist()
        [0.86, 0.7]
        """
        return self._curves(self._subjects(X), return_array, survival=True)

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
        >>> from lifelines_pb.sklearn import ElasticNetCoxCV
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> model = ElasticNetCoxCV(alphas=[1], cv=None).fit(X, y)
        >>> model.predict_cumulative_hazard_function(X, return_array=True).shape
        (432, 49)
        """
        return self._curves(self._subjects(X), return_array, survival=False)

    def plot(self, axes: Any = None) -> np.ndarray:
        """Draw the coefficients and the cross-validated deviance against the penalty.

        The first seven features to enter are named. The deviance is drawn above its smallest, with
        one standard error of that difference over the folds.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Two, or one after ``cv=None``. A new figure by default.

        Returns
        -------
        numpy.ndarray
            Of the axes.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ElasticNetCoxCV
        >>> df = load_rossi()
        >>> model = ElasticNetCoxCV(alphas=4, cv=2).fit(df[["fin", "prio"]], df[["arrest", "week"]])
        >>> len(model.plot())
        2
        """
        check_is_fitted(self)
        return path_plot.draw(
            axes, self.alphas_, self.coef_path_, self._names, self.deviance_path_, self.alpha_
        )
