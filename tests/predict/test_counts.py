import numpy as np
import pandas as pd
import pytest

import lexis as lx


@pytest.fixture
def lives():
    data = {"years": [10, 4, 10], "end": ["Well", "Dead", "Well"], "ill": [63, 61, None], "sex": ["F", "M", "M"]}
    L = lx.Lexis(data, entry={"Age": 60}, duration="years", exit_status="end", states=["Well", "Dead"])
    return L.cut("ill", new_state="Ill")


def test_counts_worked_by_hand(lives):
    expected = [[1, 1, 1], [3, 0, 0], [2, 1, 0], [1, 2, 0], [1, 1, 1], [1, 1, 1]]
    for L in (lives, lives.split(Age=range(70)).sample(frac=1, random_state=1)):
        counts = lx.n_state(L, [10, 0, 1, 3, 4, 0.1 * 41], from_=60)
        assert counts.to_numpy().tolist() == expected
    assert (counts.index[0], counts.columns.tolist()) == (70, ["Well", "Ill", "Dead"])


def test_counts_by_group(lives):
    counts = lx.n_state(lives, [60, 65], by="sex")
    pd.testing.assert_frame_equal(counts.loc["M"], lx.n_state(lives[lives["sex"] == "M"], [60, 65]))


def test_times_outside_the_follow_up_warn(lives):
    with pytest.warns(lx.LexisWarning, match="2 living persons ends too early.*Age 71"):
        lx.n_state(lives, [65, 71])
    with pytest.warns(lx.LexisWarning, match="Set from_"):
        lx.n_state(lives, [0, 5])


def test_p_state(lives):
    counts = lx.n_state(lives, [61, 65])
    np.testing.assert_allclose(lx.p_state(counts, order=["Dead", "Well", "Ill"]) * 3, [[0, 2, 3], [1, 2, 3]])
    with pytest.raises(lx.LexisError, match="Left out: 'Ill'"):
        lx.p_state(counts, order=["Well", "Dead"])


def test_stacked_draws_each_state_between_its_bounds(lives):
    counts = lx.n_state(lives, [61, 65])
    ax = lx.plot.stacked(lx.p_state(counts), colors={"Ill": "red"})
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Dead", "Ill", "Well"]
    corners = {(x, round(3 * y)) for x, y in ax.collections[1].get_paths()[0].vertices}
    assert corners == {(61, 2), (61, 3), (65, 1), (65, 2)}
    assert lx.plot.stacked(lx.p_state(counts), ax=ax) is ax
    with pytest.raises(lx.LexisError, match="through p_state"):
        lx.plot.stacked(counts)
