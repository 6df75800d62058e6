"""The residuals and model checks that both fitters have, under lifelines' names."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError

from lifelines_pb._data import options
from lifelines_pb._data.alerts import listed
from lifelines_pb._models.cox import assumptions, diagnostics
from lifelines_pb._models.cox.base import ExactFitter, of_the_fit


class DiagnosticMethods(ExactFitter):
    @of_the_fit
    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Residuals of the fitted likelihood. :doc:`/method` defines them.

        Parameters
        ----------
        training_dataframe : pandas.DataFrame
            The training data, in any order of rows.
        kind : str
            ``"martingale"`` and ``"deviance"`` give one number for each row, beside its time and
            event. ``"score"`` and ``"delta_beta"`` give a column for each covariate, and include
            the row's weight. ``"schoenfeld"`` and ``"scaled_schoenfeld"`` give a column for each
            covariate and a row for each event.

        Returns
        -------
        pandas.DataFrame
            In order of time, under the labels of the rows.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.compute_residuals(df, "martingale")[:2].round(3)
             week  arrest  martingale
        313   1.0    True       0.998
        100   2.0    True       0.999
        """
        return diagnostics.residuals(self._results, training_dataframe, kind)

    @of_the_fit
    def check_assumptions(
        self,
        training_df: pd.DataFrame,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        plot_n_bootstraps: int = 15,
        columns: list[Hashable] | None = None,
        raise_on_fail: bool = False,
    ) -> list[list[Any]]:
        """Test each covariate for proportional hazards, and print the findings.

        This is Grambsch and Therneau's approximate test of a trend in the scaled Schoenfeld
        residuals, against ranks and Kaplan-Meier times. `proportional_hazards_test` returns the
        score test, as a table.

        Parameters
        ----------
        training_df : pandas.DataFrame
            The training data, in any order of rows.
        advice : bool, default True
            Print what to try for each covariate that fails.
        show_plots : bool, default False
            Plot the residuals against time, for each covariate that is checked.
        p_value_threshold : float, default 0.01
            A covariate fails if either of its p-values is at most this.
        plot_n_bootstraps : int, default 15
            How many bootstrap copies of the residuals' mean to draw.
        columns : list, optional
            The covariates or terms to check. All by default.
        raise_on_fail : bool, default False
            Raise lifelines' `ProportionalHazardAssumptionError` if a covariate fails.

        Returns
        -------
        list of list of matplotlib.axes.Axes
            Two axes for each covariate that was plotted.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> axes = model.check_assumptions(df, columns=["fin", "prio"])
        Proportional hazard assumption looks okay.
        For R's current test (cox.zph), by term and overall: proportional_hazards_test(df).
        """
        chosen = None if columns is None else options.as_names(columns)
        lines = plot_n_bootstraps if show_plots else None
        axes, failing = assumptions.check(
            self._results, training_df, chosen, p_value_threshold, advice, lines
        )
        if failing and raise_on_fail:
            raise ProportionalHazardAssumptionError(f"Not proportional: {listed(failing)}.")
        return axes

    @of_the_fit
    def compute_followup_hazard_ratios(
        self, training_df: pd.DataFrame, followup_times: Iterable[float]
    ) -> pd.DataFrame:
        """The hazard ratios of the same model, had follow-up ended at each of some times.

        Parameters
        ----------
        training_df : pandas.DataFrame
            The training data, in any order of rows.
        followup_times : array-like
            Times between the first event and the longest duration. Each takes one fit.

        Returns
        -------
        pandas.DataFrame
            A row for each time, a column for each covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.compute_followup_hazard_ratios(df, [26, 52]).round(2)
        covariate   fin   age  prio
        26.0       0.67  0.99  1.13
        52.0       0.71  0.94  1.10
        """
        return diagnostics.followup_hazard_ratios(self._results, training_df, followup_times)
