"""A sandwich by subject is too small in small strata: the warning, its rule and its remedy."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support import fine_gray
from tests.support.messages import complaint, follow_advice, no_warning

ROW = np.arange(300)
DF = fine_gray.sample(300, times=20).assign(
    event=lambda df: df.E > 0, start=0, id=ROW, w=1 + ROW % 3 / 2, five=ROW // 5, half=ROW % 2
)
SAMPLED = {"formula": "z", "weights_col": "w", "weight_type": "sampling"}
FITS = {
    "Fine-Gray": lambda **roles: fine_gray.fit(DF, **roles),
    "sampling weights": lambda **roles: ExactPBCoxFitter().fit(
        DF, "T", "event", **SAMPLED, **roles
    ),
    "robust": lambda **roles: ExactPBCoxFitter(ties="efron").fit(
        DF, "T", "event", formula="z", robust=True, **roles
    ),
    "start-stop": lambda **roles: ExactPBCoxTimeVaryingFitter().fit(
        DF, "event", "start", "T", id_col="id", **SAMPLED, **roles
    ),
    "causes": lambda **roles: ExactPBCompetingRisksFitter(ties="efron").fit(
        DF, "T", "E", **SAMPLED, **roles
    ),
    "Dask": lambda **roles: ExactPBCoxFitter(ties="efron").fit(
        dd.from_pandas(DF, npartitions=1), "T", "event", **SAMPLED, **roles
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_small_strata_are_told_to_be_the_clusters(name):
    def fit(cluster):
        return FITS[name](strata="five", cluster_col=cluster)

    follow_advice("Pass cluster_col='five'", fit, None, "five")


def test_several_columns_are_told_to_be_joined():
    assert "in one column" in complaint(fine_gray.fit, DF, strata=["five", "half"])


def test_large_strata_and_model_based_errors_are_silent():
    many = fine_gray.sample(1200).assign(group=np.arange(1200) // 40)
    with no_warning():
        fine_gray.fit(many, strata="group")
        ExactPBCoxFitter(ties="efron").fit(DF, "T", "event", formula="z", strata="five")


def test_in_pairs_without_an_effect_the_remedy_doubles_the_variance():
    row = np.arange(120)
    df = pd.DataFrame({"T": 1 + row % 2, "E": 1, "x": (row + row // 2) % 2, "pair": row // 2})
    with pytest.warns(match="standard errors are too small"):
        by_row = fine_gray.fit(df, formula="x", censored=None, strata="pair")
    by_pair = fine_gray.fit(df, formula="x", censored=None, strata="pair", cluster_col="pair")
    # The log odds of 30 heads in 60 tosses has the variance 4 / 60.
    assert by_pair.variance_matrix_.iloc[0, 0] == pytest.approx(4 / 60)
    assert by_row.variance_matrix_.iloc[0, 0] == pytest.approx(2 / 60)
