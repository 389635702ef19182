import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests import diabetes


def test_heart_has_the_published_totals():
    heart = lx.datasets.load_heart()
    L = lx.Lexis(
        heart, entry={"Per": "accepted"}, exit={"Per": "exit"}, exit_status="dead", states={0: "Wait", 1: "Dead"}
    )
    moves = L.cut("transplant", new_state="Tx").tmat(risk_time=True)
    assert (len(heart), moves.loc["Wait", "Tx"], moves.loc["Wait", "Dead"], moves.loc["Tx", "Dead"]) == (
        103,
        69,
        30,
        45,
    )
    np.testing.assert_allclose(np.diag(moves)[:2] * 365.25, [5955.5, 25998.5])
    assert (heart["accepted"] - heart["birth"]).between(8, 65).all()


def test_the_register_is_seeded():
    pd.testing.assert_frame_equal(lx.datasets.make_register(50, 1), lx.datasets.make_register(50, 1))
    assert not lx.datasets.make_register(50, 1).equals(lx.datasets.make_register(50, 2))


def test_the_register_has_the_events_that_its_true_rates_predict():
    split = diabetes.cut_at_insulin(lx.datasets.make_register(40_000, seed=3)).split(DMdur=range(16))
    middle = split.assign(**{scale: split[scale] + split["lex_dur"] / 2 for scale in split.time_scales})
    for origin, exits in lx.datasets.register_rates().items():
        rows = middle[middle["lex_Cst"] == origin]
        for target, rate in exits.items():
            expected = rate(rows) @ rows["lex_dur"]
            assert (rows["lex_Xst"] == target).sum() == pytest.approx(expected, abs=3.5 * np.sqrt(expected))
