import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lexis as lx
from lexis.followup import _expected

TABLE = pd.DataFrame({"sex": list("MMFF"), "from_age": [50, 60] * 2, "deaths": [10, 30, 5, 20]})
POPULATION = {"time_scales": {"Age": "from_age"}, "rate": "deaths", "per": 1000}


@pytest.fixture
def three():
    data = {"sex": list("MFF"), "end": ["Dead", "Well", "Dead"]}
    return lx.Lexis(data, entry={"Age": [55, 50, 58]}, duration=[10, 30, 2], exit_status="end", states=["Well", "Dead"])


def test_rates_equal_a_saturated_poisson_fit(yearly):
    table = yearly.rates("sex", to=["Dead", "Dead(Ins)"], scale=1000)
    fit = lx.glm_lexis(yearly, "sex", to=["Dead", "Dead(Ins)"])
    np.testing.assert_allclose(table["estimate"], 1000 * fit.predict(table[["sex"]]), rtol=1e-7)
    assert table[["from", "to"]].iloc[0].tolist() == ["DM+Ins", "Dead+Dead(Ins)"]


def test_rates_by_band_add_up_to_the_summary(yearly):
    sums = yearly.rates(["DMdur", "region"]).groupby(["from", "to"])[["events", "risk_time"]].sum()
    summary = yearly.summary()
    assert len(sums) == 3
    for (origin, target), row in sums.iterrows():
        np.testing.assert_allclose(row, summary.loc[origin, [target, "Risk time"]])


def test_expected_events_by_hand(three, monkeypatch):
    monkeypatch.setattr(_expected, "_CHUNK", 2)
    np.testing.assert_allclose(three.expected(TABLE, **POPULATION), [0.05 + 0.15, 0.05 + 0.4, 0.01])
    smr = three.split(Age=[60]).smr(TABLE, **POPULATION, by="Age")
    np.testing.assert_allclose(smr[["events", "expected", "estimate"]], [[1, 0.11, 1 / 0.11], [1, 0.55, 1 / 0.55]])


def test_an_smr_without_events_has_an_upper_limit(three):
    row = three[1:2].smr(TABLE, **POPULATION, to="Dead").iloc[0]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), [0, 0, -np.log(0.025) / 0.45])


def test_an_smr_counts_the_time_in_states_without_deaths(three):
    ill = three.cut([None, 55, None], new_state="Ill")
    assert ill.smr(TABLE, **POPULATION)["expected"].item() == pytest.approx(0.66)


def test_direct_standardisation_by_hand(three):
    standard = {"table": pd.DataFrame({"Age": [50, 60], "n": [3, 1]}), "time_scales": "Age", "weight": "n"}
    # One death in 17 years up to 60, the last moment included, and one in 25 years after.
    weights = np.array([0.75 / 17, 0.25 / 25])
    mean, variance, step = weights.sum(), (weights**2).sum(), weights.max()
    lower = variance / (2 * mean) * stats.chi2.ppf(0.025, 2 * mean**2 / variance)
    upper = (
        (variance + step**2)
        / (2 * (mean + step))
        * stats.chi2.ppf(0.975, 2 * (mean + step) ** 2 / (variance + step**2))
    )
    np.testing.assert_allclose(three.standardize(**standard)[["estimate", "lower", "upper"]], [[mean, lower, upper]])
    with pytest.warns(lx.LexisWarning, match="No standardised rate for 1 group"):
        assert three.standardize(**standard, by="lex_id")["estimate"].isna().tolist() == [False, False, True]


def test_start_stop_data_of_lifelines():
    from lifelines.datasets import load_stanford_heart_transplants

    rows = load_stanford_heart_transplants()
    L = lx.Lexis.from_start_stop(rows.sample(frac=1, random_state=1), id="id", states={0: "Alive", 1: "Dead"})
    assert L.rates("transplant")[["events", "risk_time"]].to_numpy().tolist() == [[30, 5955.5], [45, 25998.5]]
    back = L.to_start_stop().rename(columns={"lex_id": "id"})[list(rows)]
    pd.testing.assert_frame_equal(back, rows.sort_values(["id", "start"], ignore_index=True), check_dtype=False)


def test_states_are_carried_forward_through_start_stop_data():
    rows = {"lex_id": [1, 1, 2, 1], "start": [4, 0, 0, 2], "stop": [6, 2, 3, 4], "event": ["Dead", "Ill", "no", "no"]}
    assert lx.Lexis.from_start_stop(rows, censored="no").paths().tolist() == ["Entry->Ill->Dead", "Entry"]


def test_a_stop_is_the_next_start_exactly(yearly):
    rows = yearly.to_start_stop(time_scale="Age")
    goes_on = rows["lex_id"] == rows["lex_id"].shift(-1)
    assert (rows["stop"] == rows["start"].shift(-1))[goes_on].all()
    chosen = yearly.to_start_stop(time_scale="t_Ins", from_="Ins")
    assert [len(chosen), chosen["event"].sum()] == yearly.summary().loc["Ins", ["Records", "Events"]].tolist()


def test_a_gap_gives_msm_one_more_observation(three):
    assert three[:1].split(Age=[57, 60]).drop(index=1).to_msm()["Age"].tolist() == [55, 57, 60, 65]


def test_mstate_covariates_of_one_transition_are_dropped():
    long = {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 4, "status": [1, 0], "x": 5, "x.1": [5, 0]}
    with pytest.warns(lx.LexisWarning, match="Dropped 'x.1'"):
        assert lx.Lexis.from_mstate(long)[["lex_Cst", "lex_Xst", "x"]].to_numpy().tolist() == [[1, 2, 5]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: L.rates("Age"), "no time bands"),
        (lambda L: L.rates(alpha=95), "alpha is 95"),
        (lambda L: L.rates(to="dead"), "Did you mean 'Dead'"),
        (lambda L: L.smr(TABLE, **POPULATION, match="end"), "use by="),
        (lambda L: L.smr(TABLE.assign(from_age=[55, 60] * 2), **POPULATION), "starts at Age 55"),
        (lambda L: L.assign(sex=["M", None, "F"]).smr(TABLE, **POPULATION), r"'sex'.*missing.*lex_id 2"),
        (lambda L: L.assign(start=1).to_start_stop(), "its own column 'start'"),
        (lambda L: lx.Lexis.from_start_stop({"lex_id": 1, "start": [0, 1], "stop": [1, 2], "event": 1}), "repeated"),
    ],
)
def test_bad_input(three, call, message):
    with pytest.raises(lx.LexisError, match=message):
        call(three)
