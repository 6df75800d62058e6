"""What is timed, and the most that it may take beside lifelines and the Rust port of survival."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from lifelines_pb.simulation import simulate
from tests.programs.benchmarks import data
from tests.support.datasets import METHODS


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    make: Callable
    target: float
    settings: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    prints_summary: bool = False
    rust_target: float | None = None

    @property
    def varies_in_time(self):
        return "id_col" in self.arguments


def _sized(group, size, target, label="", **more):
    name = " x ".join(f"{number:,}" for number in size)
    return Case(group, f"{label}{name}", partial(data.design, *size), target, **more)


_TIED = [
    ((200, 1, 5), 0.45, None),
    ((10**3, 5, 20), 0.4, None),
    ((10**4, 10, 20), 0.35, 1),
    ((10**4, 10, 365), 0.15, 1),
    ((10**5, 10, 20), 0.33, 0.35),
    ((10**5, 10, 365), 1, None),
    ((10**6, 10, 60), 0.3, 0.2),
]
_HARDEST = partial(simulate, 10**5, 1.5, 2, 0.2, 0)

CASES = [
    *(_sized("tied", size, target, rust_target=rust) for size, target, rust in _TIED),
    *(_sized("untied", size, 0.25, "untied, ") for size in [(10**3, 5), (10**4, 10)]),
    _sized("untied", (10**5, 10), 0.03, "untied, ", rust_target=0.7),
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
    Case("shapes", "e^20 outlier, 100,000 x 5 x 50", partial(data.design, 10**5, 5, 50, 20), 0.7),
    Case("shapes", "half in one tie, 100,000 x 5 x 50", partial(data.giant_tie, 10**5, 5, 50), 0.7),
    Case("shapes", "hardest design, 100,000 x 1 x 5", _HARDEST, 0.7, rust_target=0.6),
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
            0.5 if name in ("efron", "breslow") else 1,
            f"{name}, ",
            settings=METHODS[name],
        )
        for size in [(10**5, 10, 20), (10**4, 10, 365)]
        for name in METHODS
        if name not in ("pb", "adjusted-profile")
    ),
    Case("methods", "calibrated, hardest design", _HARDEST, 3, METHODS["calibrated"]),
]

_ADJUSTED = [
    *(case for case in CASES if case.group == "tied" and case.make.args[0] >= 10**4),
    *(case for case in CASES if case.name.startswith(("late", "e^20", "half", "hardest"))),
    Case("shapes", "hardest design, 10,000 x 1 x 5", partial(simulate, 10**4, 1.5, 2, 0.2, 0), 1),
]
CASES += [
    replace(
        case,
        group="adjusted",
        name=f"adjusted-profile, {case.name}",
        target=0.4,
        settings=METHODS["adjusted-profile"],
        rust_target=None,
    )
    for case in _ADJUSTED
]
