import pandas as pd
import pytest

import lexis as lx
from tests.helpers import REFERENCE


@pytest.fixture(scope="package")
def panel():
    return pd.read_csv(REFERENCE / "comorbidity.csv")


@pytest.fixture(scope="package")
def model(panel):
    return lx.models.ComorbidityModel.fit(panel)


@pytest.fixture(scope="package")
def cohort():
    return lx.datasets.make_comorbidity_cohort(30_000, seed=1)


@pytest.fixture(scope="package")
def cohort_model(cohort):
    return lx.models.ComorbidityModel.fit(cohort)
