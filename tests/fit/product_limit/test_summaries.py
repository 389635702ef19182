"""Numbers at risk, quantiles, cumulative hazards, mean counts and the log-rank test."""

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.persons import follow, shuffled_split
from tests.helpers import floats, reference

TIMES = [1, 4, 8]


@pytest.mark.parametrize(
    ("conf_type", "delayed", "weights"), [("log", False, None), ("plain", False, "w"), ("log-log", True, "w")]
)
def test_curves_match_r_on_any_split(conf_type, delayed, weights):
    L, expected = shuffled_split(follow(delayed)), reference("cox_checks")["curves"][conf_type]
    km, hazard = (
        estimator(L, to="Dead", by="sex", weights=weights) for estimator in (lx.kaplan_meier, lx.nelson_aalen)
    )
    np.testing.assert_allclose(km.at(TIMES, conf_type=conf_type)[["lower", "upper"]], expected["limits"], rtol=1e-6)
    quantiles = km.quantile([0.1, 0.25, 0.5], conf_type=conf_type)
    np.testing.assert_allclose(quantiles[["estimate", "lower", "upper"]], floats(expected["quantiles"]))
    np.testing.assert_allclose(hazard.at(TIMES)[["estimate", "se"]], expected["hazard"], rtol=1e-6)
    counts = km.at_risk(TIMES)
    np.testing.assert_allclose(counts["at_risk"], expected["at_risk"])
    np.testing.assert_allclose(counts["events"], np.reshape(expected["events"], (2, 3)).cumsum(axis=1).ravel())


def test_quantiles_on_flat_stretches():
    def quantiles(status):
        return lx.kaplan_meier(lx.Lexis(duration=[1, 2, 4, 8], exit_status=status)).quantile([0.3, 0.5, 1])["estimate"]

    np.testing.assert_array_equal(quantiles([1, 1, 1, 1]), [2, 3, 8])
    np.testing.assert_array_equal(quantiles([1, 1, 0, 0]), [2, 5, np.nan])
    with pytest.raises(lx.LexisError, match="as 0.5 does for the median"):
        lx.kaplan_meier(follow()).quantile(50)


def test_numbers_at_risk_by_state():
    L = lx.Lexis(duration=[2, 4], exit_status=["Dead", "Well"], states=["Well", "Dead"]).cut([None, 1], new_state="Ill")
    counts = lx.aalen_johansen(L).at_risk([3, 0, 1, 5]).pivot(index="time", columns="state", values="at_risk")
    assert counts[["Well", "Ill"]].to_numpy().tolist() == [[2, 0], [2, 0], [0, 1], [0, 0]]


def flagged(yearly):
    table = pd.DataFrame(yearly).assign(flag=(yearly["lex_id"] + yearly["DMdur"].round()) % 5 == 0)
    columns = {"entry_status": "lex_Cst", "exit_status": "lex_Xst", "id": "lex_id", "event_flags": ["flag"]}
    return lx.Lexis(table, entry={"DMdur": "DMdur"}, duration="lex_dur", **columns)


def test_the_hazard_of_a_recurrent_event_matches_r(yearly):
    table = lx.nelson_aalen(flagged(yearly), event="flag", weights="w").at(TIMES)
    np.testing.assert_allclose(table[["estimate", "se"]], reference("cox_checks")["recurrent"], rtol=1e-6)


def test_without_censoring_the_mean_count_is_a_plain_mean(yearly):
    L = flagged(yearly[yearly["dodm"] < 2000])
    counts = (L["flag"] & (L.exit() <= 8 + 1e-9)).groupby(L["lex_id"]).sum()
    found = lx.mean_count(L, event="flag").at(8).iloc[0]
    assert [found["estimate"], found["se"]] == pytest.approx([counts.mean(), counts.sem(ddof=0)])


def test_the_mean_count_of_a_first_event_is_its_cumulative_incidence():
    L = follow(delayed=True)
    incidence = lx.aalen_johansen(L).at(TIMES).query("state == 'Dead'")
    np.testing.assert_allclose(*(t[["estimate", "se"]] for t in (lx.mean_count(L, to="Dead").at(TIMES), incidence)))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("strata", {"strata": "sex", "rho": 1}),
        ("weights", {"weights": "w"}),
        ("delayed", {}),
        ("cluster", {"strata": "sex", "weights": "w", "cluster": "family"}),
    ],
)
def test_log_rank_matches_r_on_any_split(case, options):
    L = follow(delayed=case in ("delayed", "cluster")).iloc[: 60 if case == "delayed" else None]
    result = lx.log_rank(shuffled_split(L), by="region", to="Dead", **options)
    assert result.index.tolist() == ["chisq", "df", "p"]
    assert result["df"] == L["region"].nunique() - 1
    assert result["chisq"] == pytest.approx(reference("cox_checks")["log_rank"][case], rel=1e-6)


def test_log_rank_needs_groups_to_compare():
    with pytest.raises(lx.LexisError, match="nothing to compare"):
        lx.log_rank(follow(), by="sex", strata="sex", to="Dead")
    with pytest.warns(lx.LexisWarning, match="where by is missing"):
        assert lx.log_rank(follow().assign(w=lambda d: d["w"].where(d["w"] > 1)), by="w", to="Dead")["df"] == 1


def test_sojourn_counts_all_groups_from_one_time():
    data = {"g": list("aaabbb"), "from": [50, 70, 70, 65, 70, 70], "to": [80, 85, 90] * 2, "dead": [1, 1, 0] * 2}
    L = lx.Lexis(data, entry={"Age": "from"}, exit={"Age": "to"}, exit_status="dead")
    alive = lx.aalen_johansen(L, by="g").sojourn(90).query("state == 0", engine="python")
    np.testing.assert_allclose(alive[["estimate", "since"]], [[35, 50]] * 2)
    L.loc[0, "lex_dur"], L.loc[1, ["Age", "lex_dur"]] = 10, [50, 35]
    with pytest.warns(lx.LexisWarning, match="Nobody with {'g': 'b'} is at risk from Age 60 to 65"):
        lx.aalen_johansen(L, by="g").sojourn(90)


def test_the_error_of_a_starting_share_is_binomial():
    start = ["Ill"] * 4 + ["Well"] * 6
    L = lx.Lexis(
        duration=range(1, 11), entry_status=start, exit_status=[*start[:-1], "Dead"], states=["Well", "Ill", "Dead"]
    )
    L["lex_dur"] = 10.0
    assert lx.aalen_johansen(L).at(1)["se"].tolist() == pytest.approx([np.sqrt(0.024), np.sqrt(0.024), 0])
