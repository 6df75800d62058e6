"""Several tie methods on one data set, measured against the Poisson-binomial fit."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import covariates, frames, options
from lifelines_pb._data.alerts import listed, warn
from lifelines_pb._likelihoods.efron import with_cox_factor
from lifelines_pb._likelihoods.pb import FixedHazards
from lifelines_pb._models.cox.fitter import ExactPBCoxFitter
from lifelines_pb._results import advice, plots, summary
from lifelines_pb._results.storage import StoredResult
from lifelines_pb._results.summary import Report, formatted, number_format

Methods = Sequence[str] | Mapping[str, Mapping[str, Any]]
DEFAULT_METHODS = ("pb", "efron", "breslow")
_OF_THE_FITTER = {*inspect.signature(ExactPBCoxFitter).parameters, "alpha", "label"} - {
    *inspect.signature(ExactPBCoxFitter.fit).parameters
}


@dataclass(frozen=True, repr=False, eq=False)
class TieComparison(StoredResult):
    r"""Several tie methods on one data set: what `.compare_ties` returns.

    Attributes
    ----------
    fitters : dict
        The fitted `.ExactPBCoxFitter` of each method, by label.
    discrepancy : pandas.Series
        For each method, the largest :math:`\exp|\beta_k - \beta_k^\text{PB}| - 1` over the
        covariates. At 0.05, some hazard ratio is 5% from the PB fit's. It depends on the
        covariates' units.
    apl : pandas.Series
        The log of the accurate partial likelihood: the PB likelihood of each method's
        coefficients, at the PB fit's updated hazards. NaN for a fit with other strata or
        covariates.
    ssh : float
        The mean over event times of the risk set's mean squared chance of failing. It is small
        where approximations are safe.

    Examples
    --------
    >>> from lifelines.datasets import load_larynx
    >>> from lifelines_pb import compare_ties, group_times
    >>> df = load_larynx()
    >>> df["time"] = group_times(df["time"], 2)
    >>> comparison = compare_ties(df, "time", "death")
    >>> comparison.apl.round(2).to_dict(), round(comparison.ssh, 2)
    ({'pb': -98.73, 'efron': -98.74, 'breslow': -99.1}, 0.07)
    >>> comparison.coefficients.loc["Stage_IV"].round(2).to_dict()
    {'pb': 1.62, 'efron': 1.57, 'breslow': 1.28}
    >>> comparison.standard_errors.loc["Stage_IV"].round(2).to_dict()
    {'pb': 0.41, 'efron': 0.42, 'breslow': 0.42}
    """

    fitters: dict[str, ExactPBCoxFitter]
    discrepancy: pd.Series
    apl: pd.Series
    ssh: float

    @property
    def coefficients(self) -> pd.DataFrame:
        """A DataFrame with a row for each covariate and a column for each method."""
        return pd.DataFrame({label: fit.params_ for label, fit in self.fitters.items()})

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The standard errors of `coefficients`, laid out like them."""
        return pd.DataFrame({label: fit.standard_errors_ for label, fit in self.fitters.items()})

    def _report(self, decimals: int = 4) -> Report:
        write, errors = number_format(decimals), self.standard_errors
        side_by_side = self.coefficients.map(write) + " (" + errors.map(write) + ")"
        measures = pd.DataFrame({"discrepancy from PB": self.discrepancy, "log APL": self.apl})
        results = next(iter(self.fitters.values()))._results
        header = [*summary.tie_lines(results), ("SSH", write(self.ssh))]
        tables = [side_by_side.rename_axis("coef (se)"), formatted(measures, decimals)]
        return Report("Comparison of tie methods", header, tables, [])

    def __repr__(self) -> str:
        return repr(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()

    def print_summary(self, decimals: int = 4, style: str | None = None) -> None:
        """Print the coefficients side by side, and each method's distance from the PB fit.

        Parameters
        ----------
        decimals : int, default 4
            The digits after the point.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and text elsewhere.

        Examples
        --------
        >>> from lifelines.datasets import load_larynx
        >>> from lifelines_pb import compare_ties, group_times
        >>> df = load_larynx()
        >>> df["time"] = group_times(df["time"], 2)
        >>> comparison = compare_ties(df, "time", "death")
        >>> comparison.print_summary(decimals=2, style="ascii")
        Comparison of tie methods
        ...
                discrepancy from PB log APL
        pb                     0.00  -98.73
        efron                  0.04  -98.74
        breslow                0.40  -99.10
        """
        self._report(decimals).show(style)

    def plot(self, ax: Any = None, *, hazard_ratios: bool = False) -> Any:
        """Draw a forest plot of each method's coefficients and confidence intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure by default.
        hazard_ratios : bool, default False
            Show hazard ratios, on a log axis, in place of their logarithms.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from lifelines.datasets import load_larynx
        >>> from lifelines_pb import compare_ties, group_times
        >>> df = load_larynx()
        >>> df["time"] = group_times(df["time"], 2)
        >>> comparison = compare_ties(df, "time", "death")
        >>> comparison.plot().get_xlabel()
        'log hazard ratio (95% CI)'
        """
        names, methods = self.coefficients.index, len(self.fitters)
        if is_ours := ax is None:
            ax = plots.new_axes(max(plots.forest_height(len(names), methods), 1 + 0.22 * methods))
        groups = []
        for k, fitter in enumerate(self.fitters.values()):
            ends = plots.intervals(fitter._results, fitter.alpha, hazard_ratios).reindex(names)
            place = np.arange(len(names)) + (k - (methods - 1) / 2) / (methods + 1)
            groups.append(plots.Bars(place, ends.to_numpy(), {"fmt": plots.marker(k), "ms": 4}))
        handles = plots.forest(ax, names, groups, "hazard ratio", fitter.alpha, hazard_ratios)
        plots.plain_legend(ax, handles, list(self.fitters), **plots.legend_place(is_ours))
        if is_ours:
            plots.make_room(ax)
        return ax


def fitter_arguments(methods: Methods) -> dict[str, dict[str, Any]]:
    """Each label with its arguments of `ExactPBCoxFitter`, which have been checked."""
    if isinstance(methods, Mapping):
        arguments = {label: dict(settings) for label, settings in methods.items()}
    else:
        names = [methods] if isinstance(methods, str) else methods
        arguments = {name: {"ties": name} for name in names}
    if not arguments:
        raise ValueError("methods is empty. Name at least one, such as ('pb', 'efron').")
    for settings in arguments.values():
        ExactPBCoxFitter(**settings)
    return arguments


def _strata_and_covariates(fitter: ExactPBCoxFitter) -> tuple[set[Hashable], list[Hashable]]:
    return set(fitter._results.cols.strata), fitter._results.covariates.names


def columns_in_use(
    outcomes: list[Hashable], methods: Methods, fit_arguments: dict[str, Any]
) -> list[Hashable] | None:
    """Those that any of the fits may read, for `frames.enter`."""
    named = [value for name, value in fit_arguments.items() if name.endswith("_col")]
    for settings in [fit_arguments, *fitter_arguments(methods).values()]:
        named += options.strata_columns(settings.get("strata"))
    return covariates.wanted(fit_arguments.get("formula"), [*outcomes, *named])


def _apl_and_ssh(
    yardstick: ExactPBCoxFitter, fitters: dict[Any, ExactPBCoxFitter], df: pd.DataFrame
) -> tuple[dict[Any, float], float]:
    """Both come from the PB distribution, which needs weights that count subjects."""
    results = yardstick._results
    if not results.sample.weight_type.are_counts:
        return {}, np.nan
    data, beta = results.survival_data(*results.read(df)), results.estimate.beta
    assert results.model.first_stage is not None
    log_hazards, reference = results.baseline.log_hazards, results.model.first_stage.reference
    updated = FixedHazards(data.risk_sets, data.x, log_hazards, beta, reference)
    lone = results.model.cox_times(data)
    likelihood = with_cox_factor(
        data.risk_sets,
        data.x,
        lone,
        lambda sets: FixedHazards(sets, data.x, log_hazards[~lone], beta, reference),
    )
    with advice.translated(results.messages, results.labels):
        apl = {
            label: likelihood.at(fitter.params_.to_numpy() * results.scale).value
            for label, fitter in fitters.items()
        }
        return apl, updated.mean_squared_probability(beta)


def compare_ties(
    df: pd.DataFrame,
    duration_col: Hashable,
    event_col: Hashable = None,
    methods: Methods = DEFAULT_METHODS,
    **fit_arguments: Any,
) -> TieComparison:
    """Fit several tie methods, and measure how far each is from the Poisson-binomial (PB) fit.

    The yardstick is the first PB fit in `methods`, or a separate one if there is none.

    Parameters
    ----------
    df : pandas.DataFrame
        A row for each subject, as for `.ExactPBCoxFitter.fit`.
    duration_col : str
        The column of times to the event or to censoring.
    event_col : str, optional
        The column of events. By default every row is an event.
    methods : sequence of str or mapping, default ("pb", "efron", "breslow")
        Values of ``ties``, or a mapping from labels to arguments of `.ExactPBCoxFitter`, such as
        ``{"calibrated": {"plug_in": "calibrated"}}``.
    **fit_arguments
        Passed to each ``fit``, or to each fitter if they are the constructor's, as ``penalizer``
        is. Under sampling weights the yardstick is the adjusted profile likelihood, which then
        stands in for PB, and the APL and the SSH are NaN.

    Returns
    -------
    `.TieComparison`
        With the fits, their tables and a plot.

    Examples
    --------
    >>> from lifelines.datasets import load_larynx
    >>> from lifelines_pb import compare_ties, group_times
    >>> df = load_larynx()
    >>> df["time"] = group_times(df["time"], 2)
    >>> comparison = compare_ties(df, "time", "death")
    >>> comparison.discrepancy.round(2).to_dict()
    {'pb': 0.0, 'efron': 0.04, 'breslow': 0.4}
    """
    if "ties" in fit_arguments:
        raise TypeError("compare_ties takes no ties=. List them: methods=('pb', 'efron').")
    df = frames.enter(df, columns_in_use([duration_col, event_col], methods, fit_arguments))
    shared = {name: fit_arguments.pop(name) for name in _OF_THE_FITTER if name in fit_arguments}

    def fit(settings: dict[str, Any]) -> ExactPBCoxFitter:
        return ExactPBCoxFitter(**shared | settings).fit(
            df, duration_col, event_col, **fit_arguments
        )

    fitters = {label: fit(settings) for label, settings in fitter_arguments(methods).items()}
    yardstick = next((f for f in fitters.values() if f.ties == "pb"), None)
    yardstick = yardstick or fit({"strata": next(iter(fitters.values())).strata})
    model = _strata_and_covariates(yardstick)
    others = [label for label, fitter in fitters.items() if _strata_and_covariates(fitter) != model]
    if others:
        warn(
            f"The models differ: {listed(others)} has other strata or covariates than the PB fit. "
            "Its discrepancy is over the covariates that both have, and it has no APL. To compare "
            "tie methods alone, pass strata= to compare_ties itself.",
            StatisticalWarning,
        )
    with np.errstate(all="ignore"):
        alike = {label: fitter for label, fitter in fitters.items() if label not in others}
        apl, ssh = _apl_and_ssh(yardstick, alike, df)
        discrepancy = {
            label: np.expm1((fitter.params_ - yardstick.params_).abs().max())
            if len(yardstick.params_)
            else 0.0
            for label, fitter in fitters.items()
        }
    return TieComparison(
        fitters,
        pd.Series(discrepancy, name="discrepancy"),
        pd.Series(apl, list(fitters), float, "apl"),
        ssh,
    )
