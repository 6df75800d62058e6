"""The public fitter of Fine and Gray's model. It is a view of the results of its last fit."""

from collections.abc import Hashable
from typing import Any, Self, cast

import pandas as pd

from lifelines_pb._data import options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._likelihoods.table import TIE_METHODS
from lifelines_pb._models.fine_gray.model import TIES
from lifelines_pb._models.fine_gray.results import FineGrayResults, fit, incidences, intervals
from lifelines_pb._results import summary
from lifelines_pb._results.fitter import Fitter, guarded
from lifelines_pb._results.storage import Format
from lifelines_pb._results.summary import Lines, column_line, count


@guarded
class FineGrayFitter(Fitter):
    """Fine and Gray's model of one cause's cumulative incidence, for tied or untied times.

    A covariate with a positive coefficient raises that incidence at every time. The hazard ratios
    are those of the subdistribution hazard, in which a subject who has failed of another cause
    stays at risk. The errors are robust, and allow for estimating the censoring curve.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have the level 1 - ``alpha``.
    penalizer : float or array-like, default 0.0
        The strength of a ridge penalty on the standardised coefficients, on lifelines' scale: one
        number, or one for each entry of `params_`.
    ties : {"adjusted-profile", "efron", "breslow"}, default "adjusted-profile"
        The default suits any grid of times. "efron" and "breslow" give the estimates of R's
        ``finegray`` and ``coxph``, which are too near 0 on a coarse grid. Without ties all three
        are cmprsk's ``crr``.

    See Also
    --------
    ExactPBCompetingRisksFitter : The hazards of all causes, among those still at risk.

    Notes
    -----
    Censoring must not depend on the covariates, except through the strata. :doc:`/competing-risks`
    says which model answers which question.

    Examples
    --------
    >>> import pandas as pd
    >>> from lifelines_pb import FineGrayFitter
    >>> df = pd.DataFrame({
    ...     "year": [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3],
    ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "lost", "paid", 0, "lost", 0, 0],
    ...     "rate": [9, 4, 6, 7, 5, 8, 5, 3, 6, 4, 7, 3],
    ... })
    >>> model = FineGrayFitter().fit(df, "year", "end", cause="lost")
    >>> model.summary[["coef", "exp(coef)", "se(coef)", "p"]].round(2)
               coef  exp(coef)  se(coef)     p
    covariate
    rate       0.42       1.53      0.22  0.06
    """

    _format = Format(FineGrayResults)
    _likelihood_title = "log pseudo-likelihood"

    def __init__(
        self, alpha: float = 0.05, penalizer: Any = 0.0, ties: str = "adjusted-profile"
    ) -> None:
        options.require_choice("ties", ties, TIES)
        super().__init__(alpha=alpha)
        self.penalizer, self.ties = penalizer, ties

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable,
        cause: Any,
        censored: Any = 0,
        formula: str | None = None,
        strata: list[Hashable] | Hashable = None,
        weights_col: Hashable = None,
        cluster_col: Hashable = None,
        *,
        weight_type: str | None = None,
        entry_col: None = None,
    ) -> Self:
        """Fit one cause, with all others competing. If the fit fails, the fitter stays as it was.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each subject, followed from time 0.
        duration_col : label
            The time of the event, or of censoring.
        event_col : label
            The cause of each event, as labels of any kind.
        cause : label
            The one whose incidence is modelled.
        censored : label, default 0
            The label in ``event_col`` that means no event. NaN stands for the missing and
            blank cells, which are otherwise an error. None says that no row is censored.
        formula : str, optional
            By default, every column that no argument names is a covariate.
        strata : label or list of labels, optional
            Columns whose groups have a baseline and a censoring curve of their own.
        weights_col : label, optional
            Positive weights.
        cluster_col : label, optional
            Groups of dependent rows.
        weight_type : {"frequency", "sampling"}, optional
            What the weights mean: counts of identical subjects, or survey or propensity weights.
            By default whole numbers are counts and others are sampling weights. ``"efron"`` and
            ``"breslow"`` then take both as R does, with a warning: R's ``finegray`` leaves them out
            of the censoring curve.
        entry_col : None
            Late entry is not supported, and naming a column is an error.

        Returns
        -------
        FineGrayFitter
            The fitter itself.

        Examples
        --------
        >>> import pandas as pd
        >>> from lifelines_pb import FineGrayFitter
        >>> df = pd.DataFrame({
        ...     "year": [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3],
        ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "lost", "paid", 0, "lost", 0, 0],
        ...     "rate": [9, 4, 6, 7, 5, 8, 5, 3, 6, 4, 7, 3],
        ... })
        >>> model = FineGrayFitter().fit(df, "year", "end", cause="lost")
        >>> model.hazard_ratios_.round(2).to_dict()
        {'rate': 1.53}
        """
        if entry_col is not None:
            raise ValueError(
                f"FineGrayFitter does not support late entry (entry_col={shown(entry_col)}): its "
                "weights need every subject followed from time 0, and ignoring the entry times "
                "would bias the fit. Use ExactPBCompetingRisksFitter, which takes entry_col and "
                "predicts the same incidences from cause-specific hazards."
            )
        strata = options.strata_columns(strata)
        cols = ColumnNames(duration_col, event_col, None, weights_col, cluster_col, None, strata)
        self._fit = fit(self, df, cols, formula, weight_type, cause, censored)
        return self

    @property
    def _results(self) -> FineGrayResults:
        return cast(FineGrayResults, super()._results)

    def _describe(self) -> str:
        results = self._results
        return (
            f"fitted with {count(results.sample.observations)} total observations, "
            f"{count(results.sample.censored - results.competing)} right-censored observations"
        )

    def _header(self) -> Lines:
        results = self._results
        cols, ties = results.cols, results.model.ties
        return [
            ("model", f"subdistribution hazard of {shown(results.cause)}"),
            column_line("duration col", cols.stop),
            column_line("event col", cols.event),
            column_line("censored label", results.censored_label),
            *summary.weight_lines(results),
            column_line("cluster col", cols.cluster),
            *summary.group_lines(results),
            ("number of observations", count(results.sample.observations)),
            ("number of competing events", count(results.competing)),
            *summary.tie_lines(results),
            ("tie method", f"{TIE_METHODS[ties].title} (ties={ties!r})"),
            ("robust variance", True),
            summary.penalizer_line(results),
        ]

    def _footer(self, decimals: int) -> Lines:
        return summary.robust_wald_lines(self._results, decimals)

    def predict_cumulative_incidence(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The probability of having failed from the cause by each time, with the others competing.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        times : array-like, optional
            By default, the distinct durations of the training data.

        Returns
        -------
        pandas.DataFrame
            Step functions: a row for each time, a column for each subject.

        Examples
        --------
        >>> import pandas as pd
        >>> from lifelines_pb import FineGrayFitter
        >>> df = pd.DataFrame({
        ...     "year": [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3],
        ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "lost", "paid", 0, "lost", 0, 0],
        ...     "rate": [9, 4, 6, 7, 5, 8, 5, 3, 6, 4, 7, 3],
        ... })
        >>> model = FineGrayFitter().fit(df, "year", "end", cause="lost")
        >>> model.predict_cumulative_incidence(df[:2], times=[3]).round(2)
               0     1
        3.0  0.9  0.24
        """
        return incidences(self._results, X, times)

    def predict_incidence_intervals(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The cause's cumulative incidence, with pointwise intervals at the level 1 - ``alpha``.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        times : array-like, optional
            By default, the distinct durations of the training data.

        Returns
        -------
        pandas.DataFrame
            A row for each subject and time, with the columns row (the subject's label in ``X``),
            time, incidence, se, lower, upper and extrapolated, which is true past the end of
            follow-up.

        Examples
        --------
        >>> import pandas as pd
        >>> from lifelines_pb import FineGrayFitter
        >>> df = pd.DataFrame({
        ...     "year": [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3],
        ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "lost", "paid", 0, "lost", 0, 0],
        ...     "rate": [9, 4, 6, 7, 5, 8, 5, 3, 6, 4, 7, 3],
        ... })
        >>> model = FineGrayFitter().fit(df, "year", "end", cause="lost")
        >>> model.predict_incidence_intervals(df[:1], times=[3]).round(2)
           row  time  incidence    se  lower  upper  extrapolated
        0    0   3.0        0.9  0.18   0.39    1.0         False
        """
        return intervals(self._results, X, times, self.alpha)
