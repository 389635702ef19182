"""The model that most tests fit to a survey."""

import numpy as np

import lexis as lx
from tests.fit.panel.surveys import COLUMNS, formulas

ALIVE = {"Alive": ["Well", "Ill"]}


def fitted(visits, formula="I(Age - 70)", **options):
    return lx.fit_panel(visits, formulas(formula), **COLUMNS | {"unknown": ALIVE, "progress": False} | options)


def assert_same(left, right, tolerance=1e-6):
    np.testing.assert_allclose([left.params, left.bse], [right.params, right.bse], atol=tolerance, rtol=0)
