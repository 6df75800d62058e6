"""Lasso paths of 100 penalties, down to 0.05 of the largest, beside scikit-survival's Coxnet."""

from functools import partial

import numpy as np

from lifelines_pb.sklearn import ElasticNetCoxCV
from tests.programs.benchmarks import measure
from tests.programs.benchmarks.report import markdown

SIZES = [(2000, 400), (300, 5000), (100_000, 50)]
TIES = ["breslow", "efron", "adjusted-profile"]


def _data(rows, features):
    """Ten features matter. On a much coarser grid, Coxnet gives up after six penalties."""
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, features))
    log_risk = X[:, :10] @ (np.linspace(0.2, 0.7, 10) * (-1) ** np.arange(10))
    life = np.ceil(100 * random.exponential(size=rows) * np.exp(-log_risk))
    end = np.ceil(100 * np.minimum(random.exponential(3, rows), 2))
    return X, np.rec.fromarrays([life <= end, np.minimum(life, end)])


def _seconds(model, X, y):
    return measure.timed(lambda: model.fit(X, y))[0]


def _compare(rows, features):
    from sksurv.linear_model import CoxnetSurvivalAnalysis

    X, y = _data(rows, features)
    models = {"Coxnet": CoxnetSurvivalAnalysis(l1_ratio=1.0, alpha_min_ratio=0.05)}
    models |= {ties: ElasticNetCoxCV(eps=0.05, cv=None, ties=ties) for ties in TIES}
    seconds = measure.alternate(
        {name: partial(_seconds, model, X, y) for name, model in models.items()}
    )
    # Both went all the way, to the same place. Coxnet's default tolerance is loose.
    np.testing.assert_allclose(models["breslow"].coef_path_, models["Coxnet"].coef_, atol=0.05)
    memory = measure.peak_megabytes(lambda: models[TIES[-1]].fit(X, y)) * 1e6 / X.nbytes
    ratios = [f"{seconds[ties] / seconds['Coxnet']:.1f}" for ties in TIES]
    return [f"{rows:,} x {features:,}", f"{seconds['Coxnet']:.2f}", *ratios, f"{memory:.1f}"]


def elastic_net():
    header = ["Rows x features", "Coxnet (s)", *(f"`{ties}`" for ties in TIES), "Memory / X"]
    return markdown(header, [_compare(*size) for size in SIZES])


PARTS = [elastic_net]
