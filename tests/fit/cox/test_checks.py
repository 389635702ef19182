"""Residuals, the test of proportional hazards, and concordance."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.persons import follow, shuffled_split
from tests.helpers import reference

CASES = {
    "plain": (False, "sex + age + region", {}),
    "breslow": (False, "sex + age + region", {"ties": "breslow", "weights": "w"}),
    "all": (True, "age + region", {"strata": "sex", "weights": "w"}),
    "cluster": (True, "sex + age + region", {"cluster": "family"}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    delayed, formula, options = CASES[request.param]
    L = follow(delayed)
    return lx.coxph_lexis(L, formula, to="Dead", **options), L, reference("cox_checks")["checks"][request.param]


@pytest.mark.parametrize("type", ["martingale", "deviance", "score", "dfbeta", "dfbetas"])
def test_residuals_match_r_and_sum_over_a_split(case, type):
    fit, L, expected = case
    for found in (lx.residuals(fit, L, type=type), lx.residuals(fit, shuffled_split(L), type=type, collapse=True)):
        np.testing.assert_allclose(pd.DataFrame(found).iloc[::13], expected[type], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("type", ["schoenfeld", "scaled_schoenfeld"])
def test_schoenfeld_residuals_match_r(case, type):
    fit, L, expected = case
    found = lx.residuals(fit, L, type=type)
    np.testing.assert_allclose(np.sort(found, axis=0)[::7], expected[type], rtol=1e-6, atol=1e-9)
    assert sorted(found.index) == sorted(L.exit()[L["lex_Xst"] == "Dead"])


@pytest.mark.parametrize("transform", ["km", "rank", "identity", "log"])
def test_ph_test_matches_r_on_any_split(case, transform):
    fit, L, expected = case
    table = lx.ph_test(fit, shuffled_split(L), transform=transform)
    assert table.index.tolist()[-3:] == ["age", "region", "GLOBAL"]
    np.testing.assert_allclose(table, expected["zph"][transform], rtol=1e-6)


def test_ph_test_by_coefficient_matches_r(case):
    fit, L, expected = case
    np.testing.assert_allclose(lx.ph_test(fit, L, terms=False), expected["by_column"], rtol=1e-6)


def test_concordance_matches_r_on_any_split(case):
    fit, L, expected = case
    for rows in (L, shuffled_split(L)):
        np.testing.assert_allclose(lx.concordance(fit, rows)[["estimate", "se"]], expected["concordance"], rtol=1e-6)


def test_concordance_counts_weights_as_repeated_rows():
    data = pd.DataFrame({"days": [1, 2, 3, 4, 5], "dead": [1, 1, 1, 1, 0], "x": [3, 0, 2, 1, -1], "w": [1, 6, 2, 1, 1]})
    L, repeated = (
        lx.Lexis(d, duration="days", exit_status="dead") for d in (data, data.loc[data.index.repeat(data.w)])
    )
    expected = lx.concordance(lx.coxph_lexis(repeated, "x", ties="breslow"), repeated).iloc[:4]
    for weights in ("w", data["w"].to_numpy()):
        fit = lx.coxph_lexis(L, "x", ties="breslow", weights=weights)
        pd.testing.assert_series_equal(lx.concordance(fit, L).iloc[:4], expected)
    with pytest.warns(lx.LexisWarning, match="lacks the fit's weights"):
        lx.concordance(pickle.loads(pickle.dumps(fit)), L)


def test_the_robust_ph_test_ignores_the_size_of_the_weights():
    L = follow(delayed=True)
    small, large = (lx.coxph_lexis(L, "age", to="Dead", weights=size * L["w"] + 0.5 * size) for size in (1, 31))
    pd.testing.assert_frame_equal(lx.ph_test(small, L, robust=True), lx.ph_test(large, L, robust=True))
    with pytest.warns(lx.LexisWarning, match="Give robust=True"):
        lx.ph_test(large, L)


def test_a_saved_fit_remembers_how_it_was_made(tmp_path):
    L = follow()
    fit = lx.coxph_lexis(L, "age", to="Dead", ties="breslow", weights="w", cluster="family")
    lx.save_model(fit, tmp_path / "fit.json")
    loaded = lx.load_model(tmp_path / "fit.json")
    assert (loaded._ties, loaded._robust) == ("breslow", True)
    pd.testing.assert_series_equal(lx.concordance(loaded, L), lx.concordance(fit, L))
    pd.testing.assert_series_equal(lx.residuals(loaded, L), lx.residuals(fit, L))


def test_rows_that_the_fit_dropped_are_left_out_and_aliased_terms_untested():
    L = follow().assign(twice=lambda d: 2 * d["age"], z=lambda d: d["w"].where(d["id"] > 5))
    with pytest.warns(lx.LexisWarning, match="Dropped|singular"):
        fit = lx.coxph_lexis(L, "age + twice + z", to="Dead")
    assert lx.residuals(fit, L).index.equals(L.index[5:])
    assert lx.ph_test(fit, L)["df"].tolist() == [1, 0, 1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, L: lx.ph_test(fit, L.iloc[3:]), "the follow-up that the model was fitted to"),
        (lambda fit, L: lx.residuals(fit, L.assign(age=L["age"].to_numpy()[::-1])), "was fitted to"),
        (lambda fit, L: lx.residuals(fit, L, type="pearson"), "type must be one of"),
        (lambda fit, L: lx.ph_test(fit, L, transform=lambda t: np.log(t - 1)), "a finite number for each event time"),
        (lambda fit, L: lx.ph_test(lx.coxph_lexis(L, "1", to="Dead"), L), "no coefficient"),
        (lambda fit, L: lx.ph_test(lx.glm_lexis(L, "1", to="Dead"), L), "takes a fit of coxph_lexis"),
    ],
)
def test_bad_input(call, message):
    L = follow()
    with pytest.raises(lx.LexisError, match=message):
        call(lx.coxph_lexis(L, "age", to="Dead"), L)


@pytest.mark.parametrize("check", [lx.residuals, lx.ph_test, lx.plot.ph_test])
def test_checks_keep_to_n_jobs(check, monkeypatch):
    from lexis._support.parallel import thread_count
    from lexis.formula import _sparse

    L, run_tasks, seen = follow(), _sparse.run_tasks, []
    fit = lx.coxph_lexis(L, "age", to="Dead")
    monkeypatch.setattr(_sparse, "run_tasks", lambda *given: seen.append(thread_count(None)) or run_tasks(*given))
    check(fit, L, n_jobs=1)
    assert set(seen) == {1}
