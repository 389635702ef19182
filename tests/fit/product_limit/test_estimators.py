import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.helpers import reference

R = reference("survival")
CAUSES = {0: "Well", 1: "A", 2: "B"}


def wide(table, column):
    return table.pivot(index="time", columns="state", values=column).to_numpy()


def mixed(L):
    L.loc[L["lex_id"] % 5 == 0, "lex_Cst"] = "Ins"
    back = (L["lex_Cst"] == "Ins") & (L["lex_Xst"] == "Ins") & (L["dobth"] < 1935) & (L["lex_id"] % 5 != 0)
    L.loc[back, "lex_Xst"] = "DM"
    return L


@pytest.mark.parametrize(
    ("case", "options"),
    [("plain", {}), ("weights", {"weights": "w"}), ("cluster", {"weights": "third", "cluster": "lex_id"})],
)
def test_kaplan_meier_matches_r(yearly, case, options):
    km = lx.kaplan_meier(yearly.assign(third=yearly["w"] / 3), time_scale="Age", by="sex", start=50, **options)
    table, expected = km.at([55, 70, 85]), R["km"][case]
    assert table.columns.tolist() == ["sex", "time", "estimate", "lower", "upper", "se"]
    np.testing.assert_allclose(table.iloc[:, 2:].T, [expected[k] for k in ("surv", "lower", "upper", "se")], rtol=1e-6)
    life, mean = km.residual_life(50, until=90), np.array(expected["mean"])
    np.testing.assert_allclose(life["estimate"], mean[:, 0] - 50, rtol=1e-6)
    if case != "cluster":  # R's error of a mean is never robust.
        np.testing.assert_allclose(life["se"], mean[:, 1], rtol=1e-6)


@pytest.mark.parametrize("case", ["duration", "weights", "delayed", "mixed"])
def test_aalen_johansen_matches_r(yearly, cut_up, case):
    L = {"delayed": cut_up[cut_up["Age"] > 55], "mixed": mixed(cut_up.copy())}.get(case, yearly)
    scale, times = ("Age", [60, 70, 85]) if case == "delayed" else ("DMdur", [1, 5, 12])
    weights = "w" if case in ("weights", "mixed") else None
    for rows in (L, L.sample(frac=1, random_state=1)):
        estimate, expected = lx.aalen_johansen(rows, time_scale=scale, weights=weights), R["aj"][case]
        np.testing.assert_allclose(wide(estimate.at(times), "estimate"), expected["p"], atol=1e-9)
        first = estimate.at().head(len(L.states))  # R's errors take the starting distribution as known.
        known = lx.aalen_johansen(
            rows, time_scale=scale, weights=weights, p0=dict(zip(L.states, first["estimate"], strict=True))
        )
        np.testing.assert_allclose(wide(known.at(times), "se"), expected["se"], rtol=1e-6, atol=1e-9)
    if case != "delayed":  # R counts the time from 0.
        np.testing.assert_allclose(estimate.sojourn(times[-1])["estimate"], expected["mean"], rtol=1e-6)


@pytest.mark.parametrize("p0", [None, {"DM": 0.8, "Ins": 0.2}])
def test_the_errors_are_the_jackknife_of_the_estimates(cut_up, p0):
    L = mixed(cut_up[cut_up["lex_id"] <= 40].copy())

    def read(weights):
        estimate = lx.aalen_johansen(L, time_scale="DMdur", weights=weights, p0=p0)
        return pd.concat([estimate.at([3, 9]), estimate.sojourn([3, 9])])

    base = read(None)
    slopes = [(read(1 + 1e-6 * (L["lex_id"] == i))["estimate"] - base["estimate"]) / 1e-6 for i in range(1, 41)]
    np.testing.assert_allclose(base["se"], np.sqrt(np.sum(np.square(slopes), axis=0)), rtol=1e-4, atol=1e-7)


def test_tied_causes_share_equally():
    L = lx.Lexis(duration=[1, 1, 2], exit_status=[1, 2, 0], states=CAUSES)
    np.testing.assert_allclose(lx.aalen_johansen(L).at(1)["estimate"], [1 / 3] * 3)


def test_competing_risks_by_hand():
    L = lx.Lexis(duration=range(1, 7), exit_status=[0, 1, 1, 2, 2, 0], states=CAUSES)
    expected = [[1, 0, 0], [0.8, 0.2, 0], [0.4, 0.4, 0.2], [0.2, 0.4, 0.4]]
    np.testing.assert_allclose(wide(lx.aalen_johansen(L).at([0, 2, 4, 6]), "estimate"), expected)
    np.testing.assert_allclose(lx.aalen_johansen(L).sojourn(6)["estimate"], [4, 1.4, 0.6])


def test_mixed_starts_and_one_person_left():
    L = lx.Lexis(duration=[2.5, 2, 3], entry_status=[0, 1, 0], exit_status=[0, 2, 1], states=CAUSES)
    np.testing.assert_allclose(
        wide(lx.aalen_johansen(L, start=0).at([0, 2, 3]), "estimate") * 3, [[2, 1, 0], [2, 0, 1], [0, 2, 1]]
    )
    np.testing.assert_allclose(lx.aalen_johansen(L, p0={"A": 1}).at(2)["estimate"], [0, 0, 1])


def test_residual_life_after_an_early_zero_and_an_empty_risk_set():
    L = lx.Lexis(entry={"Age": [50, 60, 60]}, exit={"Age": [51, 62, 70]}, exit_status=[1, 1, 0])
    km = lx.kaplan_meier(L)
    assert km.residual_life([60, 62], until=70)["estimate"].tolist() == [6, 8]
    with pytest.warns(lx.LexisWarning, match="Nobody is at risk from Age 51 to 60"):
        km.residual_life(50, until=70)
    with pytest.warns(lx.LexisWarning, match="Nobody is at risk from Age 70 to 80"):
        km.residual_life(60, until=80)


def test_a_group_without_events():
    L = lx.Lexis({"g": ["a", "b"]}, duration=2, exit_status=[1, 0])
    assert lx.kaplan_meier(L, by="g").at(2)["estimate"].tolist() == [0, 1]
    assert lx.aalen_johansen(L, by="g").sojourn(2)["estimate"].tolist() == [2, 0, 2, 0]


def test_plots(yearly):
    km = lx.kaplan_meier(yearly, time_scale="DMdur", by="sex")
    ax = lx.plot.curves(km)
    assert [line.get_label() for line in ax.lines] == ["M", "F"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), km.at().query("sex == 'F'")["estimate"])
    assert len(lx.plot.curves(lx.aalen_johansen(yearly, by="sex")).collections) == 8


def test_fractional_weights_give_robust_errors_as_in_r():
    km = lx.kaplan_meier(lx.Lexis(duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 0]), weights=[1.5, 2.5, 0.5, 3])
    np.testing.assert_allclose(km.at([1, 2, 3])["se"], [0.191, 0.282, 0.287], atol=5e-4)


def test_overlap_and_times_before_the_start_are_refused(yearly):
    twice = pd.concat([yearly, yearly.iloc[:1]])
    for call in (lx.aalen_johansen, lambda L: lx.n_state(L, 2000)):
        with pytest.raises(lx.LexisError, match=r"overlaps itself.*lex_id 1\)"):
            call(twice)
    with pytest.raises(lx.LexisError, match="before start=60"):
        lx.kaplan_meier(yearly, time_scale="Age", start=60).residual_life(50, until=90)
