"""How often the intervals cover a known truth, and the tests reject a true null.

    python -m tests.programs.inference_study --replicates 1000

The hazard is exp(x - treated / 2), with x standard normal; `noise` and the three categories of
`site` have no effect. A third of the subjects have a uniform censoring time, and the rest are
followed to time 1.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from tqdm import tqdm

from lifelines_pb import ExactPBCoxFitter, group_times

EFFECTS = {"x": 1.0, "treated": -0.5}
NO_EFFECT = ["noise", "site_b", "site_c"]
HORIZON = 0.6
METHODS = {"calibrated": {"plug_in": "calibrated"}, "default": {}, "efron": {"ties": "efron"}}


class Design(NamedTuple):
    rows: int
    width: float
    parts: list[Callable]
    stratum_size: int | None = None
    cluster_size: int | None = None


def sample(design, random):
    rows = design.rows
    df = pd.DataFrame(
        {
            "x": random.normal(size=rows),
            "treated": random.integers(0, 2, rows),
            "noise": random.normal(size=rows),
            "stratum": np.arange(rows) // (design.stratum_size or rows),
            "cluster": np.arange(rows) // (design.cluster_size or 1),
        }
    )
    site, normal = random.integers(0, 3, rows), random.normal(size=rows)
    df["site_b"], df["site_c"] = 1.0 * (site == 1), 1.0 * (site == 2)
    if design.cluster_size:  # a cluster shares its treatment, and half the variance of its luck
        df["treated"] = df.treated.to_numpy()[df.cluster]
        normal = (normal + random.normal(size=rows)[df.cluster]) / np.sqrt(2)
    df["log_risk"] = df[list(EFFECTS)].to_numpy() @ list(EFFECTS.values())
    failure = group_times(-special.log_ndtr(normal) / np.exp(df.log_risk), design.width)
    censoring = group_times(np.minimum(3 * random.random(rows), 1), design.width)
    return df.assign(T=np.minimum(failure, censoring), E=failure <= censoring)


def true_curve(treated, times):
    """Averaged over x, by Gauss-Hermite quadrature."""
    x, weight = np.polynomial.hermite_e.hermegauss(60)
    rate = np.exp(EFFECTS["x"] * x + EFFECTS["treated"] * treated)
    return np.exp(-np.outer(times, rate)) @ weight / weight.sum()


def true_restricted_mean(treated, width):
    """Of the times as they are recorded: rounded up."""
    step = width or 1e-3
    starts = np.arange(round(HORIZON / step)) * step
    return step * true_curve(treated, starts if width else starts + step / 2).sum()


def covers(name, ends, truth):
    lower, upper = ends
    return {("covers", name): 100.0 * (lower <= truth <= upper)}


def rejects(name, p):
    return {("rejects", name): 100.0 * np.mean(p < 0.05)}


def bias(name, estimate, truth):
    return {("bias", name): 100 * (estimate / truth - 1)}


def coefficients(model, df, fit, design):
    subject = dict.fromkeys([*EFFECTS, *NO_EFFECT], 0)
    ratio = model.hazard_ratios(subject | dict.fromkeys(EFFECTS, 1), subject).iloc[0]
    return (
        bias("coefficient", model.params_["x"], EFFECTS["x"])
        | covers("Wald", model.confidence_intervals_.loc["x"], EFFECTS["x"])
        | covers("profile", model.profile_confidence_intervals(df, "x").iloc[0], EFFECTS["x"])
        | covers("hazard ratio", ratio[["lower", "upper"]], np.exp(sum(EFFECTS.values())))
    )


def tests(model, df, fit, design):
    drift = model.proportional_hazards_test(df)["p"]
    return (
        rejects("Wald", model.wald_test(NO_EFFECT).p_value)
        | rejects("score, with an offset", fit(NO_EFFECT, "log_risk").score_test(df).p_value)
        | rejects("likelihood ratio", model.likelihood_ratio_test(df, list(EFFECTS)).p_value)
        | rejects("proportional hazards, by term", drift.drop("GLOBAL"))
        | rejects("proportional hazards, global", drift["GLOBAL"])
    )


def curves(model, df, fit, design):
    ends = ["lower", "upper"]
    subjects = df.drop_duplicates("stratum").assign(**dict.fromkeys([*EFFECTS, *NO_EFFECT], 0))
    band = model.predict_survival_intervals(subjects, HORIZON)
    is_covered = (band.lower <= np.exp(-HORIZON)) & (np.exp(-HORIZON) <= band.upper)
    adjusted = model.standardized_survival(df, "treated", [0, 1], HORIZON)
    mean, area = adjusted.table.iloc[0], adjusted.restricted_mean(HORIZON)
    means = [true_curve(treated, [HORIZON])[0] for treated in (0, 1)]
    areas = [true_restricted_mean(treated, design.width) for treated in (0, 1)]
    area_gap = area.loc[1, ["difference_lower", "difference_upper"]]
    return (
        {("covers", "a subject's survival"): 100 * is_covered.mean()}
        | covers("standardized survival", mean[ends], means[0])
        | covers("its difference", adjusted.differences.iloc[0][ends], means[1] - means[0])
        | covers("restricted mean", area.loc[0, ends], areas[0])
        | covers("difference of means", area_gap, areas[1] - areas[0])
        | bias("a subject's survival", band.survival.mean(), np.exp(-HORIZON))
        | bias("standardized survival", mean.survival, means[0])
        | bias("restricted mean", area.loc[0, "restricted_mean"], areas[0])
    )


def firth(model, df, fit, design):
    penalised = fit([*EFFECTS, *NO_EFFECT], firth=True)
    profile = penalised.profile_confidence_intervals(df, "x").iloc[0]
    return bias("coefficient, Firth", penalised.params_["x"], EFFECTS["x"]) | covers(
        "profile, Firth", profile, EFFECTS["x"]
    )


DESIGNS = {
    "coarse grid": Design(500, 0.2, [coefficients, tests, curves]),
    "small strata": Design(500, 0.05, [coefficients, tests, curves], stratum_size=10),
    "untied": Design(500, 0, [coefficients, tests, curves]),
    "clusters": Design(500, 0.2, [curves], cluster_size=5),
    "few events": Design(40, 0.05, [coefficients, firth]),
}


def outcomes(design, settings, seed):
    """Percentages for one sample: of intervals that cover, of tests that reject, and of error."""
    df = sample(design, np.random.default_rng(seed))
    roles = {
        "strata": design.stratum_size and "stratum",
        "cluster_col": design.cluster_size and "cluster",
    }

    def fit(columns, offset_col=None, **more):
        fitter = ExactPBCoxFitter(**settings, **more)
        return fitter.fit(df, "T", "E", formula=columns, offset_col=offset_col, **roles)

    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # biased fits are part of the comparison
        model = fit([*EFFECTS, *NO_EFFECT])
        for part in design.parts:
            found |= part(model, df, fit, design)
    return found


def study(design, method, replicates):
    """Mean percentages. Every method meets the same samples."""
    seeds = tqdm(range(replicates), f"{design}, {method}", leave=False, mininterval=5)
    results = [pd.Series(outcomes(DESIGNS[design], METHODS[method], seed)) for seed in seeds]
    return pd.concat(results, axis=1).mean(axis=1).sort_index(level=0, sort_remaining=False)


QUICK = ["--replicates", "1", "--methods", "efron", "--designs", "few events"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args(arguments)
    for design in options.designs:
        table = pd.DataFrame({m: study(design, m, options.replicates) for m in options.methods})
        print(f"\n{design}\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
