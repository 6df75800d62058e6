"""Imports point one way, and nothing is public by accident."""

import ast
from pathlib import Path

import pytest

import lifelines_pb
import lifelines_pb.sklearn

ROOT = Path(lifelines_pb.__file__).parent
LAYERS = [
    "_arrays",
    "_errors",
    "_roots",
    "_products",
    "_primitives",
    "poisson_binomial",
    "_risk_sets",
    "_engine",
    "_ties",
    "_estimation",
    "_inference",
    "_data",
    "_fitters",
    "_studies",
    "_sklearn",
]


def imports(layer):
    for path in [*(ROOT / layer).rglob("*.py"), *ROOT.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from (name.name.split(".") for name in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    found, level = list(imports(layer)), LAYERS.index(layer)
    assert found or layer == "_errors"
    assert {own[1] for own in found if own[0] == "lifelines_pb"} <= set(LAYERS[: level + 1])
    if level < LAYERS.index("_data"):
        assert not {own[0] for own in found} & {"pandas", "lifelines", "formulaic", "matplotlib"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            lifelines_pb,
            "ExactPBCompetingRisksFitter ExactPBCoxFitter ExactPBCoxTimeVaryingFitter "
            "PlugInBiasWarning compare_ties group_times poisson_binomial simulation "
            "tie_sensitivity",
        ),
        (lifelines_pb.poisson_binomial, "cdf le_cam_bound logpmf pmf"),
        (lifelines_pb.sklearn, "ExactPBCoxRegressor StepFunction"),
        (lifelines_pb.simulation, "run_study simulate"),
    ],
)
def test_the_public_names(module, names):
    # `sklearn` is an attribute only once it has been imported, which needs an extra.
    found = [name for name in dir(module) if name[0] != "_" and name != "sklearn"]
    assert found == module.__all__ == names.split()
