import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from lifelines.datasets import load_rossi

from tests.support import datasets

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def rossi():
    return load_rossi()


@pytest.fixture
def twelve():
    return datasets.twelve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
