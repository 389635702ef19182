import numpy as np
import pandas as pd
import pytest

import lexis as lx
from lexis.fit.poisson import _likelihood


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(1)
    data = {"x": random.integers(0, 2, 900), "w": random.uniform(50, 300, 900), "family": random.integers(0, 90, 900)}
    data |= {"t": random.exponential(3, 900), "dead": random.random(900) < 0.7, "year": random.uniform(1990, 2000, 900)}
    return lx.Lexis(data, entry={"fu": 0, "Per": "year"}, duration="t", exit_status="dead")


def by_hand(L, fit, weights, clusters):
    x = np.column_stack([np.ones(len(L)), L["x"]])
    expected = fit.predict(L).to_numpy() * L["lex_dur"].to_numpy()
    bread = np.linalg.inv(x.T * (weights * expected) @ x)
    scores = pd.DataFrame(x * (weights * (L["dead"].to_numpy() - expected))[:, None]).groupby(clusters).sum().to_numpy()
    return bread @ scores.T @ scores @ bread


@pytest.mark.parametrize("cluster", [None, "family"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_robust_errors_are_by_person_however_the_records_lie(cohort, cluster, shuffled, monkeypatch):
    monkeypatch.setattr(_likelihood, "_CHUNK_VALUES", 1)
    split = cohort.split(fu=np.arange(0, 30, 0.25))
    fit = lx.glm_lexis(
        split.sample(frac=1, random_state=1) if shuffled else split, "x", weights="w", robust=True, cluster=cluster
    )
    expected = by_hand(cohort, fit, cohort["w"].to_numpy(), cohort[cluster or "lex_id"].to_numpy())
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-6)
    assert "robust errors" in repr(fit)


@pytest.mark.parametrize("link", ["log", "sqrt"])
@pytest.mark.parametrize("kept", [0, 2**23])
def test_chunks_and_threads_change_nothing(cohort, link, kept, monkeypatch):
    split = cohort.split(fu=np.arange(0, 30, 0.25)).assign(rare=lambda L: L["lex_id"].isin([3, 4, 5, 6]))
    formula = "Per + I(Per^2) + Ns(fu, df=3) + rare + offset(x / 100)"
    whole = lx.glm_lexis(split, formula, link=link)
    monkeypatch.setattr(_likelihood, "_CHUNK_VALUES", 1)
    monkeypatch.setattr(_likelihood, "_KEPT_VALUES", kept)
    one, two = (lx.glm_lexis(split, formula, link=link, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.summary(), two.summary(), check_exact=True)
    pd.testing.assert_frame_equal(one.summary(), whole.summary(), rtol=1e-6)
    with pytest.warns(lx.LexisWarning, match=r"determine 'I\(Per - fu\)'"):
        lx.glm_lexis(split, "Per + fu + I(Per - fu)")


def test_fractional_weights_warn_until_the_user_chooses(cohort):
    with pytest.warns(lx.LexisWarning, match="robust=True"):
        counted = lx.glm_lexis(cohort, "x", weights="w")
    assert lx.glm_lexis(cohort, "x", weights="w", robust=False).bse.equals(counted.bse)
    sampled = lx.glm_lexis(cohort, "x", weights="w", robust=True)
    assert sampled.bse["x"] > 10 * counted.bse["x"]
    table = lx.poisreg(pd.DataFrame(cohort), "x", events="dead", time="t", weights="w", robust=True)
    np.testing.assert_allclose(table.bse, sampled.bse, rtol=1e-6)


def test_a_robust_test_of_means_is_hotellings_where_clusters_count_alike():
    from scipy import stats

    angle = np.arange(12) * np.pi / 6
    pairs = np.column_stack([0.5 + np.cos(angle), 0.2 + np.sin(angle)])
    data = {"y": pairs.ravel(), "side": ["left", "right"] * 12, "person": np.repeat(np.arange(12), 2)}
    fit = lx.glm(data, "y ~ side - 1", family="gaussian", cluster="person")
    assert lx.wald(fit, subset="left")["p"] == pytest.approx(stats.ttest_1samp(pairs[:, 0], 0).pvalue)
    t_squared = 12 * pairs.mean(0) @ np.linalg.solve(np.cov(pairs.T), pairs.mean(0))
    assert lx.wald(fit)["p"] == pytest.approx(stats.f.sf(t_squared * 10 / 22, 2, 10))


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_robust_test_has_fewer_degrees_of_freedom_where_clusters_differ(cohort, shuffled, monkeypatch, tmp_path):
    from scipy import stats

    monkeypatch.setattr(_likelihood, "_CHUNK_VALUES", 1)
    L = cohort.assign(clinic=np.ceil(4 * np.log(cohort["lex_id"])))
    split = L.split(fu=np.arange(0, 30, 0.25))
    fit = lx.glm_lexis(split.sample(frac=1, random_state=1) if shuffled else split, "x", cluster="clinic")
    squares = lx.residuals(fit, split, type="dfbeta")["x"].groupby(split["clinic"]).sum() ** 2
    count, degrees = len(squares), 2 * squares.sum() ** 2 / (len(squares) * squares.var(ddof=0))
    assert degrees < count - 1
    t = abs(fit.params["x"]) / np.sqrt(squares.sum() * count / (count - 1))
    lx.save_model(fit, tmp_path / "fit.json")
    for own in (fit, lx.load_model(tmp_path / "fit.json"), lx.fit_rate(L, "x", cluster="clinic")):
        assert lx.wald(own, subset="x")["p"] == pytest.approx(2 * stats.t.sf(t, degrees), rel=1e-5)


def test_a_robust_glm_equals_statsmodels(cohort):
    from statsmodels.formula.api import ols

    data = pd.DataFrame(cohort)
    theirs = ols("t ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data["family"], "use_correction": False})
    np.testing.assert_allclose(lx.glm(data, "t ~ x", family="gaussian", cluster="family").bse, theirs.bse, rtol=1e-8)
    with pytest.warns(lx.LexisWarning, match="only 2 clusters"):
        lx.glm(data, "t ~ year", family="gaussian", cluster="x")


@pytest.mark.parametrize("fitter", [lx.glm_lexis, lx.gam_lexis])
def test_recurrent_events_have_errors_robust_by_person(fitter):
    random = np.random.default_rng(2)
    counts = random.poisson(3 * random.gamma(1, 1, 60))
    ends = [np.append(np.sort(random.uniform(0, 2, count)), 2) for count in counts]
    data = {"who": np.repeat(range(60), counts + 1), "stop": np.concatenate(ends)}
    data |= {"start": np.concatenate([np.append(0, own[:-1]) for own in ends]), "fall": data["stop"] < 2}
    L = lx.Lexis(data, entry={"t": "start"}, exit={"t": "stop"}, id="who", event_flags=["fall"])
    fit = fitter(L.split(t=[0.5, 1]), "1", event="fall")
    assert fit.predict({})[0] == pytest.approx(counts.mean() / 2)
    assert fit.bse.iloc[0] == pytest.approx(np.sqrt(np.sum((counts - counts.mean()) ** 2)) / counts.sum(), rel=1e-6)
    np.testing.assert_allclose(
        lx.residuals(fit, L.split(t=[0.5, 1]), type="martingale", collapse=True), counts - counts.mean(), atol=1e-6
    )


def test_a_status_coded_1_and_2_is_not_taken_for_counts():
    data = pd.DataFrame({"status": [1, 1, 1, 2, 1], "t": pd.to_timedelta([100, 800, 1500, 1000, 1000], unit="D")})
    with pytest.warns(lx.LexisWarning, match="subtract 1"):
        lx.poisreg(data, "1", events="status", time="t")
    with pytest.warns(lx.LexisWarning, match="subtract 1"):
        lx.glm(data, "status ~ 1", family="poisson")
    with pytest.raises(lx.LexisError, match=r"write I\(status == 2\)"):
        lx.glm(data, "status ~ 1", family="binomial")
    assert lx.glm(data, "I(status == 2) ~ 1", family="binomial").predict({})[0] == pytest.approx(0.2)
    assert lx.poisreg(data, "1", events=data["status"] - 1, time="t").predict({})[0] == pytest.approx(365.25 / 4400)


def test_rounded_sampling_weights_warn_and_counts_of_a_life_table_do_not(cohort):
    with pytest.warns(lx.LexisWarning, match="same exact time"):
        lx.glm_lexis(cohort.assign(w=cohort["w"].round()).split(fu=[1, 2]), "x", weights="w")
    table = pd.DataFrame(cohort).assign(t=np.ceil(cohort["t"]), w=cohort["w"].round())[["t", "dead", "x", "w"]]
    assert "robust" not in repr(lx.glm_lexis(lx.Lexis(table, duration="t", exit_status="dead"), "x", weights="w"))
