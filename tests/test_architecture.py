"""Imports point one way, and nothing is public by accident."""

import ast
from pathlib import Path

import pytest

import lifelines_pb
import lifelines_pb.sklearn

ROOT = Path(lifelines_pb.__file__).parent
SHARED = [
    "_numerics",
    "_optimize",
    "poisson_binomial",
    "_risk_sets",
    "_engine",
    "_likelihoods",
    "_inference",
    "_data",
    "_results",
]
LAYERS = [*SHARED, "_models", "_studies", "_sklearn"]
MODELS = sorted(path.parent.name for path in (ROOT / "_models").glob("*/__init__.py"))


def imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from (name.name.split(".") for name in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    found, level = list(imports(layer)), LAYERS.index(layer)
    assert found
    assert {name[1] for name in found if name[0] == "lifelines_pb"} <= set(LAYERS[: level + 1])
    if level < LAYERS.index("_data"):
        assert not {name[0] for name in found} & {"pandas", "lifelines", "formulaic", "matplotlib"}


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("model", MODELS)
def test_no_model_imports_another(model):
    found = {
        name[2] for name in imports(f"_models/{model}") if name[:2] == ["lifelines_pb", "_models"]
    }
    assert found == {model}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            lifelines_pb,
            "ExactPBCompetingRisksFitter ExactPBCoxFitter ExactPBCoxTimeVaryingFitter "
            "FineGrayFitter IntervalCensoredCoxFitter PlugInBiasWarning compare_ties gray_test "
            "group_times poisson_binomial simulation tie_sensitivity",
        ),
        (lifelines_pb.poisson_binomial, "cdf le_cam_bound logpmf pmf"),
        (lifelines_pb.sklearn, "ElasticNetCoxCV ExactPBCoxRegressor StepFunction"),
        (lifelines_pb.simulation, "run_study simulate"),
    ],
)
def test_the_public_names(module, names):
    # `sklearn` is an attribute only once it has been imported, which needs an extra.
    found = [name for name in dir(module) if name[0] != "_" and name != "sklearn"]
    assert found == module.__all__ == names.split()
