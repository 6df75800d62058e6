"""The likelihoods of competing risks as they are defined, with none of the package's code."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize


def chances(log_mu, all_fail):
    """(subjects, causes) to (subjects, 1 + causes), with survival first."""
    mu = np.exp(log_mu)
    total = mu.sum(axis=1, keepdims=True)
    surviving = np.zeros_like(total) if all_fail else np.exp(-total)
    return np.hstack([surviving, (1.0 if all_fail else -np.expm1(-total)) * mu / total])


def mass_by_enumeration(p, counts):
    outcomes = np.repeat(np.arange(len(counts)), counts)
    orders = set(itertools.permutations(outcomes))
    return sum(p[np.arange(len(p)), list(order)].prod() for order in orders)


def mass_by_recursion(p, counts):
    table = np.zeros(np.asarray(counts[1:]) + 1)
    table[(0,) * table.ndim] = 1
    for subject in p:
        new = table * subject[0]
        for k in range(table.ndim):
            np.moveaxis(new, k, 0)[1:] += subject[k + 1] * np.moveaxis(table, k, 0)[:-1]
        table = new
    return table[(-1,) * table.ndim]


def _log_factor(eta, outcome, ties, mass):
    counts = np.bincount(outcome)
    all_fail, rows = counts[0] == 0, np.arange(len(eta))
    start = np.log(counts[1:] / np.exp(eta).sum(axis=0))

    def log_outcomes(log_hazards):
        return np.log(chances(eta + log_hazards, all_fail)[rows, outcome]).sum()

    if ties == "prentice-gloeckler":
        best = optimize.minimize(lambda x: -log_outcomes(x), start, jac="3-point", tol=1e-9)
        return -best.fun

    def misfit(log_hazards):
        gap = np.log(chances(eta + log_hazards, all_fail)[:, 1:].sum(axis=0) / counts[1:])
        return gap + all_fail * (log_hazards - start).sum()

    root = optimize.root(misfit, start, tol=1e-14).x
    assert np.abs(misfit(root)).max() < 1e-10
    return log_outcomes(root) - np.log(mass(chances(eta + root, all_fail), counts))


def log_likelihood(df, eta, ties, cox_if_lone=None, mass=mass_by_recursion):
    """`df` has T and E, and perhaps entry, weight and group. `eta` is (rows, causes)."""
    rows = np.repeat(np.arange(len(df)), df.get("weight", 1))
    df, eta = df.iloc[rows], eta[rows]
    group = df.get("group", pd.Series(0, df.index)).to_numpy()
    stop, event, total = df["T"].to_numpy(), df.E.to_numpy(), 0.0
    for stratum, time in set(zip(group[event > 0], stop[event > 0])):
        at_risk = np.asarray((group == stratum) & (stop >= time) & (df.get("entry", -1) < time))
        cause = np.where(stop == time, event, 0)[at_risk]
        seen = np.unique(cause[cause > 0])
        log_risk = eta[at_risk][:, seen - 1]
        if (cause > 0).sum() == 1 and (ties == "pb" if cox_if_lone is None else cox_if_lone):
            total += log_risk[cause > 0].item() - np.log(np.exp(log_risk).sum())
        elif len(set(cause)) > 1:
            outcome = np.where(cause > 0, np.searchsorted(seen, cause) + 1, 0)
            total += _log_factor(log_risk, outcome, ties, mass)
    return total
