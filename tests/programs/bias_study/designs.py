"""The designs: those that probe a suspected weakness, and a random spread over all the factors."""

import numpy as np

from tests.programs.bias_study.sampling import COVARIATES, Design

SAMPLES = {50: 200, 100: 160, 300: 100, 1000: 60, 10_000: 12, 100_000: 4}
"""By the number of subjects. Large samples show a lasting bias, and small ones a passing one."""

_FOLLOW_UP = [
    *[("cohort", 0)] * 4,
    *[("strata", size) for size in (2, 3, 5, 10, 30, 100, 500)],
    *[("late entry", size) for size in (3, 10, 50)],
    ("start-stop", 0),
    ("start-stop", 10),
    ("recurrent", 0),
    ("recurrent", 5),
]
_FACTORS = {
    "times": [0, 100, 20, 10, 5],
    "events": [0.05, 0.3, 0.7, 0.9],
    "covariate": list(COVARIATES),
    "p": [1, 1, 2, 5, 20],
    "weights": ["none", "none", "none", "counts", "fractional", "whole"],
    "n": [50, 100, 300, 1000, 1000, 10_000],
    "beta": [0.5, 1.0, 1.0],
}
_SPREAD = 60


def _can_be_estimated(design):
    """Enough events for the coefficients, and enough subjects for two strata."""
    events = 0.8 * design.n * design.events * (0.5 if design.size in (2, 3) else 1)
    exposed = events * (0.15 if design.covariate == "rare binary" else 1)
    return events >= max(3 * design.p, 20) and exposed >= 5 and design.n >= 2 * design.size


def _spread():
    random, designs = np.random.default_rng(0), []
    while len(designs) < _SPREAD:
        levels = {
            name: options[random.integers(len(options))] for name, options in _FACTORS.items()
        }
        design = Design(*_FOLLOW_UP[len(designs) % len(_FOLLOW_UP)], **levels)
        if _can_be_estimated(design):
            designs.append(design)
    return designs


_SMALL_SETS = [("strata", 2), ("strata", 5), ("strata", 30), ("late entry", 10)]
FAMILIES = {
    "small risk sets": [
        *(Design("strata", m, t, n=10_000) for m in (2, 3, 5, 10, 30, 500) for t in (20, 5)),
        *(Design("late entry", m, t, n=10_000) for m in (3, 10) for t in (20, 5)),
        *(Design(*sets, t, n=100) for sets in _SMALL_SETS[:2] for t in (0, 20, 5)),
        Design("strata", 2, 20, n=1000),
        Design("late entry", 10, 0, n=1000),
    ],
    "moderate risk sets": [
        *(Design("strata", m, 20, n=100_000, beta=b) for m in (10, 30) for b in (0.5, 1.0)),
        *(Design("strata", m, 20, n=10_000, beta=0.5) for m in (10, 30)),
        Design("strata", 100, 100, n=100_000),
        Design("late entry", 10, 20, n=100_000, beta=0.5),
    ],
    "small cohorts": [
        *(Design(times=t, covariate=c, n=50) for c in COVARIATES for t in (0, 5)),
        *(Design(times=t, p=p, n=n) for p, n in [(5, 50), (20, 100), (20, 300)] for t in (20, 5)),
        Design(events=0.9, n=50, beta=2.0),
    ],
    "large samples": [
        Design(times=0, covariate="heavy-tailed", n=100_000),
        Design(times=100, covariate="heavy-tailed", n=100_000),
        Design(times=5, events=0.05, covariate="rare binary", p=5, n=100_000),
        Design(times=20, events=0.3, covariate="skewed", n=100_000),
        Design("strata", 10, 100, 0.3, n=100_000),
        Design("late entry", 50, 20, 0.3, n=100_000),
    ],
    "weights and robust errors": [
        *(Design(*s, t, weights="fractional", n=1000) for s in _SMALL_SETS for t in (20, 5)),
        *(Design(*sets, 20, n=300, robust=True) for sets in _SMALL_SETS),
        *(Design(*sets, 0, weights="whole", n=300) for sets in [("cohort", 0), ("strata", 5)]),
        Design(times=10, weights="fractional", n=300),
    ],
    "no effect": [
        Design("strata", 2, 5, 0.9, n=300, beta=0.0),
        Design("strata", 5, 5, 0.9, n=300, beta=0.0),
        Design(times=5, events=0.9, n=100, beta=0.0),
    ],
    "healthy": [
        *(Design(times=t, p=p, n=n) for t in (0, 100, 20) for p, n in [(1, 100), (5, 1000)]),
        Design(times=10, events=0.3, covariate="rare binary", p=2, n=300),
        Design("strata", 100, 20, p=2),
        Design("late entry", 50, 100, p=2),
        Design("start-stop", 0, 20, p=2, n=300),
        Design("recurrent", 0, 100, n=300),
        Design(times=20, p=2, weights="counts"),
    ],
    "random spread": _spread(),
}
