"""All use of lifelines' private names. A test fails if lifelines changes one."""

from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from lifelines.utils import CensoringType

from lifelines_pb._fitters import summary

BASE_ATTRIBUTES = ("_class_name", "_label", "_censoring_type")
"""What `BaseFitter.__init__` sets besides `alpha`. Pickles leave them out."""


def restore_base(fitter: Any, label: str | None, censoring: str | None) -> None:
    BaseFitter.__init__(fitter, alpha=fitter.alpha, label=label)
    if censoring is not None:
        CensoringType.set_censoring_type(fitter, CensoringType(censoring))


class TimeOfFit:
    """Tests of a printed summary set this attribute, as lifelines' own do."""

    _fit: Any
    _record: Any

    @property
    def _time_fit_was_called(self) -> str:
        return self._record.fitted_at

    @_time_fit_was_called.setter
    def _time_fit_was_called(self, time: str) -> None:
        fit: Any = self._fit
        if (parametric := getattr(self, "_parametric", None)) is not None:
            parametric._time_fit_was_called = time
        elif fit is not None:  # and otherwise the first fit would overwrite it
            changed = replace if is_dataclass(type(fit)) else type(fit)._replace
            self._fit = changed(fit, fitted_at=time)


class ScriptAttributes(TimeOfFit):
    """Private attributes of lifelines' fitters that users' scripts read, with their meaning."""

    _record: Any
    summary: Any

    @property
    def _model(self) -> Any:
        """CoxPHFitter keeps its results in an inner fitter. Here the two are one."""
        return self._record and self

    @property
    def _norm_mean(self) -> pd.Series:
        return pd.Series(
            self._record.scaling.mean[self._record.estimated],
            summary.covariate_index(self._record),
            copy=True,
        )

    @property
    def _norm_std(self) -> pd.Series:
        return pd.Series(
            self._record.scaling.scale[self._record.estimated],
            summary.covariate_index(self._record),
            copy=True,
        )

    @property
    def _n_examples(self) -> int:
        return len(self._record.index)

    @property
    def _n_unique(self) -> int:
        subjects = self._record.subjects
        return self._n_examples if subjects is None else subjects.nunique()

    @property
    def _ll_null_(self) -> float:
        return self._record.estimate.null_log_likelihood

    _log_likelihood_null = _ll_null_

    @property
    def _concordance_index_(self) -> float:
        return self._record.concordance

    def _compute_p_values(self) -> np.ndarray:
        return self.summary["p"].to_numpy()

    def _compute_z_values(self) -> pd.Series:
        return self.summary["z"]

    @property
    def _central_values(self) -> pd.DataFrame:
        """The median or commonest level of each column of the model, by stratum."""
        record = self._record
        data, roles, central = record.follow_up, record.roles, {}
        rows = data.rows
        stratum = np.zeros(len(rows.stop)) if rows.stratum is None else rows.stratum
        outcomes = {
            roles.stop: data.stop,
            roles.event: rows.event,
            roles.weight: rows.weight * data.weight_unit,
        }
        if rows.entry is not None:
            outcomes[roles.entry] = data.times[rows.entry]
        for name, values in outcomes.items():
            if name is not None:
                medians = pd.Series(values).groupby(stratum).median().to_numpy()
                central[name] = medians.astype(int) if name == roles.event else medians
        for (name, own), middles in zip(record.covariates.schema.items(), record.typical):
            medians = middles.mean(axis=1)
            if own.kind in ("integer", "boolean") and np.isfinite(medians).all():
                medians = medians.astype(int).astype(bool if own.kind == "boolean" else int)
            central[name] = [own.label(median) for median in medians]
        if record.covariates.offset is not None:
            central.setdefault(record.covariates.offset, record.scaling.mean[-1])
        index = pd.Index(data.strata).set_names(roles.strata) if roles.strata else ["baseline"]
        return pd.DataFrame(central, index)
