import gc
import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from lifelines.datasets import load_rossi, load_stanford_heart_transplants

from tests.support import datasets

# The workers inherit this. They already fill the cores, so BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which it would walk again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def rossi():
    return load_rossi()


@pytest.fixture(scope="module")
def heart():
    return load_stanford_heart_transplants()


@pytest.fixture
def twelve():
    return datasets.twelve()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
