import os
import signal
import threading
from functools import partial

import matplotlib as mpl
import pytest
from hypothesis import settings

import lexis as lx
from tests import diabetes
from tests.helpers import read_register

mpl.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # The workers of `-n auto` inherit this. They fill the cores already.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run in the background ignores Ctrl-C, which some tests send to themselves.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long analyses")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("A long analysis: give --slow to run it")


@pytest.fixture(scope="session")
def r_data():
    """`load_r`, which skips the test where the data is absent, except in CI."""

    def load(package, name):
        try:
            return lx.datasets.load_r(package, name)
        except lx.LexisError as error:
            if os.environ.get("CI") or "was not found" not in str(error):
                raise
            pytest.skip(f"The data set {name} of R's {package} is not installed; see lexis.datasets.load_r")

    return load


@pytest.fixture(scope="session")
def epi(r_data):
    return partial(r_data, "Epi")


@pytest.fixture(scope="session")
def dmlate(epi):
    return diabetes.cut_at_insulin(epi("DMlate")).split(DMdur=diabetes.QUARTERS)


@pytest.fixture(scope="session")
def dmlate_fits(dmlate):
    return diabetes.fits(dmlate)


@pytest.fixture
def cut_up():
    return diabetes.cut_at_insulin(read_register())


@pytest.fixture
def yearly(cut_up):
    return cut_up.split(DMdur=range(16))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
