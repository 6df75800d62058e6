"""The likelihoods as they are defined: slow, one risk set at a time, sharing no package code."""

import itertools

import numpy as np
from scipy.optimize import brentq


def logsumexp(values):
    return np.logaddexp.reduce(values, initial=-np.inf)


def log_odds(log_mu):
    mu = np.exp(log_mu)
    return np.where(mu > 1e-10, mu + np.log(-np.expm1(-np.maximum(mu, 1e-10))), log_mu + mu / 2)


def by_recursion(theta, failed):
    """log(prod_D w / e_d(w)). A failure's factor is divided by its w, so that nothing cancels."""
    table = np.full(failed.sum() + 1, -np.inf)
    table[0] = 0
    for log_w, fails in zip(theta, failed):
        moved = table[:-1] + (0 if fails else log_w)
        if fails:
            table -= log_w
        np.logaddexp(table[1:], moved, out=table[1:])
    return -table[-1]


def by_enumeration(theta, failed):
    subsets = itertools.combinations(range(len(theta)), failed.sum())
    chosen = np.array([np.isin(np.arange(len(theta)), subset) for subset in subsets])
    return -logsumexp((chosen.astype(int) - failed) @ theta)


def by_orders(risk, failed):
    """Kalbfleisch and Prentice's sum."""
    rest = risk[~failed].sum()
    orders = np.array(list(itertools.permutations(risk[failed])))
    return np.log(np.prod(orders / (rest + np.cumsum(orders, axis=1)), axis=1).sum())


def calibrated_log_hazard(eta, failed):
    def excess(log_hazard):
        mu = np.exp(np.minimum(eta + log_hazard, 700))
        likely = mu > 1  # counted apart, so that chances near 1 lose nothing
        fractions = -np.expm1(-mu[~likely]).sum() - np.exp(-mu[likely]).sum()
        return (likely.sum() - failed.sum()) + fractions

    return brentq(excess, -eta.max() - 50, -eta.min() + 50, xtol=1e-14)


def efron_log_hazard(eta, failed):
    fractions = np.arange(1, failed.sum() + 1) / failed.sum()
    totals = np.logaddexp(logsumexp(eta[~failed]), logsumexp(eta[failed]) + np.log(fractions))
    return logsumexp(-totals)


def risk_sets(df):
    """Positions at risk and who of them fail, for each time that somebody outlives."""
    stop, event = df["T"].to_numpy(), df["E"].to_numpy(bool)
    entry = df["entry"].to_numpy() if "entry" in df else np.full(len(df), -np.inf)
    group = df["group"].to_numpy() if "group" in df else np.zeros(len(df))
    weight = df["weight"].to_numpy() if "weight" in df else np.ones(len(df), int)
    for stratum, time in sorted(set(zip(group[event], stop[event]))):
        rows = np.flatnonzero((group == stratum) & (entry < time) & (time <= stop))
        rows = np.repeat(rows, weight[rows])
        failed = event[rows] & (stop[rows] == time)
        if not failed.all():
            yield rows, failed


def log_factors(df, eta, kind, start_eta=None, factor=by_recursion):
    """`kind` is "discrete", "calibrated", or "pb" with Efron's hazards at `start_eta`."""
    factors = []
    for rows, failed in risk_sets(df):
        theta = eta[rows]
        if kind == "pb":
            theta = log_odds(theta + efron_log_hazard(start_eta[rows], failed))
        elif kind == "calibrated":
            theta = log_odds(theta + calibrated_log_hazard(theta, failed))
        factors.append(factor(theta, failed))
    return np.array(factors)


def derivative(function, point, step=1e-5):
    """Central differences, one row for each coordinate."""
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])


def half_log_determinant(df, beta):
    x, information = df[["x", "z"]].to_numpy(float), 0
    entry, stop, event, group, weight = (
        df[name].to_numpy() for name in ["entry", "T", "E", "group", "weight"]
    )
    for stratum, time in sorted(set(zip(group[event], stop[event]))):
        rows = (group == stratum) & (entry < time) & (time <= stop)
        deaths = weight[rows & event & (stop == time)].sum()
        risk = weight[rows] * np.exp(x[rows] @ beta)
        information += deaths * np.cov(x[rows].T, aweights=risk, ddof=0)
    return np.linalg.slogdet(information)[1] / 2


def log_likelihood(df, kind, beta, start):
    """With fixed hazards held at the weighted means."""
    x = df[["x", "z"]].to_numpy(float)
    x = x - np.average(x, axis=0, weights=df.weight)
    return log_factors(df, x @ beta, kind, x @ start).sum()
