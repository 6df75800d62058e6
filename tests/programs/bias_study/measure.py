"""Fit each sample by Cox's likelihood on its exact times, and by each method on the rounded ones.

The checks' distances are recorded whatever their size, so that `summarise` can work out what the
warnings would advise at any limits.
"""

import warnings
import zlib

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import stats

from lifelines_pb import ExactPBCoxFitter
from tests.programs.bias_study.designs import FAMILIES, SAMPLES
from tests.programs.bias_study.sampling import HORIZONS, Design, draw
from tests.support.private import WARNING_LIMITS, warning_distances

LIMITS = {"bias": 0.03, "coverage": 0.03, "curves": 0.05}
"""By how much a fit may be worse than Efron's."""
LARGE = 10_000
"""From this many subjects, the samples are too few to count coverage. It is then what the bias
implies for a normal estimate."""
FACTORS = list(Design._fields)
ADJUSTED = {"ties": "adjusted-profile"}
JUDGED = ["default", "advised", "adjusted"]
FITS = ["cox", "efron", *JUDGED]
_SCORES = ["score of the intercept", "score of x0"]


def fit_and_listen(df, settings, arguments):
    """The fitter, and its warnings. Raises `ConvergenceWarning` if the estimate means nothing."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StatisticalWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        fitter = ExactPBCoxFitter(**settings).fit(df, "T", "E", **arguments)
    return fitter, caught


def _figures(sample, settings, arguments=None, curves=True):
    """Of one fit, with the distance that each check found."""
    with warning_distances() as distances:
        fitter, heard = fit_and_listen(sample.df, settings, sample.arguments | (arguments or {}))
    figures = {"coef": fitter.params_.x0, "se": fitter.standard_errors_.x0, **distances}
    figures["doubtful weights"] = any("weight_type" in str(w.message) for w in heard)
    if curves:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)  # some enter after the last event
            survival = fitter.predict_survival_function(
                sample.fresh, HORIZONS, conditional_after=sample.fresh.entry.to_numpy()
            )
        figures["square"] = np.mean((survival.to_numpy() - sample.survival) ** 2)
    return figures


def on_exact_times(design, seed):
    """Cox's estimate from the same subjects before rounding."""
    sample = draw(design._replace(times=0), seed)
    # Extreme risks make ties of the shortest times, which would bias Efron's estimate.
    is_tied = sample.df["T"][sample.df.E].round(8).duplicated().any()
    settings = {"plug_in": "calibrated"} if is_tied else {"ties": "efron"}
    return _figures(sample, settings, _weight_type(design), curves=False)


def _weight_type(design):
    return {"weight_type": "sampling"} if design.weights == "whole" else {}


def one_sample(design, number):
    """A row for each fit; or none, if some coefficient has no finite estimate."""
    seed = [number, zlib.crc32(repr(tuple(design)).encode())]
    sample, named = draw(design, seed), _weight_type(design)
    try:
        fits = {
            "cox": on_exact_times(design, seed),
            "efron": _figures(sample, {"ties": "efron"}),
            "default": _figures(sample, {}),
            "adjusted": _figures(sample, ADJUSTED, named),
        }
        if fits["default"]["few events"] or fits["adjusted"]["few events"]:
            fits["default, Firth"] = _figures(sample, {"firth": True})
            fits["adjusted, Firth"] = _figures(sample, ADJUSTED | {"firth": True}, named)
    except (ConvergenceError, ConvergenceWarning):
        return []
    shared = {**design._asdict(), "sample": number, **dict(zip(_SCORES, sample.scores))}
    return [{**shared, "fit": name, **figures} for name, figures in fits.items()]


def sample_count(design, share):
    return max(3, round(share * SAMPLES[design.n]))


def run(design, share=1.0):
    """A row for each sample and fit, with a `share` of the full number of samples."""
    numbers = range(sample_count(design, share))
    return pd.DataFrame([row for number in numbers for row in one_sample(design, number)])


def run_all(share=1.0, families=FAMILIES, mapper=map):
    cells = [(family, design) for family in families for design in FAMILIES[family]]
    results = mapper(run, [design for _, design in cells], [share] * len(cells))
    return pd.concat(rows.assign(family=family) for (family, _), rows in zip(cells, results))


def _follow_the_warnings(fits, limits):
    """One sample's rows by fit, with a row "advised" and what the default fit warned of."""
    shared = fits["default"]

    def causes(fit):
        found = {cause for cause, limit in limits.items() if fit[cause] > limit}
        if fit["doubtful weights"] and shared["weights"] != "counts":
            found.add("doubtful weights")
        return found

    ties, firth = "default", ""
    for _ in range(2):
        heard = causes(fits[ties + firth])
        # Naming sampling weights as such also leads to the adjusted profile likelihood.
        ties = "adjusted" if heard - {"few events"} else ties
        firth = ", Firth" if "few events" in heard else firth
    heard = causes(shared)
    notes = {"warned": bool(heard), "advice": ties + firth}
    notes["warned of bias"] = any(cause.startswith("bias") for cause in heard)
    chosen = fits | {"advised": fits[ties + firth]}
    return [chosen[name] | notes | {"fit": name} for name in FITS]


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


def _luck(rows):
    """The part of each estimate's error that has mean 0 and is shared by the fits of a sample.

    Taking it off leaves their bias with far less noise. In large samples it is the error of Cox's
    estimate on the exact times; but with several rows a subject, rounding changes who is drawn.
    In small samples it is a regression on the true model's scores.
    """
    design = rows.iloc[0]
    if design.n < LARGE:
        scores = rows[_SCORES].to_numpy()
        return scores @ np.linalg.lstsq(scores - scores.mean(axis=0), rows.coef, rcond=None)[0]
    cox = rows["sample"].map(rows[rows.fit == "cox"].set_index("sample").coef) - design.beta
    return cox * (rows.fit == "cox") if design.follow_up in ("start-stop", "recurrent") else cox


def _summary(rows, limits):
    samples = (fits.set_index("fit").to_dict("index") for _, fits in rows.groupby("sample"))
    rows = pd.DataFrame([row for fits in samples for row in _follow_the_warnings(fits, limits)])
    beta, is_large = rows.beta.iloc[0], rows.n.iloc[0] >= LARGE
    rows = rows.assign(
        error=rows.coef - beta - _luck(rows),
        covered=1.0 * ((rows.coef - beta).abs() <= stats.norm.ppf(0.975) * rows.se),
    )
    wide = rows.pivot(index="sample", columns="fit", values=["error", "covered", "se", "square"])
    count, means, advice = len(wide), wide.mean(), rows.advice[rows.warned]
    summary = {
        "samples": count,
        "warned": rows.warned.mean(),
        "warned of bias": rows["warned of bias"].mean(),
        "advice": advice.mode().iloc[0] if len(advice) else "",
        "error": wide.se.efron.median() / (beta or 1),
    }
    for fit in FITS:
        bias, coverage, _ = _measures(means, fit, beta, is_large)
        summary |= {f"{fit} bias": bias, f"{fit} coverage": coverage}
    without_one = (wide.sum() - wide) / (count - 1)
    quantile = stats.t.ppf(0.99, count - 1)

    def margin(jackknife):
        return quantile * np.sqrt((count - 1) * np.var(jackknife))

    for fit in JUDGED:
        excesses, jackknives = (_excess(m, fit, beta, is_large) for m in (means, without_one))
        for name, excess, jackknife in zip(LIMITS, excesses, jackknives):
            summary[f"{fit} excess {name}"] = excess
            summary[f"{fit} misses {name}"] = excess - margin(jackknife) > LIMITS[name]
    for fit in ("cox", "adjusted"):
        bias, coverage = summary[f"{fit} bias"], summary[f"{fit} coverage"]
        bias_margin = margin(_measures(without_one, fit, beta, is_large)[0])
        if is_large:
            nearest = means.copy()
            nearest["error", fit] = max(abs(bias) - bias_margin, 0) * (beta or 1)
            is_off = _measures(nearest, fit, beta, is_large)[1] < 0.93
        else:
            covered = round(coverage * count)
            tails = stats.binom.cdf(covered, count, 0.93), stats.binom.sf(covered - 1, count, 0.97)
            is_off = min(tails) < 0.01
        summary[f"{fit} off target in bias"] = abs(bias) - bias_margin > 0.03
        summary[f"{fit} off target in coverage"] = is_off
    return summary


def summarise(results, limits=WARNING_LIMITS):
    """A row for each design, with the warnings at `limits`. A fit misses a limit, or is off the
    target of 3% bias and 93% to 97% coverage, if it is past it at the one-sided 1% level."""
    cells = results.groupby(["family", *FACTORS], sort=False)
    return pd.DataFrame(
        {**dict(zip(["family", *FACTORS], levels)), **_summary(rows, limits)}
        for levels, rows in cells
    )
