"""Each public function gets its times as numbers, dates and time spans, and its tables from each library.

The follow-up is in days, so a call that takes a span for years fails as surely as one that reads raw ticks.
"""

import functools
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.text import Text

import lexis as lx
from tests.test_public_api import describe

EPOCH = pd.Timestamp("1970-01-01")
START = 11000


@functools.cache
def cohort():
    random, n = np.random.default_rng(1), 120
    days = random.integers(5, 900, n)
    columns = {"id": np.arange(1, n + 1), "start": START + random.integers(0, 40, n), "days": days}
    columns |= {"dead": random.integers(0, 2, n), "x": random.normal(size=n), "sex": random.choice(["F", "M"], n)}
    return pd.DataFrame(columns).assign(stop=lambda frame: frame["start"] + days)


def follow(data=None, **changes):
    options = {"entry": {"Per": "start", "fu": 0}, "duration": "days", "exit_status": "dead", "time_unit": "days"}
    return lx.Lexis(cohort() if data is None else data, states={0: "Well", 1: "Dead"}, **options | changes)


L = functools.cache(follow)
km = functools.cache(lambda: lx.kaplan_meier(L()))
aj = functools.cache(lambda: lx.aalen_johansen(L()))
cox = functools.cache(lambda: lx.coxph_lexis(L(), "x + sex"))
poisson = functools.cache(lambda: lx.glm_lexis(L().split(fu=range(0, 900, 30)), "I(Per - 11000) + sex"))
prediction = functools.cache(lambda: lx.predict_states(MODEL, init(), [0, 100]))
fine_gray = functools.cache(lambda: lx.fine_gray(L(), "x", to="Dead"))
continuous = functools.cache(lambda: lx.fit_rate(L(), "I(Per - 11000) + sex"))
MODEL = {"Well": {"Dead": 0.002}}
MAN = {"x": [0.5], "sex": ["M"]}
SOON = [START + 100, START + 300]
GRID = [START, START + 50, START + 100]
TOTALS = {"D": [3, 5, 9], "Y": [100.0, 200, 150], "sex": ["M", "F", "M"]}


def init(**values):
    return lx.initial({"Per": START, "fu": 0, **values}, state="Well", like=L())


def simulated(rate, **options):
    return lx.sim_lexis({"Well": {"Dead": rate}}, init(), n=20, seed=1, **{"t_range": 400} | options)


def events(times, column="cut", **more):
    return {"lex_id": [1, 2], column: times, **more}


def population(times, **more):
    return {"Per": times, "rate": [0.001, 0.002], **more}


def long_format(times):
    return {
        "id": [1, 2],
        "from": [1, 1],
        "to": [2, 2],
        "Tstart": times([1, 2]),
        "Tstop": times([5, 9]),
        "status": [1, 0],
    }


def start_stop(times):
    return {"lex_id": [1, 2], "start": times([1, 2]), "stop": times([5, 9]), "event": [1, 0]}


def visits(times=None):
    days = np.repeat([START, START + 200], 10)
    return {"id": [*range(10)] * 2, "Per": (times or same)(days), "state": ["Well"] * 16 + ["Ill"] * 4}


def panel(table):
    options = {"id": "id", "time_scales": "Per", "state": "state", "time_unit": "days"}
    return lx.fit_panel(table, {"Well": {"Ill": "1"}}, **options)


def analysed(L):
    """What groups by a column, or makes levels of it."""
    stratified = lx.coxph_lexis(L, "x", strata="sex").survival(MAN, SOON)
    by_sex = [L.rates("sex"), L.smr(BY_SEX, **PER), lx.kaplan_meier(L, by="sex").at(SOON), lx.log_rank(L, by="sex")]
    return [*by_sex, stratified, lx.ci_lin(lx.glm_lexis(L, "sex + x")).reset_index(), L.split(fu=[50]).coarse()]


def same(values):
    return values


def drawn(ax):
    return [np.ravel(line.get_xydata()) for line in ax.lines if len(line.get_xydata())] + [
        np.array(ax.get_xlim() + ax.get_ylim())
    ]


def written(ax):
    return [np.array([text.get_text() for text in ax.figure.findobj(Text)], dtype=object)]


PER = {"time_scales": "Per", "rate": "rate"}
ILL = {"new_state": ["Ill", "Ill"]}

# Each key names a function and the arguments that its call tries. `t` turns days into the form under test.
MOMENTS = {
    "Lexis(entry, exit)": lambda t: follow(entry={"Per": t(START)}, exit={"Per": t(cohort()["stop"])}, duration=None),
    "Lexis.add_cov()": lambda t: L().add_cov(events(t(SOON), "Per", bp=1)),
    "Lexis.add_drug()": lambda t: L().add_drug({"A": events(t(SOON), "Per", amt=1)}),
    "Lexis.add_events()": lambda t: L().add_events(events(t(SOON)), "fall"),
    "Lexis.cut(at)": lambda t: [L().cut(t(SOON[0]), new_state="Ill"), L().cut(events(t(SOON), **ILL))],
    "Lexis.mcut()": lambda t: L().mcut({"A": t(SOON[0]), "B": t(SOON[1])}, same_day=0),
    "Lexis.rcut()": lambda t: L().rcut(events(t(SOON), **ILL)),
    "Lexis.xcut()": lambda t: L().xcut(events(t(SOON), **ILL)),
    "Lexis.split(breaks)": lambda t: L().split(Per=t(SOON)),
    "Lexis.expected()": lambda t: L().expected(population(t(GRID[:2])), **PER),
    "Lexis.smr()": lambda t: L().smr(population(t(GRID[:2])), **PER),
    "Lexis.standardize()": lambda t: L().standardize(population(t(GRID[:2])), time_scales="Per", weight="rate"),
    "Lexis.from_start_stop(start)": lambda t: lx.Lexis.from_start_stop(start_stop(t), time_unit="days"),
    "Lexis.from_mstate()": lambda t: lx.Lexis.from_mstate(long_format(t), time_unit="days"),
    "initial()": lambda t: init(Per=t(SOON)),
    "kaplan_meier(start)": lambda t: lx.kaplan_meier(L(), start=t(SOON[0])).at(),
    "KaplanMeier.at(times)": lambda t: km().at(t(SOON)),
    "KaplanMeier.residual_life(at, until)": lambda t: km().residual_life(t(SOON), until=t(START + 500)),
    "aalen_johansen(start)": lambda t: lx.aalen_johansen(L(), start=t(SOON[0])).at(),
    "AalenJohansen.at(times)": lambda t: aj().at(t(SOON)),
    "AalenJohansen.sojourn(times)": lambda t: aj().sojourn(t(SOON)),
    "CoxFit.survival(at, start)": lambda t: cox().survival(MAN, t(SOON), start=t(GRID[1])),
    "CoxFit.cumulative_hazard(at, start)": lambda t: cox().cumulative_hazard(MAN, t(SOON), start=t(GRID[1])),
    "CoxFit.residual_life(at, until)": lambda t: cox().residual_life(MAN, t(SOON), until=t(START + 500)),
    "KaplanMeier.at_risk(times)": lambda t: km().at_risk(t(SOON)),
    "AalenJohansen.at_risk(times)": lambda t: aj().at_risk(t(SOON)),
    "nelson_aalen(start)": lambda t: lx.nelson_aalen(L(), start=t(SOON[0])).at(),
    "mean_count(start)": lambda t: lx.mean_count(L(), to="Dead", start=t(SOON[0])).at(),
    "NelsonAalen.at(times)": lambda t: lx.nelson_aalen(L()).at(t(SOON)),
    "NelsonAalen.at_risk(times)": lambda t: lx.nelson_aalen(L()).at_risk(t(SOON)),
    "FineGrayFit.cumulative_incidence(at)": lambda t: fine_gray().cumulative_incidence(MAN, t(SOON)),
    "RateFit.predict()": lambda t: continuous().predict({"Per": t(GRID), "sex": "M"}),
    "RateFit.rate()": lambda t: continuous().rate(pd.DataFrame({"Per": t(GRID), "sex": "M"})),
    "CoxFit.survival()": lambda t: cox().survival(PEOPLE | {"Per": t(GRID), "id": 1}, SOON, id="id"),
    "fit_rate()": lambda t: (
        lx.fit_rate(L(), "1", relative_to=lx.rates.from_table(population(t(GRID[:2])), **PER)).params
    ),
    "plot.curves(at_risk)": lambda t: written(lx.plot.curves(km(), at_risk=t(SOON))),
    "fit_panel()": lambda t: panel(visits(t)).params,
    "PanelFit.prevalence(breaks)": lambda t: panel(visits()).prevalence(visits(t), t([START, START + 300])),
    "PoissonFit.predict()": lambda t: poisson().predict({"Per": t(GRID), "sex": "M"}),
    "ci_pred()": lambda t: lx.ci_pred(poisson(), {"Per": t(GRID), "sex": "M"})["estimate"],
    "ci_exp()": lambda t: lx.ci_exp(poisson(), {"Per": t(GRID), "sex": "M"})["estimate"],
    "ci_crisk()": lambda t: lx.ci_crisk(
        {"Dead": poisson()}, {"Per": t(GRID), "sex": "M"}, time_scale="Per", draws=0
    ).survival(),
    "n_state(at, from_)": lambda t: [
        lx.n_state(simulated(0.002), t(SOON)),
        lx.n_state(simulated(0.002), [5], from_=t(SOON[0])),
    ],
    "rates.piecewise(breaks)": lambda t: simulated(lx.rates.piecewise(t(GRID), [0.001, 0.01, 0.1], time_scale="Per")),
    "rates.from_table()": lambda t: simulated(lx.rates.from_table(population(t(GRID[:2])), **PER)),
    "rates.after(time)": lambda t: simulated(lx.rates.after(t(SOON[0]), time_scale="Per")),
    "plot.diagram(grid)": lambda t: drawn(lx.plot.diagram(L()[:3], time_scales="Per", grid=t(GRID))),
    "plot.against_observed(from_)": lambda t: drawn(lx.plot.against_observed(prediction(), aj(), from_=t(START))),
}
LENGTHS = {
    "Lexis(same_day)": lambda t: lx.Lexis(duration=[0, 3], exit_status=[1, 0], time_unit="days", same_day=t(1)),
    "Lexis(duration)": lambda t: follow(duration=t(cohort()["days"])),
    "Lexis.from_start_stop(same_day)": lambda t: lx.Lexis.from_start_stop(
        start_stop(same) | {"stop": [1, 9]}, time_unit="days", same_day=t(1)
    ),
    "Lexis.cut(same_day)": lambda t: L().cut("stop", new_state="Ill", same_day=t(1)),
    "Lexis.mcut(same_day, ties_resolve)": lambda t: quietly(
        L().mcut, {"A": "stop", "B": "stop"}, same_day=t(1), ties_resolve=t(1), seed=1
    ),
    "Lexis.rcut(same_day)": lambda t: L().rcut(events(cohort()["stop"][:2], **ILL), same_day=t(1)),
    "Lexis.xcut(same_day)": lambda t: L().xcut(events(cohort()["stop"][:2], **ILL), same_day=t(1)),
    "Lexis.coarse(lim)": lambda t: L().split(fu=range(0, 90, 10)).coarse(t([15, 40])),
    "Lexis.add_drug(maxt, grace)": lambda t: [
        L().add_drug({"A": events(SOON, "Per", amt=1)}, method="fix", maxt=t(30)),
        L().add_drug({"A": events(SOON, "Per", amt=1)}, method="dos", dpt=0.1, grace=t(30)),
    ],
    "CoxFit.coarsen(step)": lambda t: cox().coarsen(t(50)).survival(MAN, SOON),
    "FineGrayFit.coarsen(step)": lambda t: fine_gray().coarsen(t(50)).cumulative_incidence(MAN, SOON),
    "ci_cum(intl)": lambda t: lx.ci_cum(poisson(), {"Per": GRID, "sex": "M"}, intl=t(50)),
    "ci_surv(intl)": lambda t: lx.ci_surv(poisson(), {"Per": GRID, "sex": "M"}, intl=t(50)),
    "sim_lexis(t_range, time_pts)": lambda t: [
        simulated(0.002, t_range=t(300)),
        simulated(lambda rows: rows["fu"] / 1e4, time_pts=t([0, 100, 400])),
    ],
    "predict_states(times)": lambda t: lx.predict_states(MODEL, init(), t([30, 90])).survival(),
    "rates.weibull(scale)": lambda t: simulated(lx.rates.weibull(2, t(200), time_scale="fu")),
}
# These see no follow-up, so their unit is years.
LENGTHS_IN_YEARS = {
    "poisreg(time)": lambda t: lx.poisreg(TOTALS | {"Y": t(TOTALS["Y"])}, "sex", events="D", time="Y").params,
    "erl(intl, age_in, at)": lambda t: lx.erl(t(2), [0.1] * 5, [0.2] * 5, age_in=t(60), at=t([62])),
    "yll(intl, age_in, at)": lambda t: lx.yll(t(2), [0.1] * 5, [0.2] * 5, age_in=t(60), at=t([62])),
}
PEOPLE = {"Per": GRID, "x": [0.0, 1, 2], "sex": ["M", "F", "M"]}
MEN = PEOPLE | {"sex": ["M"] * 3}
RATES = {"estimate": [2.0, 6], "lower": [1.0, 4], "upper": [4.0, 9]}
BY_SEX = {"Per": [0, 0], "sex": ["M", "F"], "rate": [0.001, 0.002]}
# `make` turns a dict of columns into the table under test.
TABLES = {
    "Lexis(data)": lambda make: analysed(follow(make(cohort()))),
    "Lexis.add_cov(measurements)": lambda make: L().add_cov(make(events(SOON, "Per", drug=["b", "a"]))),
    "Lexis.add_drug(purchases)": lambda make: L().add_drug({"A": make(events(SOON, "Per", amt=[1, 2]))}),
    "Lexis.add_events(events)": lambda make: L().add_events(make(events(SOON)), "fall"),
    "Lexis.cut()": lambda make: L().cut(make(events(SOON, new_state=["B", "A"]))),
    "Lexis.rcut(events)": lambda make: L().rcut(make(events(SOON, new_state=["B", "A"]))),
    "Lexis.xcut(events)": lambda make: L().xcut(make(events(SOON, new_state=["B", "A"]))),
    "Lexis.expected(table)": lambda make: L().expected(make(BY_SEX), **PER),
    "Lexis.smr(table)": lambda make: L().smr(make(BY_SEX), **PER),
    "Lexis.standardize(table)": lambda make: L().standardize(make(BY_SEX), time_scales="Per", weight="rate"),
    "Lexis.from_start_stop(data)": lambda make: lx.Lexis.from_start_stop(make(start_stop(same))),
    "Lexis.from_mstate(data)": lambda make: lx.Lexis.from_mstate(make(long_format(same))),
    "initial(values)": lambda make: lx.initial(make(PEOPLE), state="Well", like=L()),
    "CoxFit.survival(newdata)": lambda make: cox().survival(make(MAN), SOON),
    "CoxFit.cumulative_hazard(newdata)": lambda make: cox().cumulative_hazard(make(MAN), SOON),
    "CoxFit.residual_life(newdata)": lambda make: cox().residual_life(make(MAN), SOON, until=START + 500),
    "CoxFit.linear_predictor(newdata)": lambda make: cox().linear_predictor(make(PEOPLE)),
    "PoissonFit.predict(newdata)": lambda make: poisson().predict(make(PEOPLE)),
    "RateFit.predict(newdata)": lambda make: continuous().predict(make(PEOPLE)),
    "FineGrayFit.cumulative_incidence(newdata)": lambda make: fine_gray().cumulative_incidence(make(MAN), SOON),
    "FineGrayFit.linear_predictor(newdata)": lambda make: fine_gray().linear_predictor(make(PEOPLE)),
    "clogit(data)": lambda make: (
        lx.clogit(make({"set": list("aabbcc"), "case": [1, 0] * 3, "sex": list("MFMFFM")}), "sex").params
    ),
    "fit_panel(visits)": lambda make: panel(make(visits())).params,
    "PanelFit.prevalence(visits)": lambda make: panel(visits()).prevalence(make(visits())),
    "plot.prevalence(table)": lambda make: drawn(lx.plot.prevalence(make(panel(visits()).prevalence(visits())))),
    "plot.terms(data)": lambda make: drawn(np.ravel(lx.plot.terms(cox(), make(PEOPLE)))[0]),
    "ci_pred(newdata)": lambda make: lx.ci_pred(poisson(), make(PEOPLE)),
    "ci_cum(newdata)": lambda make: lx.ci_cum(poisson(), make(MEN), intl=50),
    "ci_surv(newdata)": lambda make: lx.ci_surv(poisson(), make(MEN), intl=50),
    "ci_diff(newdata)": lambda make: lx.ci_diff(poisson(), make(PEOPLE), make(MEN)),
    "ci_lin(contrast)": lambda make: lx.ci_lin(poisson(), make(PEOPLE))["estimate"],
    "ci_exp(contrast)": lambda make: lx.ci_exp(poisson(), [make(PEOPLE), make(MEN)])["estimate"],
    "wald(contrast)": lambda make: lx.wald(cox(), make(MAN)),
    "ci_crisk(newdata)": lambda make: lx.ci_crisk({"Dead": poisson()}, make(MEN), time_scale="Per", draws=0).survival(),
    "poisreg(data)": lambda make: lx.poisreg(make(TOTALS), "sex", events="D", time="Y").params,
    "glm(data)": lambda make: lx.glm(make(TOTALS), "D ~ sex", family="poisson").params,
    "GLMFit.predict(newdata)": lambda make: lx.glm(TOTALS, "D ~ sex", family="poisson").predict(make(PEOPLE)),
    "GLMFit.design_matrix(newdata)": lambda make: lx.glm(TOTALS, "D ~ sex", family="poisson").design_matrix(
        make(PEOPLE)
    ),
    "rates.from_table(table)": lambda make: lx.rates.from_table(make(BY_SEX), **PER).rate(pd.DataFrame(PEOPLE)),
    "plot.rates(newdata)": lambda make: drawn(lx.plot.rates(poisson(), make(MEN), x="Per")),
    "plot.curves(estimates)": lambda make: drawn(lx.plot.curves(make(km().at(SOON)))),
    "plot.forest(ratios)": lambda make: drawn(lx.plot.forest(make(RATES))),
    "plot.stacked(probabilities)": lambda make: drawn(lx.plot.stacked(make(aj().at(SOON)))),
    "ci_ratio(r1, r2)": lambda make: lx.ci_ratio(make(RATES), make({"estimate": [2], "lower": [1], "upper": [4]})),
    "RateFit.rate(frame)": lambda make: continuous().rate(make(PEOPLE)),
    "cal_yr(x)": lambda make: lx.cal_yr(make({"born": as_dates(GRID), "sex": ["M", "F", "M"]})),
    "models.life_table_survivors(table)": lambda make: lx.models.life_table_survivors(
        make({"age": [60, 65], "qx": [0.1, 0.2]})
    ),
    "models.survey_prevalence(records)": lambda make: lx.models.survey_prevalence(
        make({"age": [61, 64, 66], "C": [0, 1, 1]}), conditions=["C"], breaks=[60, 65, 70]
    ),
    "models.cci_scores(cohort)": lambda make: lx.models.cci_scores(
        make({"id": [1], "entry": [2010.0], "exit": [2012.5]}),
        make({"id": [1, 1], "date": [2005.0, 2011.3], "code": ["I21", "C61"]}),
        make({"prefix": ["I21", "C"], "weight": [1, 2]}),
    ),
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Moved the tied events")
        return function(*arguments, **options)


def as_spans(values, days=1):
    return pd.to_timedelta(np.multiply(values, days), unit="D")


def as_dates(values):
    return EPOCH + as_spans(values)


def as_arrow(columns):
    """With dictionaries for text, whose entries stand in the order in which they are met."""
    table = pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)
    encoded = [column.dictionary_encode() if "string" in str(column.type) else column for column in table.columns]
    return pa.table(encoded, names=table.column_names)


LIBRARIES = {
    "dict": lambda columns: pd.DataFrame(columns).to_dict("list"),
    "Arrow": as_arrow,
    "Arrow-backed": lambda columns: as_arrow(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda columns: pytest.importorskip("polars").from_arrow(as_arrow(columns)),
}


def assert_agree(actual, expected):
    if isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_agree(*pair)
        return
    actual, expected = pd.DataFrame(actual), pd.DataFrame(expected)
    assert actual.shape == expected.shape
    assert expected.size
    for (name, ours), (_, theirs) in zip(actual.items(), expected.items(), strict=True):
        if theirs.dtype.kind in "fiu":
            np.testing.assert_allclose(
                ours.to_numpy(float, na_value=np.nan), theirs, rtol=1e-9, atol=1e-9, err_msg=name
            )
        else:
            assert ours.dropna().tolist() == theirs.dropna().tolist(), name


@pytest.mark.parametrize("name", MOMENTS)
def test_a_moment_may_be_a_number_a_date_or_a_span(name):
    expected = MOMENTS[name](same)
    for form in (as_dates, as_spans):
        assert_agree(MOMENTS[name](form), expected)


@pytest.mark.parametrize("name", LENGTHS | LENGTHS_IN_YEARS)
def test_a_length_may_be_a_number_or_a_span_but_no_date(name):
    call, days = (LENGTHS[name], 1) if name in LENGTHS else (LENGTHS_IN_YEARS[name], 365.25)
    assert_agree(call(functools.partial(as_spans, days=days)), call(same))
    with pytest.raises(lx.LexisError):
        call(as_dates)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_may_come_from_any_library(name, library):
    assert_agree(TABLES[name](LIBRARIES[library]), from_pandas(name))


@functools.cache
def from_pandas(name):
    return TABLES[name](pd.DataFrame)


TIME_OR_TABLE = (
    r"entry|exit|duration|at|times?|start|until|breaks|intl|step|t_range|time_pts|lim|maxt|grace|same_day|grid|age_in"
)
TIME_OR_TABLE += r"|data|newdata|table|values|measurements|purchases|estimates|contrast|visits"
TIME_OR_TABLE += r"|at_risk|ties_resolve|ratios|probabilities|r1|r2"
# Arguments of those names that are neither, and tables that belong to another package's fit.
OTHERS = {"Lexis.status(at)", "read_lexis(table)", "read_table(table)", "rates.from_lifelines(data)"}


def test_no_public_time_or_table_is_left_out():
    tried = set(OTHERS)
    for key in (*MOMENTS, *LENGTHS, *LENGTHS_IN_YEARS, *TABLES):
        function, arguments = key[:-1].split("(")
        tried |= {f"{function}({argument})" for argument in arguments.split(", ")}
    missing = []
    for line in describe(lx, "lexis"):
        function, _, signature = line.removeprefix("lexis.").partition("(")
        # The plug-ins have their own units and tests, and the rest is for those who write them.
        if not re.match(r"models|toolkit|testing|datasets|Run|Step|plot\.(chronic|comorbidity)", function):
            found = re.findall(rf"(?:^|, )({TIME_OR_TABLE})(?=[=,)])", signature)
            missing += [key for argument in found if (key := f"{function}({argument})") not in tried]
    assert not missing
