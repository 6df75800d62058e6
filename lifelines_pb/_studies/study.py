"""Monte Carlo studies of the tie methods, in one process or on any executor."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy.special import ndtri
from tqdm.auto import tqdm

from lifelines_pb._data import alerts
from lifelines_pb._models.cox.fitter import ExactPBCoxFitter
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.plots import marker, plain_legend
from lifelines_pb._results.storage import StoredResult
from lifelines_pb._studies.comparison import Methods, fitter_arguments
from lifelines_pb._studies.sampling import check_design, require_count, simulate

_BATCH = 25
_COLUMNS = ["beta", "sigma_x", "width", "n", "ties"]
_MEASURES = ["bias", "rmse", "sd", "coverage", "mean_se", "failed"]


class _Cell(NamedTuple):
    beta: float
    sigma_x: float
    width: float
    n: int


class _Batch(NamedTuple):
    cell: _Cell
    replicates: range
    seed: int
    methods: list[dict[str, Any]]


def _fit(sample: pd.DataFrame, arguments: dict[str, Any]) -> tuple[float, float]:
    """The estimate and its standard error, or NaN if the fit has no answer."""
    if not sample["E"].any():
        return np.nan, np.nan
    try:
        with alerts.collected() as categories:
            results = ExactPBCoxFitter(**arguments).fit(sample, "T", "E")._results
    except ConvergenceError:
        return np.nan, np.nan
    if ConvergenceWarning in categories:
        return np.nan, np.nan
    return results.coefficients[0], results.standard_errors[0]


def _run(batch: _Batch) -> Floats:
    """(replicates, methods, 2)"""
    beta, sigma_x, width, n = batch.cell
    # The cell's of_method values are in the seed, so its samples do not depend on the other cells.
    identity = np.array(batch.cell, dtype="<f8").view("<u4").tolist()
    results = []
    for replicate in batch.replicates:
        seed = np.random.SeedSequence(batch.seed, spawn_key=(*identity, replicate))
        sample = simulate(n, beta, sigma_x, width, seed)
        results.append([_fit(sample, arguments) for arguments in batch.methods])
    return np.array(results)


def _finished(batches: list[_Batch], executor: Any) -> Iterator[tuple[int, Floats]]:
    if executor is None:
        yield from enumerate(map(_run, batches))
        return
    if hasattr(
        executor, "get_executor"
    ):  # a Dask client, whose of_method futures are of another kind
        executor = executor.get_executor()
    futures = {}
    try:
        for k, batch in enumerate(batches):
            futures[executor.submit(_run, batch)] = k
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _measures(results: Floats, beta: float, alpha: float) -> list[float]:
    fitted = results[~np.isnan(results[:, 0])]
    failed = len(results) - len(fitted)
    if len(fitted) == 0:
        return [np.nan] * 5 + [failed]
    error, standard_error = fitted[:, 0] - beta, fitted[:, 1]
    return [
        error.mean(),
        np.sqrt(np.mean(error**2)),
        error.std(ddof=1) if len(error) > 1 else np.nan,
        np.mean(np.abs(error) <= -ndtri(alpha / 2) * standard_error),
        standard_error.mean(),
        failed,
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Study(StoredResult):
    """A Monte Carlo study of the tie methods: what `.run_study` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each design (``beta``, ``sigma_x``, ``width``, ``n``) and method (``ties``).
        The estimates' ``bias``, ``rmse``, ``sd`` and ``mean_se`` are in the units of beta.
        ``coverage`` is the share of Wald intervals that hold it. ``failed`` counts the samples
        with no events or no convergence, which the other columns leave out.

    Examples
    --------
    >>> from lifelines_pb import simulation
    >>> study = simulation.run_study(n=100, beta=1, sigma_x=1.5, width=0.2, replicates=5)
    >>> study.table[["ties", "failed"]]
          ties  failed
    0  breslow       0
    1    efron       0
    2       pb       0
    """

    table: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.table)

    def plot(self) -> Any:
        """Draw bias, RMSE and coverage against the sample size.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            A new figure's panels: a row of three for each combination of beta, sigma_x and width.

        Examples
        --------
        >>> from lifelines_pb import simulation
        >>> study = simulation.run_study(n=100, beta=1, sigma_x=1.5, width=0.2, replicates=5)
        >>> study.plot().shape
        (1, 3)
        """
        from matplotlib import pyplot

        designs = self.table.groupby(_COLUMNS[:3], sort=False)
        size = (11, 0.9 + 2.4 * len(designs))
        _, axes = pyplot.subplots(
            len(designs), 3, figsize=size, squeeze=False, layout="constrained"
        )
        labels = list(self.table["ties"].unique())
        for row, ((beta, sigma_x, width), table) in zip(axes, designs):
            unit, per = (abs(beta), "relative ") if beta else (1, "")
            for k, label in enumerate(labels):
                of_method = table[table["ties"] == label].sort_values("n")
                heights = [
                    of_method["bias"].abs() / unit,
                    of_method["rmse"] / unit,
                    of_method["coverage"],
                ]
                for ax, height in zip(row, heights):
                    ax.plot(of_method["n"], height, marker(k) + "-", markersize=4)
            row[2].axhline(0.95, color="k", linestyle="--", linewidth=1)
            titles = (
                f"size of {per}bias",
                f"{per}root mean\nsquared error",
                "coverage of 95% interval",
            )
            for ax, title in zip(row, titles):
                ax.set(xscale="log", xlabel="sample size", ylabel=title)
                ax.set_xticks(table["n"].unique(), map(str, table["n"].unique()))
                ax.minorticks_off()
            row[0].set_ylim(bottom=0)
            row[1].set_ylim(bottom=0)
            row[1].set_title(
                f"coefficient {beta:g}, covariate SD {sigma_x:g}, grid width {width:g}"
            )
        lines = list(axes[0, 0].lines)
        plain_legend(axes[0, 0].figure, lines, labels, loc="outside lower center", ncols=4)
        return axes


def run_study(
    n: Iterable[int] | int,
    beta: Iterable[float] | float,
    sigma_x: Iterable[float] | float,
    width: Iterable[float] | float,
    methods: Methods = ("breslow", "efron", "pb"),
    replicates: int = 1000,
    seed: int = 0,
    executor: Executor | None = None,
) -> Study:
    """Fit every method to the same samples from `simulate`, for every combination of settings.

    Parameters
    ----------
    n : int or list of int
        The numbers of subjects.
    beta : float or list of float
        The true log hazard ratios.
    sigma_x : float or list of float
        The covariate's standard deviations.
    width : float or list of float
        The widths of the grid.
    methods : sequence of str or mapping, default ("breslow", "efron", "pb")
        Values of ``ties``, or a mapping from labels to arguments of `.ExactPBCoxFitter`, such as
        ``{"calibrated": {"plug_in": "calibrated"}}``.
    replicates : int, default 1000
        The number of samples for each combination.
    seed : int, default 0
        The table depends on it alone, and never on the executor.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the fits, such as a ``ProcessPoolExecutor``. By default, in this process.

    Returns
    -------
    `.Study`
        With a table and a plot.

    Examples
    --------
    >>> from lifelines_pb import simulation
    >>> study = simulation.run_study(n=100, beta=1, sigma_x=1.5, width=0.2, replicates=5)
    >>> study.table.set_index("ties")["bias"].round(2).to_dict()
    {'breslow': -0.26, 'efron': -0.13, 'pb': -0.09}
    """
    arguments = fitter_arguments(methods)
    require_count("replicates", replicates)
    settings = [list(v) if isinstance(v, Iterable) else [v] for v in (beta, sigma_x, width, n)]
    cells = list(dict.fromkeys(itertools.starmap(_Cell, itertools.product(*settings))))
    if not cells:
        raise ValueError("n, beta, sigma_x and width each need at least one value.")
    for cell in cells:
        check_design(**cell._asdict())
    entropy: Any = np.random.SeedSequence(seed).entropy
    starts = range(0, replicates, _BATCH)
    batches = [
        _Batch(cell, range(start, min(start + _BATCH, replicates)), entropy, [*arguments.values()])
        for cell in cells
        for start in starts
    ]
    results = {}
    with tqdm(total=len(cells) * replicates, desc="samples") as progress:
        for k, result in _finished(batches, executor):
            results[k] = result
            progress.update(len(result))
    in_order = np.concatenate([results[k] for k in range(len(batches))])
    rows = [
        [*cell, label, *_measures(estimates[:, k], cell.beta, given.get("alpha", 0.05))]
        for cell, estimates in zip(cells, np.split(in_order, len(cells)))
        for k, (label, given) in enumerate(arguments.items())
    ]
    return Study(pd.DataFrame(rows, columns=_COLUMNS + _MEASURES))
