"""What is timed, and the most that it may take beside lifelines."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from lifelines_pb.simulation import simulate
from tests.benchmarks import data
from tests.datasets import METHODS


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    make: Callable
    target: float
    settings: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    prints_summary: bool = False

    @property
    def varies_in_time(self):
        return "id_col" in self.arguments


def _sized(group, size, target, label="", **more):
    name = " x ".join(f"{number:,}" for number in size)
    return Case(group, f"{label}{name}", partial(data.design, *size), target, **more)


_TIED = [(200, 1, 5), (10**3, 5, 20), (10**4, 10, 20), (10**4, 10, 365)]
_TIED += [(10**5, 10, 20), (10**5, 10, 365), (10**6, 10, 60)]

CASES = [
    *(_sized("tied", size, 1) for size in _TIED),
    *(_sized("untied", size, 0.25, "untied, ") for size in [(10**3, 5), (10**4, 10), (10**5, 10)]),
    _sized("shapes", (10**4, 100, 20), 1, "wide, "),
    Case(
        "shapes",
        "500 strata, 20,000 x 5 x 50",
        partial(data.stratified, 20_000, 5, 50, 500),
        0.5,
        arguments={"strata": "group"},
    ),
    Case(
        "shapes",
        "late entry, 20,000 x 5 x 50",
        partial(data.late_entry, 20_000, 5, 50),
        0.5,
        arguments={"entry_col": "entry"},
    ),
    Case("shapes", "e^20 outlier, 100,000 x 5 x 50", partial(data.design, 10**5, 5, 50, 20), 2),
    Case("shapes", "half in one tie, 100,000 x 5 x 50", partial(data.giant_tie, 10**5, 5, 50), 2),
    Case("shapes", "hardest design, 100,000 x 1 x 5", partial(simulate, 10**5, 1.5, 2, 0.2, 0), 2),
    _sized("extras", (10**5, 10, 365), 0.5, "`print_summary()`, ", prints_summary=True),
    _sized("extras", (10**4, 10, 365), 0.5, "`robust=True`, ", arguments={"robust": True}),
    Case(
        "panel",
        "time-varying, 50,000 subjects x 10 x 24",
        partial(data.panel, 50_000, 24, 10),
        0.5,
        arguments={"id_col": "id"},
    ),
    *(
        _sized(
            "methods",
            size,
            0.5 if name in ("efron", "breslow") else 3,
            f"{name}, ",
            settings=METHODS[name],
        )
        for size in [(10**5, 10, 20), (10**4, 10, 365)]
        for name in METHODS
        if name != "pb"
    ),
]
