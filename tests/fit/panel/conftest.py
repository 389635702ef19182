import pandas as pd
import pytest

from tests.fit.panel.fitting import fitted
from tests.helpers import REFERENCE


@pytest.fixture(scope="session")
def visits():
    return pd.read_csv(REFERENCE / "panel.csv")


@pytest.fixture(scope="session")
def fit(visits):
    return fitted(visits)
