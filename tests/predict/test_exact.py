import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

import lexis as lx
from tests import diabetes
from tests.helpers import reference, starting


def wide(table):
    return table.pivot(index="time", columns="state", values="estimate")


@pytest.mark.filterwarnings("ignore:.*at the starts of records")  # The reference has the same bias.
@pytest.mark.parametrize("as_functions", [False, True])
@pytest.mark.parametrize("case", range(3))
def test_dmlate(dmlate, dmlate_fits, case, as_functions):
    expected = reference("dmlate")["occupancy"][case]
    truth = pd.DataFrame(expected["probabilities"]).set_index("time")
    model = diabetes.model({name: fit.predict if as_functions else fit for name, fit in dmlate_fits.items()})
    result = lx.predict_states(model, lx.initial(expected["start"], state="DM", like=dmlate), [*truth.index, 50])
    assert (result.method, result.simulation_error) == ("exact", 0)
    np.testing.assert_allclose(wide(result.probabilities).loc[:12, list(truth)], truth, atol=2e-4, rtol=0)


@given(st.lists(st.sampled_from([0, 0.01, 0.3, 2, 40]), min_size=12, max_size=12))
def test_constant_rates_with_cycles_match_the_matrix_exponential(rates):
    generator = np.vstack([np.reshape(rates, (3, 4)), np.zeros(4)]) * (1 - np.eye(4))
    model = {a: {b: generator[a, b] for b in range(4) if b != a} for a in range(3)}
    generator -= np.diag(generator.sum(axis=1))
    result = lx.predict_states(model, starting(state=0), [0, 0.7, 5])
    both = [expm(np.block([[generator, np.eye(4)], [np.zeros((4, 8))]]) * t)[0] for t in (0, 0.7, 5)]
    np.testing.assert_allclose(np.hstack([wide(result.probabilities), wide(result.sojourn)]), both, atol=1e-9)


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_weibull_in_time_since_entry(shape):
    model = {"A": {"B": 0.3}, "B": {"C": lx.rates.weibull(shape, 2, time_scale="since")}}
    result = lx.predict_states(model, starting(time_since={"since": "B"}), [1, 6])
    ill = [quad(lambda u, t=t: 0.3 * np.exp(-0.3 * u - ((t - u) / 2) ** shape), 0, t)[0] for t in (1, 6)]
    np.testing.assert_allclose(wide(result.probabilities)["B"], ill, atol=1e-4)
    already = lx.predict_states(model, starting("B", {"since": "B"}, since=2), 1)
    assert already.survival()["estimate"][0] == pytest.approx(np.exp(1 - 1.5**shape), abs=1e-4)


@pytest.mark.parametrize(("method", "atol"), [("exact", 1e-4), ("simulate", 0.02)])
def test_ever_counts_and_discounted_values(method, atol):
    model = {"A": {"B": 0.2, "C": 0.1}, "B": {"A": 1}}
    result = lx.predict_states(model, starting(), [4], method=method, discount=0.05, seed=1)
    left = 1 - np.exp(-1.2)
    np.testing.assert_allclose(result.ever["estimate"][:2], [1, left * 2 / 3], atol=atol / 5)
    generator = np.array([[-0.3, 0.2, 0.1], [1, -1, 0], [0, 0, 0]])
    plain, discounted = (
        np.array([quad(lambda t, k=k, r=r: expm(generator * t)[0, k] * r**-t, 0, 4)[0] for k in range(3)])
        for r in (1, 1.05)
    )
    np.testing.assert_allclose(result.transitions["estimate"], [0.2 * plain[0], 0.1 * plain[0], plain[1]], atol=atol)
    assert result.life_expectancy()["estimate"][0] == pytest.approx(plain[:2].sum(), abs=atol)
    value = result.value(states={"A": 1, "B": 0.5, "C": -0.1}, transitions={("A", "B"): 3})["estimate"][0]
    assert value == pytest.approx(discounted @ [1 + 3 * 0.2, 0.5, -0.1], abs=atol)
    with pytest.raises(lx.LexisError, match="no transition"):
        result.value(transitions={("B", "C"): 1})


@pytest.mark.filterwarnings("ignore:The Cox model of")
def test_both_methods_agree_on_a_mixed_model_with_a_cycle(yearly):
    cox = lx.coxph_lexis(yearly, "Age + sex", time_scale="DMdur")
    table = lx.rates.piecewise([0, 61.3, 64], [0.05, 0.4, 0.1], time_scale="Age")
    back = lx.rates.piecewise([0, 0.7], [0.1, 1], time_scale="t_Ins")
    model = {"DM": {"Ins": table, "Dead": cox}, "Ins": {"DM": back, "Dead(Ins)": cox * 2 + 0.01}}
    init = lx.initial({"Age": [60, 63, 50], "DMdur": 1, "sex": ["M", "F", "F"]}, state=["DM", "Ins", "DM"], like=yearly)
    exact, simulated = (
        lx.predict_states(model, init, [2, 7], by="sex", weights=[1, 1, 3], method=method, seed=1)
        for method in ("auto", "simulate")
    )
    assert (exact.method, simulated.method) == ("exact", "simulate")
    p = simulated.probabilities["estimate"]
    assert simulated.simulation_error == pytest.approx(np.sqrt((p * (1 - p)).max() / 200_000))
    for name, scale in (("probabilities", 1), ("ever", 1), ("sojourn", 7), ("transitions", 2)):
        pd.testing.assert_frame_equal(getattr(exact, name), getattr(simulated, name), atol=0.004 * scale)


def test_averages_are_weighted_means_of_the_persons(cut_up):
    model, init = lx.datasets.register_rates(), cut_up.groupby("lex_id").head(1).iloc[:20]
    each = lx.predict_states(model, init, 5, by="lex_id").probabilities["estimate"].to_numpy().reshape(20, 4)
    average = lx.predict_states(model, init, 5, weights="w").probabilities["estimate"]
    np.testing.assert_allclose(average, np.average(each, axis=0, weights=init["w"]))


@pytest.mark.parametrize("rate", [lx.rates.gompertz(1, 0.1, time_scale="since"), lambda d: d["since"]])
def test_time_since_an_earlier_state_needs_simulation(rate):
    model, init = {"A": {"B": 1}, "B": {"C": 1}, "C": {"D": rate}}, starting(time_since={"since": "B"})
    assert lx.predict_states(model, init, 1, n=100).method == "simulate"
    with pytest.raises(lx.LexisError, match="C -> D depends on 'since'"):
        lx.predict_states(model, init, 1, method="exact")


def test_any_state_model():
    class Yearly:
        states, absorbing = ("A", "B"), ("B",)

        def step(self, persons):
            return lx.Step(1.0, (persons.uniform() < 0.5).astype(int))

    result = lx.predict_states(Yearly(), starting(), [0.5, 2], seed=1)
    np.testing.assert_allclose(result.survival()["estimate"], [1, 0.25], atol=0.004)
    with pytest.raises(lx.LexisError, match="no method draw"):
        lx.predict_states(Yearly(), starting(), 1, draws=10)


def test_plots(cut_up):
    model, init = lx.fit_transitions(cut_up, "Age + sex"), cut_up.groupby("lex_id").head(1).iloc[:5]
    result = lx.predict_states(model, init, range(11), draws=20, seed=1)
    assert len(lx.plot.curves(result).collections) == len(lx.plot.stacked(result).collections) == 4
    ax = lx.plot.against_observed(result, lx.aalen_johansen(cut_up, time_scale="DMdur"))
    dashed = [line.get_ydata()[-1] for line in ax.lines if line.get_linestyle() == "--"]
    assert sorted(dashed) == sorted(result.probabilities["estimate"].iloc[-4:])


@pytest.mark.parametrize(("width", "peak", "end"), [(1 / 365, 100, 10), (1 / 52, 10, 40), (1 / 12, 4, 20)])
def test_a_short_peak_after_entry_in_one_person_of_many(width, peak, end):
    table = {"g": [0, 0, 1, 1], "since": [0, width] * 2, "r": [0.02, 0.02, peak, 0.02]}
    model = {"A": {"B": 0.1}, "B": {"C": lx.rates.from_table(table, time_scales="since", rate="r")}}
    init = starting(time_since={"since": "B"}, g=[0, 1] + [0] * 30)
    result = lx.predict_states(model, init, end, by="g", method="exact")

    def ill_at_end(entry):
        return 0.1 * np.exp(-0.1 * entry - 0.02 * (end - entry) - (peak - 0.02) * min(end - entry, width))

    truth = quad(ill_at_end, 0, end, points=[end - width])[0]
    assert result.survival("B")["estimate"][1] == pytest.approx(truth, abs=1.5e-4)


def test_time_zero_alone():
    assert lx.predict_states({"A": {"B": 1}}, starting(), [0]).probabilities["estimate"].tolist() == [1, 0]


def test_a_function_whose_library_has_errors_of_its_own():
    model = {"A": {"B": 1}, "B": {"C": lambda d: d.eval("0 * since + 1")}}
    result = lx.predict_states(model, starting(time_since={"since": "B"}), 1)
    assert result.survival("B")["estimate"][0] == pytest.approx(np.exp(-1), abs=1e-4)
