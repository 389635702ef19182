import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import lexis as lx
from tests import diabetes
from tests.helpers import REFERENCE, ROOT, read_register

SAMPLE = ROOT / "tests" / "io" / "samples" / "model_v1.json"
NEW = pd.DataFrame({"Age": [45.0, 70, 88], "DMdur": [0.5, 3, 9], "Per": 2001.0, "sex": list("MFF"), "region": "west"})
NEW = NEW.assign(lex_Cst="DM", w=[1, 2, 3], t_Ins=1.0)
TABLE = {"Age": [0, 70, 0, 70], "sex": list("MMFF"), "rate": [0.01, 0.04, 0.005, 0.03]}


@pytest.fixture(scope="module")
def split():
    return diabetes.cut_at_insulin(read_register()).split(DMdur=range(0, 16, 2))


@pytest.fixture(scope="module")
def through(tmp_path_factory):
    def save_and_load(model, **options):
        lx.save_model(model, save_and_load.path, **options)
        return lx.load_model(save_and_load.path)

    save_and_load.path = tmp_path_factory.mktemp("models") / "model.json"
    return save_and_load


def every_kind(split):
    import statsmodels.api as sm

    at_risk = pd.DataFrame(split[split["lex_Cst"] == "DM"]).assign(event=lambda d: 1 * (d["lex_Xst"] == "Ins"))
    foreign = sm.GLM.from_formula(
        "event ~ Age + sex", at_risk, family=sm.families.Poisson(), exposure=at_risk["lex_dur"]
    )
    cox = lx.coxph_lexis(split, "Ns(Age, df=2) + I(lex_Cst == 'Ins')", time_scale="DMdur", strata="sex")
    excess = lx.rates.weibull(1.3, 40, time_scale="t_Ins") + lx.rates.gompertz(0.05, 1e-4, time_scale="Age")
    ratio = lx.rates.piecewise([0, 2], [20, 10], time_scale="t_Ins")
    return lx.Transitions(
        {
            "DM": {"Ins": foreign.fit(), "Dead": cox, "Lost": lx.gam_lexis(split, "s(Age, k=4)", to="Dead") * 0.1},
            "Ins": {
                "Dead": cox,
                "Dead(Ins)": lx.rates.from_table(TABLE, time_scales="Age", rate="rate") * ratio + excess,
                "Lost": 0.01,
            },
            "Gone": {},
        }
    )


def test_a_new_process_simulates_the_identical_frame(split, through, tmp_path):
    model, init = every_kind(split), diabetes.two_persons(split)
    loaded = through(model)
    assert (loaded.states, repr(loaded)) == (model.states, repr(model))
    assert loaded["DM"]["Dead"] is loaded["Ins"]["Dead"]
    lx.write_lexis(init, tmp_path / "init.parquet")
    script = (
        "import sys, lexis as lx; model, init, out = sys.argv[1:]\n"
        "lx.write_lexis(lx.sim_lexis(lx.load_model(model), lx.read_lexis(init), n=300, t_range=4, seed=4), out)"
    )
    files = [through.path, tmp_path / "init.parquet", tmp_path / "sim.parquet"]
    subprocess.run([sys.executable, "-c", script, *files], cwd=ROOT, check=True)
    expected = lx.sim_lexis(model, init, n=300, t_range=4, seed=4)
    assert set(expected["lex_Xst"]) == {"DM", "Ins", "Dead", "Dead(Ins)", "Lost"}
    pd.testing.assert_frame_equal(lx.read_lexis(files[2]), expected, check_exact=True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Ns(Age, knots=[50, 65, 80], ref=60) * sex + nsk(DMdur, df=2) + I((Per - 2000)^2)", {}),
        ("C(region, Sum) + C(w, Poly) + factor(sex, levels=['F', 'M']) + offset(log(Age / 60))", {"scale": 1000}),
        ("center(Per) + standardize(DMdur, ddof=1) + bs(Age, df=4, lower_bound=0, upper_bound=120)", {}),
        ("cr(Age, df=3, constraints='center') + cc(Per % 1, df=3, constraints='center')", {}),
        ("pd.cut(Age, [0, 70, 80, 120]) + region.isin(['west']) + ifelse(lex_Cst == 'Ins', t_Ins, 0)", {}),
        ("t_Ins.fillna(0) + pmin(Age, 80) + region.map({'west': 1, 'east': 2, 'north': 4})", {}),
        ("I((w > 1).astype(int)) + abs(Age - 70) + I((Per > 2000) + (sex == 'M')) + band(DMdur, [0, 2, 6])", {}),
        ("I(region.str[:1] == 'w') + I(~Age.between(60, 70) & (sex == 'M')) + np.power(DMdur, 2)", {}),
        ("sex", {"link": "identity"}),
    ],
)
def test_poisson_fits(split, through, formula, options):
    fit = lx.glm_lexis(split, formula, **options)
    loaded = through(fit)
    pd.testing.assert_frame_equal(lx.ci_pred(loaded, NEW), lx.ci_pred(fit, NEW), check_exact=True)
    assert (repr(loaded), loaded.aic, loaded.transitions) == (repr(fit), fit.aic, fit.transitions)
    first = through.path.read_bytes()
    through(pickle.loads(pickle.dumps(loaded)))
    assert through.path.read_bytes() == first


def test_aliased_and_tabulated_fits(split, through):
    with pytest.warns(lx.LexisWarning, match="singular"):
        aliased = lx.glm_lexis(split, "Age + I(2 * Age)")
    pd.testing.assert_frame_equal(through(aliased).summary(), aliased.summary(), check_exact=True)
    tabulated = lx.poisreg({"d": [20, 60], "y": [1000, 2000], "x": [False, True]}, "x", events="d", time="y")
    assert through(tabulated).predict({"x": [False, True]}).tolist() == pytest.approx([0.02, 0.03])
    assert through(lx.rates.as_rate(tabulated + 0.01)).rate(pd.DataFrame({"x": [True]})) == pytest.approx(0.04)


def numbers_in(path):
    found = []
    json.loads(path.read_text(), parse_float=lambda text: found.append(float(text)))
    return np.array(found)


def test_the_file_does_not_grow_with_the_data(split, through):
    counts = []
    for rows in (split, split[split["lex_id"] <= 300]):
        through(lx.glm_lexis(rows, "Ns(Age, knots=[50, 65, 80]) + sex"))
        counts.append(len(numbers_in(through.path)))
    assert counts[0] == counts[1] < 100


def test_a_cox_fit_gives_away_no_covariates_and_can_hide_its_event_times(split, through):
    marked = split.assign(mark=np.random.default_rng(1).normal(size=601)[split["lex_id"]])
    fit, new = lx.coxph_lexis(marked, "mark + sex", time_scale="Age"), {"mark": 0.5, "sex": ["M", "F"]}
    loaded, died = through(fit).survival(new), fit.baseline_hazard()["time"]
    pd.testing.assert_series_equal(loaded["estimate"], fit.survival(new)["estimate"], check_exact=True)
    assert np.isin(died, numbers_in(through.path)).all()
    baseline = json.loads(through.path.read_text())["fits"][0]["baseline"]
    sizes = np.bincount(baseline["mean_of_time"]["values"])
    assert sizes.min() >= 5
    ends = died.to_numpy()[np.cumsum(sizes) - 1]  # Standard errors are exact where a run of events ends.
    np.testing.assert_allclose(lx.load_model(through.path).survival(new, ends)["se"], fit.survival(new, ends)["se"])

    coarse = through(lx.Transitions({"DM": {"Dead": fit * 2}}), coarsen=5)["DM"]["Dead"].parts[0].fit
    assert not np.isin(died, numbers_in(through.path)).any()
    at = [70, 80]
    np.testing.assert_allclose(coarse.survival(new, at)["estimate"], fit.survival(new, at)["estimate"], rtol=1e-12)


def test_a_stratum_with_few_events_keeps_no_means(through):
    lives = lx.Lexis({"x": [0.1, 0.7, 0.4, 0.2]}, duration=[1, 2, 3, 4], exit_status=[1, 1, 0, 1])
    curve = through(lx.coxph_lexis(lives, "x")).survival({"x": 0})
    assert curve["se"].isna().all() and curve["estimate"].notna().all()


@pytest.mark.filterwarnings("ignore")  # lifelines warns a great deal under pandas 3.
@pytest.mark.parametrize(
    ("name", "options", "formula"),
    [
        ("LogNormal", {}, None),
        ("LogLogistic", {}, None),
        ("Spline", {"knot_locations": [0.1, 3, 12]}, None),
        ("WeibullAFT", {}, "sex * w + np.log(Age)"),
        ("LogNormalAFT", {}, "C(w)"),
        ("CoxPH", {}, "sex + Age"),
        ("CoxPH", {"baseline_estimation_method": "spline", "n_baseline_knots": 2}, "sex"),
        ("CoxPH", {"baseline_estimation_method": "piecewise", "breakpoints": [3]}, "sex"),
    ],
)
def test_lifelines_fits(through, name, options, formula):
    import lifelines

    people = diabetes.follow(read_register()[:150])
    data = pd.DataFrame(people[["lex_dur", "Age", "sex", "w"]]).assign(dead=people["lex_Xst"] == "Dead")
    fitter = getattr(lifelines, f"{name}Fitter")(**options)
    fitter.fit(data, "lex_dur", "dead", formula=formula) if formula else fitter.fit(data["lex_dur"], data["dead"])
    rate = lx.rates.from_lifelines(fitter, time_scale="DMdur", data=data)
    loaded = through(through(rate))
    if isinstance(rate, lx.CoxFit):
        np.testing.assert_array_equal(loaded.survival(NEW)["estimate"], rate.survival(NEW)["estimate"])
    else:
        np.testing.assert_array_equal(loaded.rate(NEW), rate.rate(NEW))
        assert (
            np.isin(data["lex_dur"].unique(), numbers_in(through.path)).sum() <= 3
        )  # A spline's knots may be event times.


class Holder:
    def __init__(self, state):
        self.state = state

    def to_dict(self):
        return {"state": self.state}

    @classmethod
    def from_dict(cls, d):
        return cls(d["state"])

    def rate(self, frame):
        return self.state


@pytest.fixture(scope="module")
def installed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lx.models, "find", lambda name, find=lx.models.find: Holder if name == "Holder" else find(name))
        yield


plain = st.none() | st.booleans() | st.integers() | st.floats() | st.text('a"\n\u00e6\U0001f600') | st.dates()
nested = st.recursive(
    plain
    | arrays.arrays(
        st.sampled_from(["float64", "float32", "int8", "bool", "M8[s]"]), arrays.array_shapes(min_dims=0, min_side=0)
    ),
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.sampled_from(["a", "$type", 1, (1, "b")]), inner)
    ),
    max_leaves=8,
)


@given(nested)
def test_any_state_of_a_plug_in(installed, through, state):
    with np.printoptions(floatmode="unique"):
        assert repr(through(Holder(state)).state) == repr(state)


def test_a_plug_in_with_frames_and_fits(installed, through, split):
    frame = pd.DataFrame({"a": [1.5, np.inf], 2: ["x", "y"], "band": pd.cut([1, 5], [0, 2, 9])})
    frame = frame.assign(n=pd.array([1, None], dtype="Int64"), day=pd.to_datetime(["2001-03-14", None]))
    frame.index = pd.MultiIndex.from_tuples([("M", 1), ("F", 2)], names=["sex", None])
    fit = lx.glm_lexis(split, "sex")
    frames, series, loaded = through(Holder((frame, fit.params, fit))).state
    pd.testing.assert_frame_equal(frames, frame)
    pd.testing.assert_series_equal(series, loaded.params)
    assert through({"A": {"B": Holder(0.25)}})["A"]["B"].state == 0.25


def test_a_built_in_plug_in(through):
    prevalence = pd.DataFrame({"H": [0.9, 0.8, 0.7], "C": [0.1, 0.2, 0.3]}, index=[60, 65, 70])
    survivors = pd.Series([1000, 900, 750], index=prevalence.index)
    chain = lx.models.ChronicConditionsChain.from_prevalence(prevalence, survivors, conditions=["C"])
    pd.testing.assert_frame_equal(through(chain).project(), chain.project(), check_exact=True)


def test_the_comorbidity_model(through):
    model = lx.models.ComorbidityModel.fit(pd.read_csv(REFERENCE / "comorbidity.csv"))
    loaded = through(model)
    init = lx.initial({"age": 80, "cci": [0, 3], "dci": 1.0}, state="Alive", time_scales=["age"])
    simulated = (lx.sim_lexis(each, init, n=20, t_range=5, seed=1) for each in (model, loaded))
    pd.testing.assert_frame_equal(*simulated, check_exact=True)


def test_the_disease_free_model(through, split):
    first = split[split["lex_Cst"] == "DM"]
    model = lx.models.DiseaseFreeModel.fit(first, "sex", time_scale="Age", age_varying=["sex"], df=2)
    expected, loaded = (each.expectancy({"sex": "F"}, at=60, until=90) for each in (model, through(model)))
    assert loaded["estimate"].tolist() == expected["estimate"].tolist()
    through(model, coarsen=5)
    assert not np.isin([*first["Age"], *first.exit("Age")], numbers_in(through.path)).any()


def test_a_glm(through):
    fit = lx.glm(read_register(), "w ~ sex + Ns(dodm, df=2)", family="gamma", link="log")
    loaded, new = through(fit), {"sex": "F", "dodm": [1999, 2004]}
    assert (repr(loaded), loaded.aic, loaded.predict(new).tolist()) == (repr(fit), fit.aic, fit.predict(new).tolist())


def test_a_model_of_ones_own_loads_with_its_class(tmp_path):
    class Stranger(Holder):
        pass

    lx.save_model(Stranger([1, 2]), file := tmp_path / "own.json")
    loaded = lx.load_model(file, classes=Stranger)
    assert (type(loaded), loaded.state) == (Stranger, [1, 2])
    with pytest.raises(lx.LexisError, match=r"give classes=\[Stranger\]"):
        lx.load_model(file)
    with pytest.raises(lx.LexisError, match="not their objects"):
        lx.load_model(file, classes=loaded)
    with pytest.raises(lx.LexisError, match="Rename your class"):
        lx.save_model(type("ComorbidityModel", (Holder,), {})(1), file)


def test_what_cannot_be_saved_is_refused_by_name(installed, through, split):
    def mortality(frame):
        return 0.1

    few = split[:50]
    through({"A": {"B": 0.5}})
    for model, message in [
        ({"Well": {"Dead": lx.rates.as_rate(0.1) + mortality}}, "Well > Dead: the function mortality"),
        (lx.glm_lexis(split, "np.vectorize(abs)(Age)"), r"vectorize\(abs\)\(Age\)' calls"),
        (lx.glm_lexis(split, "Age.apply(np.log)"), r"'Age.apply\(np.log\)' calls .apply"),
        (lx.glm_lexis(few, "I(lex_id > 3)"), "name no person"),
        (lx.coxph_lexis(few, "1", strata="lex_id"), "name no person"),
        (lx.kaplan_meier(split), "KaplanMeier"),
        (split, "write_lexis"),
        (Holder({"deep": [object()]}), "Holder > state > deep: a object"),
    ]:
        with pytest.raises(lx.LexisError, match=message):
            through(model)
    assert lx.load_model(through.path)["A"]["B"] == 0.5


def test_the_sample_of_format_version_1():
    """The figures are those of the models before they were saved."""
    model, expected = lx.load_model(SAMPLE), json.loads(SAMPLE.with_name("model_v1_rates.json").read_text())
    np.testing.assert_allclose(model["DM"]["Dead"].survival(NEW, [5])["estimate"], expected.pop("Dead"), rtol=1e-10)
    assert len(expected) >= 4
    for target, rates in expected.items():
        np.testing.assert_allclose(lx.rates.as_rate(model["DM"][target]).rate(NEW), rates, rtol=1e-10)


def test_the_sample_of_a_plug_in_in_format_version_1():
    model = lx.load_model(SAMPLE.with_name("plug_in_v1.json"))
    expected = lx.models.ComorbidityModel.fit(pd.read_csv(REFERENCE / "comorbidity.csv"))
    pd.testing.assert_frame_equal(*(each.life_expectancy(age=90, cci=1, dci=1) for each in (model, expected)))


def load_edited(path, edit):
    document = json.loads(SAMPLE.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    return lx.load_model(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(version=9, lexis="9.0"), "format version 9, from lexis 9.0.*Upgrade"),
        (lambda d: d.update(format="other"), "not in the format"),
        (lambda d: d.update(model={"$type": "novel"}), "'novel', which this release does not know"),
        (lambda d: d.update(model={"$type": "fit", "number": -1}), "damaged"),
        (lambda d: d["fits"][0].pop("covariance"), "damaged.*covariance"),
        (lambda d: d["fits"][0].update(coefficients=[1.0]), "sizes of its arrays"),
        (lambda d: d["fits"][0]["baseline"].update(stratum_starts=[0, 9999]), "baseline and its strata"),
        (lambda d: d["fits"][0]["design"]["factors"][0].update(code="print(x0)"), r"calls print\(\).*not allowed"),
        (lambda d: d["fits"][0]["design"]["factors"][0].update(values={"v0": {"function": "load"}}), "calls 'load'"),
    ],
)
def test_an_edited_file(tmp_path, edit, message):
    with pytest.raises(lx.LexisError, match=message):
        load_edited(tmp_path / "a.json", edit)


@given(st.floats(0, 0.999))
def test_a_truncated_file(through, share):
    whole = SAMPLE.read_bytes()
    through.path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(lx.LexisError, match="cut short|is empty"):
        lx.load_model(through.path)


def test_limits_on_nesting_and_on_products_of_sums(through):
    through.path.write_text("[" * 100_000)
    with pytest.raises(lx.LexisError, match="damaged"):
        lx.load_model(through.path)
    rate = pair = lx.rates.as_rate(0.5) + 0.5
    for _ in range(10):
        rate = rate * pair
    with pytest.raises(lx.LexisError, match="at most 1,000 summands"):
        through(rate)
