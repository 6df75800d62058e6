"""Fit each sample three ways: by Efron's method, by default, and as the warnings advise."""

import ast
import re
import warnings
import zlib

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_pb import ExactPBCoxFitter
from tests.bias_study.designs import FAMILIES, SAMPLES
from tests.bias_study.sampling import HORIZONS, Design, draw

LIMITS = {"bias": 0.03, "coverage": 0.03, "curves": 0.05}
"""By how much a fit may be worse than Efron's."""
LARGE = 10_000
"""From this many subjects, the samples are too few to count coverage. It is then what the bias
implies for a normal estimate."""
FACTORS = list(Design._fields)
_SCORES = ["score of the intercept", "score of x0"]
_SETTING = re.compile(r'(\w+)=("[\w-]+"|True)')


def fit_and_listen(df, settings, arguments):
    """The fitter, and its warnings of bias. Fractional weights always get a notice, which is not
    one. Raises `ConvergenceWarning` if the estimate means nothing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StatisticalWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        fitter = ExactPBCoxFitter(**settings).fit(df, "T", "E", **arguments)
    return fitter, [w for w in caught if "are not whole numbers" not in str(w.message)]


def advised_settings(message):
    """Those that a warning's last sentence names."""
    advice = str(message).partition(". Use ")[2]
    return {name: ast.literal_eval(value) for name, value in _SETTING.findall(advice)}


def _figures(fitter, sample):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)  # some enter after the last event
        curves = fitter.predict_survival_function(
            sample.fresh, HORIZONS, conditional_after=sample.fresh.entry.to_numpy()
        )
    square = np.mean((curves.to_numpy() - sample.survival) ** 2)
    return {"coef": fitter.params_.x0, "se": fitter.standard_errors_.x0, "square": square}


def _as_advised(design, sample, fitter, heard):
    """Follow the warnings until they have nothing new to say. Returns the last fit."""
    settings, df, arguments = {}, sample.df, sample.arguments
    for _ in range(3):
        before = settings, arguments
        for message in (str(warning.message) for warning in heard):
            if "If they are counts" in message and design.weights == "counts":
                continue
            settings = settings | advised_settings(message)
            if "cluster_col" in message:
                df = df.assign(subject=np.arange(len(df)))
                arguments = arguments | {"cluster_col": "subject"}
        if before == (settings, arguments):
            break
        fitter, heard = fit_and_listen(df, settings, arguments)
    named = [*settings.items(), *dict.fromkeys(arguments.keys() - sample.arguments, "").items()]
    return fitter, " ".join(f"{name}={value}".rstrip("=") for name, value in named)


def luck(design, seed):
    """The error of a consistent estimate from the same subjects' exact times.

    It has mean 0 in large samples, so taking it off the others' errors leaves their bias with far
    less noise. With several rows a subject, rounding changes who is drawn, and nothing is gained.
    """
    if design.n < LARGE or design.follow_up in ("start-stop", "recurrent"):
        return 0.0
    sample = draw(design._replace(times=0), seed)
    # Extreme risks make ties of the shortest times, which would bias Efron's estimate.
    settings = {"ties": "efron"} if design.weights == "whole" else {"plug_in": "calibrated"}
    return fit_and_listen(sample.df, settings, sample.arguments)[0].params_.x0 - design.beta


def one_sample(design, number):
    """Three rows; or none, if some coefficient has no finite estimate."""
    seed = [number, zlib.crc32(repr(tuple(design)).encode())]
    sample = draw(design, seed)
    try:
        efron = fit_and_listen(sample.df, {"ties": "efron"}, sample.arguments)[0]
        default, heard = fit_and_listen(sample.df, {}, sample.arguments)
        advised, advice = _as_advised(design, sample, default, heard)
        shared_error = luck(design, seed)
    except (ConvergenceError, ConvergenceWarning):
        return []
    fits = {"efron": _figures(efron, sample), "default": _figures(default, sample)}
    fits["advised"] = fits["default"] if advised is default else _figures(advised, sample)
    shared = {**design._asdict(), "sample": number, "warned": bool(heard), "advice": advice}
    shared |= {"luck": shared_error, **dict(zip(_SCORES, sample.scores))}
    return [{**shared, "fit": name, **figures} for name, figures in fits.items()]


def run(design, share=1.0):
    """A row for each sample and fit, with a `share` of the published number of samples."""
    count = max(3, round(share * SAMPLES[design.n]))
    return pd.DataFrame([row for number in range(count) for row in one_sample(design, number)])


def run_all(share=1.0, families=FAMILIES, mapper=map):
    cells = [(family, design) for family in families for design in FAMILIES[family]]
    results = mapper(run, [design for _, design in cells], [share] * len(cells))
    return pd.concat(rows.assign(family=family) for (family, _), rows in zip(cells, results))


def _measures(means, fit, beta, is_large):
    """Relative bias, coverage and the curves' error, from means over the samples."""
    bias, z = means["error", fit], stats.norm.ppf(0.975)
    coverage = means["covered", fit]
    if is_large:
        shift = bias / means["se", fit]
        coverage = stats.norm.cdf(z - shift) - stats.norm.cdf(-z - shift)
    return bias / (beta or 1), coverage, np.sqrt(means["square", fit])


def _excess(means, fit, *design):
    ours, efron = _measures(means, fit, *design), _measures(means, "efron", *design)
    return abs(ours[0]) - abs(efron[0]), efron[1] - ours[1], ours[2] / efron[2] - 1


def _luck_by_scores(rows):
    """In small samples the control variates are the true model's scores, by regression."""
    scores = rows[_SCORES].to_numpy()
    return scores @ np.linalg.lstsq(scores - scores.mean(axis=0), rows.coef, rcond=None)[0]


def _summary(rows):
    beta, is_large = rows.beta.iloc[0], rows.n.iloc[0] >= LARGE
    rows = rows.assign(
        error=rows.coef - beta - (rows.luck if is_large else _luck_by_scores(rows)),
        covered=1.0 * ((rows.coef - beta).abs() <= stats.norm.ppf(0.975) * rows.se),
    )
    wide = rows.pivot(index="sample", columns="fit", values=["error", "covered", "se", "square"])
    count, means, advice = len(wide), wide.mean(), rows.advice[rows.advice != ""]
    summary = {
        "samples": count,
        "warned": rows.warned.mean(),
        "advice": advice.mode().iloc[0] if len(advice) else "",
        "error": wide.se.efron.median() / (beta or 1),
    }
    for fit in ("efron", "default", "advised"):
        bias, coverage, _ = _measures(means, fit, beta, is_large)
        summary |= {f"{fit} bias": bias, f"{fit} coverage": coverage}
    without_one = (wide.sum() - wide) / (count - 1)
    quantile = stats.t.ppf(0.99, count - 1)
    for fit in ("default", "advised"):
        excesses, jackknife = (_excess(own, fit, beta, is_large) for own in (means, without_one))
        for name, excess, values in zip(LIMITS, excesses, jackknife):
            noise = np.sqrt((count - 1) * np.var(values))
            summary[f"{fit} excess {name}"] = excess
            summary[f"{fit} misses {name}"] = excess - quantile * noise > LIMITS[name]
    return summary


def summarise(results):
    """A row for each design. It misses a limit if it is past it at the one-sided 1% level."""
    cells = results.groupby(["family", *FACTORS], sort=False)
    return pd.DataFrame(
        {**dict(zip(["family", *FACTORS], levels)), **_summary(rows)} for levels, rows in cells
    )
