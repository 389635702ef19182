import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from lexis.models import ComorbidityModel
from tests.helpers import reference

# Starts near max_age keep the recursions short, and lie beyond the panel's ages.
pytestmark = pytest.mark.filterwarnings("ignore:The model was fitted to (age|dci) from")


def men(**values):
    return lx.initial(values, state="Alive", time_scales=["age"])


def test_exact_matches_a_plain_r_simulation(model):
    for start in pd.DataFrame(reference("comorbidity")["lives"]).itertuples():
        estimate = model.life_expectancy(age=start.age, cci=start.cci, dci=start.dci)["estimate"].item()
        assert abs(estimate - start.mean) < 3 * start.se


@pytest.mark.parametrize(
    "start",
    [
        {"age": 65, "cci": 0, "dci": 0},
        {"age": 80, "cci": 3, "dci": [0.25, 7]},
        {"age": 90, "cci": 10, "dci": [-0.75, 13.5]},
    ],
)
def test_exact_and_a_million_simulated_men_agree(model, start):
    simulated = model.life_expectancy(**start, method="simulate", n=10**6, seed=1, progress=False)
    np.testing.assert_allclose(simulated["estimate"], model.life_expectancy(**start)["estimate"], atol=0.03, rtol=0)


def test_an_edge_belongs_to_the_category_below(model):
    for edge in (-0.01, 0, 0.25, 1, 7):
        below, at, rounded, above = model.predict(
            {"age": 70, "cci": 0, "dci": edge + np.array([-1e-6, 0, 1e-15, 1e-6])}
        )["dci_any"]
        assert below == at == rounded != above


def test_two_years_by_quadrature(model):
    from scipy.stats import gamma, poisson

    now, levels = model.predict({"age": 103, "cci": 1, "dci": 0}).iloc[0], (np.arange(2000) + 0.5) / 2000
    dci, dci_weights = [[0.0]], [[1 - now["dci_any"]]]
    for name, sign, share in [("dci_rise", 1, now["dci_up"]), ("dci_fall", -1, 1 - now["dci_up"])]:
        dispersion = model.fits[name].dispersion
        dci.append(np.clip(sign * gamma.ppf(levels, 1 / dispersion, scale=now[name] * dispersion), -0.9, 13))
        dci_weights.append(np.full(2000, now["dci_any"] * share / 2000))
    risk = 0
    for jump in range(20):
        small, large = poisson.pmf([jump - 1, jump - 6], now["cci_size"])
        chance = now["cci_any"] * (small + now["cci_large"] * (large - small)) if jump else 1 - now["cci_any"]
        risks = model.predict({"age": 104, "cci": 1 + jump, "dci": np.concatenate(dci)})["death"]
        risk += chance * risks @ np.concatenate(dci_weights)
    expected = [1, 1 - now["death"], (1 - now["death"]) * (1 - risk)]
    np.testing.assert_allclose(model.survival(age=103, cci=1, dci=0)["estimate"], expected, atol=1e-5)


@settings(max_examples=10)
@given(st.integers(98, 105), st.integers(0, 30), st.floats(-2, 15))
def test_life_expectancy_is_the_area_under_the_curve(model, age, cci, dci):
    curve = model.survival(age=age, cci=cci, dci=dci)["estimate"].to_numpy()
    assert len(curve) == 106 - age
    assert (np.diff(curve) < 0).all()
    area = (curve[1:] + curve[:-1]).sum() / 2
    assert model.life_expectancy(age=age, cci=cci, dci=dci)["estimate"].item() == pytest.approx(area)


def test_the_table_has_each_combination_and_a_cell_ignores_the_others(model):
    grid = {"age": [100, 96.5, 105], "cci": [3, 0], "dci": [2.5, 0]}
    for options in ({}, {"method": "simulate", "n": 500, "seed": 3}):
        table = model.life_expectancy(**grid, **options)
        assert table.columns.tolist() == ["age", "cci", "dci", "estimate", "lower", "upper"]
        assert table.iloc[:3, :3].to_numpy().tolist() == [[100, 3, 2.5], [100, 3, 0], [100, 0, 2.5]]
        ends = model.life_expectancy(age=[96, 97], cci=0, dci=0, n_jobs=1, **options)["estimate"]
        assert table["estimate"][7] == pytest.approx(ends.mean())
        assert (table["estimate"][8:] == 0).all()


def test_many_dci_values_are_read_off_between_the_nodes(model):
    dci = np.append(np.random.default_rng(1).uniform(-1.5, 15, 400), [0, 0.25, 0.2501, 1, -0.005, 14.5])
    many, few = (model.life_expectancy(age=95, cci=1, dci=values)["estimate"] for values in (dci, dci[-40:]))
    np.testing.assert_allclose(many[-40:], few, atol=1e-3)


def test_sim_lexis_lives_the_same_model(model):
    n, start = 30_000, {"age": 92, "cci": 1, "dci": 0}
    lives = lx.sim_lexis(model, men(**start), n=n, t_range=40, seed=1)
    by_man = lives.groupby("lex_id")
    years = by_man["lex_dur"].sum()
    assert abs(years.mean() - model.life_expectancy(**start)["estimate"].item()) < 3 * years.sem()
    assert years.max() == 13
    assert set(lives["lex_dur"]) == {0.5, 1}
    assert (lives["lex_Xst"] == "Dead").sum() == n
    assert by_man["cci"].diff().min() == 0
    assert lives["dci"].between(-0.9, 13).all()
    curve = model.survival(**start)["estimate"][:13]
    np.testing.assert_allclose(lx.n_state(lives, range(13), from_=92)["Alive"] / n, curve, atol=0.01)
    second, means = lives[lives["age"] == 93], model.predict(start).iloc[0]
    jump = means["cci_any"] * (1 + means["cci_size"] + 5 * means["cci_large"])
    move = means["dci_any"] * (means["dci_up"] * (means["dci_rise"] + means["dci_fall"]) - means["dci_fall"])
    assert abs(second["cci"].mean() - 1 - jump) < 3 * second["cci"].sem()
    assert abs(second["dci"].mean() - move) < 3 * second["dci"].sem()


def test_sim_lexis_ignores_the_chunks(model):
    init = men(age=[80, 90], cci=[0, 4], dci=[0, 3])
    runs = [lx.sim_lexis(model, init, n=40, t_range=3, seed=1, chunk_size=size) for size in (30, 1000)]
    pd.testing.assert_frame_equal(*runs)


def test_a_covariate_and_a_formula_in_the_raw_scores(panel):
    data = panel.assign(sex=np.where((panel["id"] % 2 == 0) | (panel["id"] > 400), "M", "F"))
    model = ComorbidityModel.fit(data, formulas={"death": "age + cci + dci + sex", "dci_up": ". + sex + dci"})
    start = {"age": 100, "cci": 11, "dci": 2, "sex": ["M", "F"]}
    exact = model.life_expectancy(**start)
    assert exact["sex"].tolist() == ["M", "F"]
    assert abs(exact["estimate"].diff()[1]) > 0.05
    lives = lx.sim_lexis(model, men(**start), n=20_000, seed=1)
    years = lives.groupby(["sex", "lex_id"])["lex_dur"].sum().groupby("sex")
    assert (abs(years.mean() - exact.set_index("sex")["estimate"]) < 3 * years.sem()).all()
    with pytest.raises(lx.LexisError, match="The formulas use 'sex'"):
        model.life_expectancy(age=95, cci=0, dci=0)
    with pytest.raises(lx.LexisError, match="no level 'X'"):
        model.life_expectancy(**start | {"sex": "X"})


def test_the_interval_of_the_last_year_is_that_of_the_death_model(model):
    start = {"age": 104, "cci": 1, "dci": 1.0}
    logit = lx.ci_lin(model.fits["death"], model._update.settings.variables(pd.DataFrame([start])), alpha=0.2).iloc[0]
    curve = model.survival(**start, draws=200, alpha=0.2, seed=1, dci_step=0.2, progress=False)
    limits = curve.loc[1, ["upper", "lower"]].to_numpy(dtype=float)
    np.testing.assert_allclose(np.log(1 / limits - 1), logit[["lower", "upper"]], atol=0.3 * logit["se"])
    assert curve.loc[0, ["estimate", "lower", "upper"]].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": 106}, "above max_age"),
        ({"cci": 1.5}, "whole number"),
        ({"dci": np.nan}, "finite"),
        ({"method": "guess"}, "method must be"),
        ({"sex": "M"}, "no covariate 'sex'"),
        ({"alpha": 5}, "alpha is 5"),
    ],
)
def test_bad_starts(model, change, message):
    with pytest.raises(lx.LexisError, match=message):
        model.life_expectancy(**{"age": 100, "cci": 0, "dci": 0} | change)


def test_bad_starting_persons(model):
    with pytest.raises(lx.LexisError, match=r"dci is missing or infinite for 1 row \(lex_id 2\)"):
        lx.sim_lexis(model, men(age=70, cci=0, dci=[0, np.nan]))
    with pytest.raises(lx.LexisError, match="time scale 'age'"):
        lx.sim_lexis(model, lx.initial({"t": 0, "age": 70, "cci": 0, "dci": 0}, state="Alive", time_scales=["t"]))
    with pytest.raises(lx.LexisError, match="init is in months"):
        start = {"age": 70, "cci": 0, "dci": 0}
        lx.sim_lexis(model, lx.initial(start, state="Alive", time_scales=["age"], time_unit="months"))
    with pytest.warns(lx.LexisWarning, match="fitted from age 65"):
        model.predict({"age": 40, "cci": 0, "dci": 0})


def test_passes_the_checks_for_plug_ins(model):
    from lexis.testing import check_model

    check_model(model, men(age=[101, 103], cci=[0, 4], dci=[0, 3]))
