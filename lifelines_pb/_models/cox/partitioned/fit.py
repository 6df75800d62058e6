"""A Cox fit to a Dask DataFrame, from its arguments to results that hold no rows."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, covariates, formula, frames, options
from lifelines_pb._data.follow_up import WEIGHT_TYPES, ColumnNames
from lifelines_pb._inference.covariance import Estimate, missing_from_sandwich
from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.table import TIE_METHODS
from lifelines_pb._models.cox.advice import warn_if_unsuited
from lifelines_pb._models.cox.model import CoxModel
from lifelines_pb._models.cox.partitioned import groups, survey
from lifelines_pb._models.cox.partitioned.likelihood import (
    Partitioned,
    Pass,
    Source,
    likelihood_of,
)
from lifelines_pb._models.cox.partitioned.passes import Partitions, stacked
from lifelines_pb._models.cox.partitioned.sums import Census, CountedRiskSets, Reader, added
from lifelines_pb._models.cox.partitioned.survey import Survey, Surveyor
from lifelines_pb._models.cox.results import (
    CoxArguments,
    CoxResults,
    StartsAndStops,
    check_settings,
    model_of,
)
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._optimize import identifiability
from lifelines_pb._optimize.newton import Controls, Optimum
from lifelines_pb._results import advice, pipeline
from lifelines_pb._results.pipeline import Reading
from lifelines_pb._results.progress import reporting
from lifelines_pb._results.results import Messages, Sample, Timeline
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType, scaling_of

TIES = ("adjusted-profile", "efron", "breslow", "prentice-gloeckler")
MOST_MEANS = 2_000_000
"""Event times times covariates. A pass holds several such tables for each partition at work."""
_MOST_SEARCHES = 4
_MESSAGES = Messages(out_of_steps=CoxResults.messages.out_of_steps)
"""Without the remedies that a Dask DataFrame cannot take: Firth's penalty and other plug-ins."""


def _refuse_unsupported(fitter: Any, asked: CoxArguments) -> None:
    if fitter.ties not in TIES:
        reason = "its factor for a tie is no function of a few sums over the partitions"
        if fitter.ties == "pb":
            reason += ", and in data this large the default's bias would be many standard errors"
        raise ValueError(
            f"ties={fitter.ties!r} cannot fit a Dask DataFrame: {reason}. Use "
            'ties="adjusted-profile".'
        )
    if fitter.firth:
        raise ValueError(
            "firth=True cannot fit a Dask DataFrame: its penalty needs the rows in memory. Leave "
            "it out. A penalizer also keeps the estimates finite."
        )
    if asked.time_effects:
        raise ValueError(
            "time_effects cannot fit a Dask DataFrame. Split the rows in time, compute the "
            "effect as a column of those start-stop rows, and name that column in the formula."
        )


def _wanted(df: Any, cols: ColumnNames, asked: CoxArguments) -> list[Hashable]:
    """The columns to read. What their names alone show to be wrong is refused before any pass."""
    terms, names = asked.request.formula, list(df.columns)
    taken = [*cols.taken, *([] if asked.offset_col is None else [asked.offset_col])]
    empty = frames.enter(df._meta)
    for name in [*taken, *(terms if isinstance(terms, (list, pd.Index)) else [])]:
        columns.find(empty, name)
    if isinstance(terms, str):
        survey.refuse_stateful_terms(terms, names)
        return [*taken, *(use.column for f in formula.factors_of(terms, names) for use in f.uses)]
    return covariates.wanted(terms, taken) or [*taken, *names]


def _read_table(found: Survey, cols: ColumnNames, asked: CoxArguments, exact: bool) -> Reading:
    """The survey's table has no whole clusters or subjects, so it is read without them."""
    table, request = found.table, asked.request._replace(exact=exact)
    if request.formula is None:
        taken = [*cols.taken, asked.offset_col]
        request = request._replace(formula=[name for name in table.columns if name not in taken])
    if exact and cols.weight is not None and request.weight_type is None:
        # Named, so that any doubt of these weights is raised from the whole frame's.
        is_whole = Surveyor(cols, None, None).read(table).weight_type.are_counts
        request = request._replace(weight_type="frequency" if is_whole else "sampling")
    alone = cols._replace(cluster=None, subject=None)
    reading = pipeline.read(table, alone, request, asked.offset_col)
    if cols.cluster is None and not reading.data.weight_type.are_counts:
        cols = cols._replace(cluster=cols.subject)
    return reading._replace(cols=cols, robust=reading.robust or cols.cluster is not None)


def _start(model: CoxModel, table: SurvivalData) -> Floats:
    """The table's estimate, in the covariates' own units. It saves about two passes.

    A rare level may have no events there, so a weak prior keeps the log hazard ratio over each
    column's range to about 2.
    """
    prior = np.maximum(np.ptp(table.x, axis=0) / 2, 1) ** 2 / table.risk_sets.rows
    model = replace(model, penalizer=model.penalizer + prior, l1_ratio=0.0)
    return model.maximise(table, Controls(precision=1e-4)).beta / table.scaling.scale


def _reader(found: Survey, reading: Reading) -> Reader:
    """With the covariates in their own units, since their scales are not known yet."""
    table, rows, sets = reading.data, reading.follow_up, reading.data.risk_sets
    is_rescaled = table.weight_type is WeightType.SAMPLING
    return Reader(
        reading.cols,
        reading.covariates,
        rows.times,
        rows.strata,
        (sets.time_stratum, sets.time_rank),
        table.weight_type,
        float(found.weight[1] / found.rows[1]) if is_rescaled else 1.0,
        float(found.offset / found.rows.sum()),
        table.scaling.centre,
        np.ones(table.x.shape[1]),
    )


def _census(
    partitions: Partitions, reader: Reader, found: Survey, table: SurvivalData, start: Floats
) -> Source:
    census = partitions.total("counts and scales", partial(Census.of, reader, start), added)
    rows = int(found.rows.sum())
    scaling, is_constant = scaling_of(reader.centre, rows, census.x, census.squared_x)
    scaling, inverse = scaling._replace(offset=reader.offset), ~is_constant / scaling.scale
    mean_weight = found.squared_weight / found.weight.sum() / reader.weight_unit
    sets = CountedRiskSets(table.risk_sets.survival_rows, census, rows, mean_weight)
    data = SurvivalData(
        risk_sets=sets, x=table.x[:0], scaling=scaling, weight_type=table.weight_type
    )
    sums = census.at_start
    for group in (sums.survivors, sums.failures):
        group.means[:] *= inverse
    reader = replace(reader, inverse_scale=inverse)
    return Source(partitions, reader, data, census.at_zero, start * scaling.scale, sums)


def _table_information(model: CoxModel, table: SurvivalData) -> Floats | None:
    """At 0. None unless the table identifies every coefficient, and the whole frame with it."""
    size = len(model.penalizer)
    try:
        return replace(model, penalizer=np.zeros(size)).identified_information(
            table, model.approximation(table).at(np.zeros(size))
        )
    except identifiability.Unidentified:
        return None


def _identified_information(source: Source, model: CoxModel, table: SurvivalData) -> Floats:
    """Roughly that at 0, against which a diverging coefficient shows. Raises `Unidentified`."""
    if (information := _table_information(model, table)) is not None:
        scale = table.scaling.scale / source.data.scaling.scale
        events = source.data.risk_sets.deaths.sum() / table.risk_sets.deaths.sum()
        return events * information * np.outer(scale, scale)
    # Any coefficients show a flat direction, and those of the start have a forecast.
    found = likelihood_of(source, replace(model, ties="breslow")).at(source.beta)
    identifiability.require_identified(
        found.information(),
        found.sums.second_moment,
        model.penalizer == 0,
        lambda: source.reader.inverse_scale > 0,
    )
    return found.information()


def _maximise(
    likelihood: Partitioned, table: SurvivalData, controls: Controls, initial: Floats | None
) -> Maximum:
    source, model = likelihood.source, likelihood.model
    criterion, title = model.criterion(source.data), model.method.title
    information = _identified_information(source, model, table)
    null_covariance = criterion.penalty.covariance(np.ones(likelihood.size), information)
    likelihood.at(source.beta)  # which is where its first forecast holds
    found = criterion.maximise(
        likelihood, source.beta if initial is None else initial, controls, title
    )
    likelihood.is_final = True
    for _ in range(_MOST_SEARCHES):
        if found.status == "converged":  # one exact evaluation confirms that, or else it goes on
            found = criterion.maximise(likelihood, found.beta, controls, title)
        evaluation = likelihood.at(found.beta)
        if not likelihood.has_found_higher(evaluation):
            break
    optimum: Any = Optimum(found.beta, evaluation, evaluation.information(), *found[3:])
    return model._concluded(source.data, likelihood, optimum, null_covariance)


def _diverging_directions(source: Source, model: CoxModel, table: SurvivalData) -> Floats:
    """Of the likelihood without its penalty. Where the table's has a maximum, the whole frame's
    has one too, which spares a second fit."""
    if _table_information(model, table) is not None:
        directions = identifiability.diverging_directions(model.concave_likelihood(table))
        if not directions.size:
            return directions
    concave = replace(model, ties="prentice-gloeckler" if model.exact else "breslow")
    likelihood = likelihood_of(source, concave)
    likelihood.at(source.beta)  # which is where its first forecast holds
    return identifiability.diverging_directions(likelihood)


def _estimate(
    likelihood: Partitioned, found: Pass, beta: Floats, table: SurvivalData
) -> tuple[Estimate, int | None]:
    """With the number of clusters."""
    source, model = likelihood.source._replace(beta=beta, sums=found.sums), likelihood.model
    penalty, information, clusters = model.penalty(source.data), found.information(), None
    covariance = model_covariance = bread = penalty.covariance(beta, information)
    if model.variance == "breslow" and model.ties != "breslow":
        breslow = likelihood_of(source, replace(model, ties="breslow"))
        breslow.is_final = True
        covariance = model_covariance = penalty.covariance(beta, breslow.at(beta).information())
    if model.robust:
        covariance, clusters = groups.sandwich(source, likelihood.of_partition(found), bread)
        if model.penalizer.any():
            directions = _diverging_directions(source, model, table)
            curvature = penalty.curvature(beta, information)
            covariance = covariance + missing_from_sandwich(source.data, directions, curvature)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    value = found.value - penalty.value(beta)
    return Estimate(beta, covariance, model_covariance, value, likelihood.null_value()), clusters


def _sample(found: Survey, source: Source, clusters: int | None) -> Sample:
    reader, failing = source.reader, source.data.failing_subjects
    subjects = found.weight if reader.weight_type.are_counts else found.rows
    is_sampled = found.rows[0] > 0 and not reader.weight_type.are_counts
    return Sample(
        int(found.rows.sum()),
        float(subjects.sum()),
        float(subjects[0]),
        float(failing.sum()),
        float(failing.max()),
        reader.strata,
        clusters,
        reader.weight_type,
        reader.weight_unit,
        float(found.weight[0] / found.rows[0] / reader.weight_unit) if is_sampled else 1.0,
    )


def _typical(found: Survey, reading: Reading) -> list[Floats]:
    """Of the random sample, or of the table's other rows for a stratum that the sample missed."""
    keep, stratum, terms = found.is_sampled, reading.follow_up.rows.stratum, reading.covariates
    if stratum is not None:
        keep |= ~np.isin(stratum, stratum[keep])
        stratum = stratum[keep]
    return terms.typical(found.table[keep], terms.matrix(found.table[keep]), stratum)


def _cells(reader: Reader, names: list[Hashable], frame: pd.DataFrame, number: int) -> list[Any]:
    cells = frame[names].reset_index(drop=True)
    event = reader.rows(frame).event
    return [[cells[~event].drop_duplicates(), cells[event].drop_duplicates()]]


def _eventless_levels(source: Source, table: pd.DataFrame, diverging: Ints) -> str:
    """The sentence of `pipeline.advise`, from one more pass."""
    terms = source.reader.covariates
    schema = {
        name: column
        for name, column in terms.schema.items()
        if set(terms.named(name)) & set(diverging)
        and (column.levels is not None or table[name].nunique() <= advice.MOST_VALUES)
    }
    if not schema:
        return ""
    of_partition = partial(_cells, source.reader, list(schema))
    pairs = source.partitions.total("levels without events", of_partition, added)
    tables = [table for pair in pairs for table in pair]
    event = np.repeat([False, True] * len(pairs), [len(table) for table in tables])
    where = advice.eventless_levels(terms, stacked(tables), event, diverging)
    return where and f"There are no events where {where}. "


def fit(fitter: Any, df: Any, cols: ColumnNames, asked: CoxArguments) -> CoxResults:
    """As `results.fit` does in memory."""
    check_settings(fitter)
    _refuse_unsupported(fitter, asked)
    controls, request = options.controls(asked.fit_options), asked.request
    options.require_choice("weight_type", request.weight_type, WEIGHT_TYPES)
    partitions = Partitions(df, _wanted(df, cols, asked), bool(asked.show_progress))

    surveyor = Surveyor(cols, request.formula, asked.offset_col)
    found = partitions.total("times and levels", surveyor.of_partition, surveyor.add)
    reading = _read_table(found, cols, asked, TIE_METHODS[fitter.ties].exact)
    table, names = reading.data, reading.covariates.names
    model = model_of(fitter, reading, names)
    if table.risk_sets.times * len(names) > MOST_MEANS:
        raise ValueError(
            f"There are {table.risk_sets.times:,} event times in all strata and {len(names):,} "
            f"covariates, and for a Dask DataFrame their product can be {MOST_MEANS:,} at most. "
            f"{survey.FEWER_TIMES}"
        )
    timeline = Timeline.of(reading.follow_up, table.risk_sets)
    times, initial = asked.timeline, asked.initial_point
    times = None if times is None else timeline.read(times, "timeline")
    initial = None if initial is None else options.per_covariate("initial_point", initial, names)
    reader = _reader(found, reading)
    subjects = None if cols.subject is None else groups.subjects(partitions, reader)

    with (
        advice.translated(_MESSAGES, names),
        reporting(controls, bool(asked.show_progress), "") as controls,
    ):
        source = _census(partitions, reader, found, table, _start(model, table))
        advice.warn_of_doubtful_weights(cols.weight, request.weight_type, source.data, model.robust)
        likelihood = likelihood_of(source, model)
        maximum = _maximise(likelihood, table, controls, initial)
        last: Any = maximum.evaluation
        estimate, clusters = _estimate(likelihood, last, maximum.beta, table)
    results = CoxResults(
        model=model,
        estimate=estimate,
        baseline=likelihood.baseline(last),
        cols=reading.cols,
        covariates=reading.covariates,
        scaling=source.data.scaling,
        sample=_sample(found, source, clusters),
        timeline=timeline,
        fitted_at=pipeline.time_of_fit(),
        frame_columns=list(df.columns),
        typical=_typical(found, reading),
        asked_ties=fitter.ties,
        asked_robust=request.robust,
        asked_times=times,
        formula=copy.copy(request.formula),
        without_rows=None if cols.entry is None else StartsAndStops.of(reading.follow_up, subjects),
    )
    if asked.show_progress:
        print("Convergence", "success." if maximum.is_healthy else "failed: see the warning.")
    levels = _eventless_levels(source, found.table, maximum.diverging)
    advice.warn_of_no_maximum(results, maximum, levels, _MESSAGES)
    advice.warn_of_short_sandwich(results, maximum)
    warn_if_unsuited(maximum, estimate.covariance, results.labels)
    return results
