"""Whose draws are shared, what the intervals hold, and that neither hangs on the times or persons asked for."""

import copy
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.fit._result import Joint
from tests.helpers import starting

LIMITS = ["lower", "upper"]


def twelve_events():
    return lx.poisreg({"D": [12], "Y": [165]}, "1", events="D", time="Y")


def log_rates(model, **options):
    """The drawn log rates of the exits B and C, from the risks in a very short time."""
    risks = lx.predict_states({"A": model}, starting(), 1e-7, draws=400, seed=1, **options).draws.probabilities
    return np.log(risks.pivot(index="draw", columns="state", values="estimate")[list(model)] / 1e-7)


def test_separate_fits_with_equal_numbers_are_independent_and_the_same_on_each_run():
    first, again = (log_rates({"B": twelve_events(), "C": twelve_events()}) for _ in range(2))
    assert abs(first.corr().iloc[0, 1]) < 0.15
    np.testing.assert_allclose(first.std(), 12**-0.5, rtol=0.12)
    pd.testing.assert_frame_equal(first, again)
    np.testing.assert_allclose(first, log_rates({"C": twelve_events(), "B": twelve_events()})[["B", "C"]])


def test_copies_of_a_fit_share_its_draws(tmp_path):
    fit = twelve_events()
    lx.save_model(fit, tmp_path / "fit.json")
    for twin in (copy.deepcopy(fit), pickle.loads(pickle.dumps(fit)), lx.load_model(tmp_path / "fit.json")):
        drawn = log_rates({"B": fit, "C": twin})
        np.testing.assert_allclose(drawn["B"], drawn["C"])


@pytest.mark.parametrize("sent", [lambda p: p, lambda p: pickle.loads(pickle.dumps(p))])
def test_scenarios_with_separate_equal_fits_are_independent(sent):
    first, second = (
        lx.predict_states({"A": {"B": twelve_events()}}, starting(), 1e-4, draws=400, seed=1) for _ in "12"
    )
    ratios = first.ratio(sent(second)).draws.survival("B")["estimate"]
    assert np.log(ratios).std() == pytest.approx(6**-0.5, rel=0.12)


def test_a_fit_keeps_its_draws_across_scenarios_beside_its_twin():
    shared = twelve_events()
    both, alone = (
        lx.predict_states({"A": exits}, starting(), 1e-6, draws=50, seed=1)
        for exits in ({"B": twelve_events(), "C": shared}, {"B": 0.1, "C": shared})
    )
    np.testing.assert_allclose(both.ratio(alone).survival("C")[LIMITS], 1, rtol=1e-6)
    with pytest.raises(lx.LexisError, match="pickled prediction cannot"):
        both.ratio(pickle.loads(pickle.dumps(alone)))


def test_a_prediction_from_known_rates_stands_for_every_draw():
    fitted = lx.predict_states({"A": {"B": twelve_events()}}, starting(), 5, draws=50, seed=1)
    gap = lx.predict_states({"A": {"B": 0.01}}, starting(), 5).difference(fitted).survival()
    np.testing.assert_allclose(gap[LIMITS], np.exp(-0.05) - fitted.survival()[LIMITS[::-1]].to_numpy())
    with pytest.raises(lx.LexisError, match="same number of draws"):
        fitted.difference(lx.predict_states({"A": {"B": twelve_events()}}, starting(), 5))


def test_the_parts_of_a_joint_fit_are_drawn_together():
    first = twelve_events()
    own, second = first._estimates, copy.copy(first)
    whole = replace(own, coefficients=own.coefficients.repeat(2), covariance=np.array([[1, -0.8], [-0.8, 1]]) / 12)
    first._joint, second._joint = Joint(whole, 0), Joint(whole, 1)
    assert log_rates({"B": first, "C": second}).corr().iloc[0, 1] == pytest.approx(-0.8, abs=0.06)


@pytest.mark.parametrize("later", [300, 7300])  # With 7,300 deaths both bands have the same fitted rate.
@pytest.mark.parametrize("entered", [False, True])
def test_a_narrow_band_keeps_its_uncertainty_on_any_horizon(later, entered):
    w = 30 / 365.25
    table = {"u": [0, w], "D": [8, later], "Y": [400 * w, 30_000]}
    fit = lx.poisreg(table, "C(band(u, [0, w]))", events="D", time="Y")
    model = {"A": {"B": 1e5}, "B": {"C": fit}} if entered else {"B": {"C": fit}}
    init = starting("A" if entered else "B", {"u": "B"})
    found = [
        lx.predict_states(model, init, times, draws=400, seed=1).survival().query("time == 1")[LIMITS].to_numpy()[0]
        for times in ([1], [1, 40])
    ]
    b = np.random.default_rng(1).multivariate_normal(fit.params, fit.cov_params(), 100_000)
    truth = np.quantile(np.exp(-np.exp(b[:, 0]) * w - np.exp(b.sum(axis=1)) * (1 - w)), [0.025, 0.975])
    np.testing.assert_allclose(found[0], truth, atol=0.12 * np.ptp(truth))
    np.testing.assert_allclose(found[1], found[0], atol=0.002 * np.ptp(truth))


def test_the_draws_give_the_limits():
    init = starting(g=["x", "y"])
    result = lx.predict_states({"A": {"B": twelve_events()}}, init, [1, 5], by="g", draws=79, seed=1)
    drawn = result.draws.sojourn
    assert drawn.columns.tolist() == ["g", "draw", "time", "state", "estimate"]
    second_lowest = drawn.groupby(["g", "time", "state"], observed=True)["estimate"].agg(lambda v: sorted(v)[1])
    np.testing.assert_allclose(second_lowest, result.sojourn["lower"])
    with pytest.raises(lx.LexisError, match="no draws"):
        _ = lx.predict_states({"A": {"B": 1}}, init, 1).draws


class Visits:
    """Death comes at the rate 0.1 whatever the gap between visits, but each visit draws it anew."""

    states, absorbing = ("Alive", "Dead"), ("Dead",)

    def __init__(self, gap):
        self.gap = gap

    def step(self, persons):
        death = persons.exponential() / 0.1
        return lx.Step(np.minimum(death, self.gap), (death < self.gap).astype(int))

    def draw(self, generator):
        return self


def test_the_noise_of_a_simulated_contrast_is_in_its_interval():
    options = {"times": 10, "n": 2000, "draws": 60, "seed": 1, "n_jobs": 1}
    rare, often = (lx.predict_states(Visits(gap), starting("Alive"), **options) for gap in (10, 5))
    p = np.exp(-1)
    assert rare.draws.survival()["estimate"].std() == pytest.approx(np.sqrt(p * (1 - p) / 2000), rel=0.3)
    # Both share the first five years, and a person alive then survives in each by an independent chance.
    spread = np.sqrt(2 * p * (1 - np.exp(-0.5)) / 2000)
    assert rare.difference(often).draws.survival()["estimate"].std() == pytest.approx(spread, rel=0.3)
    assert not rare.difference(rare).survival()[LIMITS].to_numpy().any()


def test_a_few_persons_stand_in_for_many_in_the_draws():
    random = np.random.default_rng(1)
    data = pd.DataFrame({"x": random.normal(size=3000), "z": random.random(3000), "drug": random.random(3000) < 0.5})
    data["D"] = random.poisson(np.exp(-2.5 + 0.7 * data["x"] + data["z"] - 0.05 * data["drug"]))
    fit = lx.poisreg(data, "x + z + drug", events="D", time=1)
    weights, options = 1 + data["z"].to_numpy(), {"times": 4, "draws": 40, "seed": 1}

    def both(**more):
        inits = (starting(x=data["x"], z=data["z"], drug=drug) for drug in (True, False))
        return (lx.predict_states({"A": {"B": fit}}, init, **options, **more) for init in inits)

    treated, untreated = both(weights=weights)
    assert treated._drawing.detail.persons < 500
    each = [
        p.draws.survival()["estimate"].to_numpy().reshape(3000, 40).T @ weights / weights.sum()
        for p in both(by="lex_id")
    ]
    for ours, truth in ((treated, each[0]), (treated.difference(untreated), each[0] - each[1])):
        gaps = ours.draws.survival()["estimate"] - truth
        assert np.sqrt((gaps**2).mean()) < 0.05 * truth.std()


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize("in_one_call", [False, True])
def test_a_contrast_of_scenarios_that_differ_in_few_persons(contrast, in_one_call):
    random = np.random.default_rng(2)
    data = pd.DataFrame({"x": random.normal(size=1500), "z": random.random(1500), "drug": random.random(1500) < 0.5})
    data["D"] = random.poisson(np.exp(-2.5 + 0.7 * data["x"] + data["z"] - 0.3 * data["drug"]))
    model = {"A": {"B": lx.poisreg(data, "x + z + drug", events="D", time=1)}}
    arms = {"new": data.assign(drug=data["drug"] | (data["z"] < 0.02)), "old": data}

    def predicted(persons, **options):
        return lx.predict_states(model, starting(**persons.drop(columns="D")), 4, draws=40, seed=1, **options)

    new, old = (
        predicted(arm, by="lex_id").draws.survival()["estimate"].to_numpy().reshape(1500, 40).mean(axis=0)
        for arm in arms.values()
    )
    if in_one_call:
        both = pd.concat([arm.assign(arm=name) for name, arm in arms.items()], ignore_index=True)
        found = getattr(predicted(both, by="arm"), contrast)({"arm": "old"})
    else:
        found = getattr(predicted(arms["new"]), contrast)(predicted(arms["old"]))
    truth = new - old if contrast == "difference" else new / old
    assert np.sqrt(((found.draws.survival()["estimate"] - truth) ** 2).mean()) < 0.1 * truth.std()


@pytest.fixture(scope="module")
def competing():
    random = np.random.default_rng(1)
    age, cause = random.uniform(50, 80, 3000), random.choice(["CVD", "Other"], 3000)
    life = np.log1p(0.1 * random.exponential(size=3000) / (0.02 * np.exp(0.1 * (age - 50)))) / 0.1
    return lx.Lexis(entry={"t": 0, "Age": age}, duration=life, entry_status="Alive", exit_status=cause)


def test_ci_crisk_says_where_it_reads_a_fit_otherwise_than_its_data(competing):
    frame = pd.DataFrame({"t": np.arange(101) / 10}).eval("Age = 65 + t")

    def risks(step, formula="Age", newdata=frame, causes=("CVD", "Other")):
        split = competing.split(t=np.arange(0, 60, step))
        fits = {name: lx.glm_lexis(split, formula, to=to) for name, to in zip(("CVD", "Other"), causes, strict=True)}
        return lx.ci_crisk(fits, newdata, draws=0)

    truth = np.exp(-0.2 * np.exp(1.5) * np.expm1(1))
    assert risks(0.25).survival()["estimate"].iloc[-1] == pytest.approx(truth, abs=0.015)
    with pytest.warns(lx.LexisWarning, match="starts of records about .* Use fit_rate"):
        risks(2)
    with pytest.warns(lx.LexisWarning, match="'Age', which moved by 1 .* moves by 0"):
        risks(0.25, newdata=frame.assign(Age=65))
    with pytest.warns(lx.LexisWarning, match="was fitted to Alive -> (Other|CVD)"):
        risks(0.25, causes=("Other", "CVD"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        risks(1, "I(Age + lex_dur / 2)", frame.assign(lex_dur=1))
    assert any("for CVD reads lex_dur" in str(warning.message) for warning in caught)


def test_erl_asks_for_rates_in_place_of_a_fit():
    with pytest.raises(lx.LexisError, match="not a fit"):
        lx.erl(1, twelve_events(), [0.1])


def test_times_may_be_time_spans():
    model, days = {"A": {"B": 0.01}}, pd.to_timedelta([0, 30, 60], unit="D")
    init = lx.initial({"t": 0}, state="A", time_scales=["t"], time_unit="days")
    np.testing.assert_allclose(lx.predict_states(model, init, days).survival()["estimate"], np.exp([0, -0.3, -0.6]))
    with pytest.raises(lx.LexisError, match="not a date"):
        lx.predict_states(model, init, pd.Timestamp("2020-01-01"))
    lives = lx.sim_lexis(model, init, n=100, t_range=60, seed=1)
    pd.testing.assert_frame_equal(lx.n_state(lives, days), lx.n_state(lives, [0.0, 30, 60]))
    risks = lx.ci_crisk({"B": 2}, {"t": days}, draws=0).survival()["estimate"]
    np.testing.assert_allclose(risks, np.exp(-2 * days.days / 365.25))
    rates, year = ([0.1] * 9, [0.2] * 9), pd.Timedelta(days=365.25)
    pd.testing.assert_frame_equal(
        lx.erl(year, *rates, age_in=50 * year, at=53 * year), lx.erl(1, *rates, age_in=50, at=53)
    )
