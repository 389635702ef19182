"""Nested case-control and case-cohort studies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from tests.fit.persons import follow, read_persons, shuffled_split
from tests.helpers import reference


def test_clogit_matches_r_with_several_cases_in_a_set(tmp_path):
    persons = read_persons().assign(dead=lambda d: d["cause"] == 2, group=lambda d: d["id"] // 8)
    fit = lx.clogit(persons.sample(frac=1, random_state=1), "dead ~ sex + age + offset(w / 4) + strata(group)")
    expected = reference("cox_checks")["clogit"]
    np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), expected["var"], rtol=1e-6)
    assert fit.llf == pytest.approx(expected["loglik"], rel=1e-9)
    lx.save_model(fit, tmp_path / "fit.json")
    assert repr(lx.load_model(tmp_path / "fit.json")) == repr(fit)


def test_one_huge_set_gives_the_conditional_odds_ratio():
    from scipy.stats.contingency import odds_ratio

    table = pd.DataFrame({"case": np.repeat([1, 1, 0, 0], [400, 300, 350, 450]), "set": 1})
    table["x"] = np.repeat([1, 0, 1, 0], [400, 300, 350, 450])
    assert np.exp(lx.clogit(table, "x").params["x"]) == pytest.approx(odds_ratio([[400, 300], [350, 450]]).statistic)


def test_clogit_names_what_was_matched_on_and_bad_input():
    sets = follow().sample_controls(2, match="sex", to="Dead", seed=1)
    with pytest.warns(lx.LexisWarning, match=r"singular.*'sex\[T.F\]'"):
        assert lx.clogit(sets, "age + sex").params.isna().tolist() == [False, True]
    with pytest.raises(lx.LexisError, match="must be 1 for a case and 0 for a control"):
        lx.clogit(sets.assign(case=sets["case"] + 1), "age")
    with pytest.raises(lx.LexisError, match="both a case and a control"):
        lx.clogit(sets, "age", strata="case")


def test_with_all_at_risk_as_controls_it_is_breslows_cox_model():
    L = follow(delayed=True).iloc[:200]
    with pytest.warns(lx.LexisWarning, match="got fewer than 1,000 controls"):
        sets = shuffled_split(L).sample_controls(1000, match="sex", to="Dead", seed=1)
    cox = lx.coxph_lexis(L, "age + w", to="Dead", strata="sex", ties="breslow")
    pd.testing.assert_frame_equal(lx.clogit(sets, "age + w").summary(), cox.summary())


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_controls_are_distinct_matched_at_risk_and_the_same_after_a_split(seed):
    L = follow(delayed=True)
    sets, again = (d.sample_controls(2, match="sex", to="Dead", seed=seed) for d in (L, shuffled_split(L)))
    pd.testing.assert_frame_equal(sets, again)
    assert ((sets["late"] < sets["t"]) & (sets["t"] <= sets["time"] + 1e-9)).all()
    assert (sets.round(9).groupby("set")[["lex_id", "sex", "t"]].nunique() == [3, 1, 1]).all(axis=None)
    assert sorted(sets.loc[sets["case"], "lex_id"]) == L.loc[L["lex_Xst"] == "Dead", "lex_id"].tolist()


def test_all_at_risk_are_equally_likely_controls():
    from scipy.stats import chisquare

    L = lx.Lexis(
        {"g": np.arange(6000) // 6}, duration=np.tile([1, 2, 3, 4, 5, 6], 1000), exit_status=[0, 1, 0, 0, 0, 0] * 1000
    )
    counts = ((L.sample_controls(2, match="g", seed=1).query("not case")["lex_id"] - 1) % 6).value_counts()
    assert sorted(counts.index) == [2, 3, 4, 5]
    assert chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize(("case", "by"), [("plain", None), ("groups", "sex")])
def test_case_cohort_matches_r(case, by):
    persons = read_persons().assign(time=lambda d: d["time"] + d["id"] * 1e-4)
    sampled = persons["drawn"] | (persons["cause"] == 2)
    size = len(persons) if by is None else persons["sex"].value_counts().to_dict()
    whole, study = follow(True, persons.assign(age=persons["age"].where(sampled))), follow(True, persons[sampled])
    expected = reference("cox_checks")["case_cohort"][case]
    for L, options in ((whole, {}), (shuffled_split(study), {"cohort_size": size})):
        fit = lx.case_cohort(L, "age + w", subcohort="drawn", to="Dead", sampled_by=by, **options)
        np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6)
        np.testing.assert_allclose(fit.cov_params(), expected["var"], rtol=1e-6)
    with pytest.raises(lx.LexisError, match="Give cohort_size"):
        lx.case_cohort(study, "age", subcohort="drawn", to="Dead")
