"""All use of lifelines' private names. A test fails if lifelines changes one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from lifelines.utils import CensoringType

BASE_ATTRIBUTES = ("_class_name", "_label", "_censoring_type")
"""What `BaseFitter.__init__` sets besides `alpha`. Pickles leave them out."""


def restore_base(fitter: Any, label: str | None, censoring: str | None) -> None:
    BaseFitter.__init__(fitter, alpha=fitter.alpha, label=label)
    if censoring is not None:
        CensoringType.set_censoring_type(fitter, CensoringType(censoring))


class TimeOfFit:
    """Tests of a printed summary set this attribute, as lifelines' own do."""

    _fit: Any
    _results: Any

    @property
    def _time_fit_was_called(self) -> str:
        return self._results.fitted_at

    @_time_fit_was_called.setter
    def _time_fit_was_called(self, time: str) -> None:
        fit: Any = self._fit
        if (parametric := getattr(self, "_parametric", None)) is not None:
            parametric._time_fit_was_called = time
        elif fit is not None:  # and otherwise the first fit would overwrite it
            self._fit = replace(fit, fitted_at=time)


class ScriptAttributes:
    """Private attributes of lifelines' fitters that users' scripts read, with their meaning."""

    _results: Any
    summary: Any

    @property
    def _model(self) -> Any:
        """CoxPHFitter keeps its results in an inner fitter. Here the two are one."""
        return self._results and self

    @property
    def _norm_mean(self) -> pd.Series:
        return pd.Series(self._results.scaling.mean, self._results.index, copy=True)

    @property
    def _norm_std(self) -> pd.Series:
        return pd.Series(self._results.scaling.scale, self._results.index, copy=True)

    @property
    def _n_examples(self) -> int:
        return self._results.sample.rows

    @property
    def _n_unique(self) -> int:
        counts = self._results.subject_counts
        return self._n_examples if counts is None else counts[0]

    @property
    def _ll_null_(self) -> float:
        return self._results.estimate.null_log_likelihood

    _log_likelihood_null = _ll_null_

    @property
    def _concordance_index_(self) -> float:
        return self._results.concordance

    def _compute_p_values(self) -> np.ndarray:
        return self.summary["p"].to_numpy()

    def _compute_z_values(self) -> pd.Series:
        return self.summary["z"]

    @property
    def _central_values(self) -> pd.DataFrame:
        """The median or commonest level of each column of the model, by stratum."""
        results = self._results
        follow_up, cols, central = results.follow_up, results.cols, {}
        rows = follow_up.rows
        stratum = np.zeros(len(rows.stop)) if rows.stratum is None else rows.stratum
        outcomes = {
            cols.stop: follow_up.stop,
            cols.event: rows.event,
            cols.weight: rows.weight * follow_up.weight_unit,
        }
        if rows.entry is not None:
            outcomes[cols.entry] = follow_up.times[rows.entry]
        for name, values in outcomes.items():
            if name is not None:
                medians = pd.Series(values).groupby(stratum).median().to_numpy()
                central[name] = medians.astype(int) if name == cols.event else medians
        for (name, column), middles in zip(results.covariates.schema.items(), results.typical):
            medians = middles.mean(axis=1)  # of the two middle values
            if column.kind in ("integer", "boolean") and np.isfinite(medians).all():
                medians = medians.astype(int).astype(bool if column.kind == "boolean" else int)
            central[name] = [column.label(median) for median in medians]
        if results.covariates.offset is not None:
            central.setdefault(results.covariates.offset, results.scaling.offset)
        index = pd.Index(follow_up.strata).set_names(cols.strata) if cols.strata else ["baseline"]
        return pd.DataFrame(central, index)
