import numpy as np
import pandas as pd
import pytest

import lexis as lx
from tests.fit.persons import follow, read_persons, shuffled_split
from tests.helpers import reference

CASES = {
    "crr": (False, {}),
    "groups": (False, {"censoring_by": "region"}),
    "finegray": (False, {"method": "finegray"}),
    "delayed": (True, {}),
    "strata": (True, {"strata": "region"}),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_r_on_any_split(case):
    (delayed, options), expected = CASES[case], reference("cox_checks")["fine_gray"][case]
    fit = lx.fine_gray(shuffled_split(follow(delayed)), "sex + age", to="Dead", **options)
    np.testing.assert_allclose(fit.params, expected["coef"], rtol=1e-6)
    if case != "groups":  # There crr leaves out how a group's censoring bears on the other groups' events.
        np.testing.assert_allclose(fit.cov_params(), expected["var"], rtol=1e-6)
    incidence = fit.cumulative_incidence({"sex": "F", "age": 70, "region": "north"}, [1, 4, 8])
    np.testing.assert_allclose(incidence["estimate"], expected["incidence"], rtol=1e-6)


def covariance_by_hand(persons, coefficients, across_groups):
    """Fine and Gray's sandwich, from a table of all events by all persons."""
    time, cause, group = (persons[name].to_numpy() for name in ("time", "cause", "region"))
    x, events = np.column_stack([persons["sex"] == "F", persons["age"]]).astype(float), np.flatnonzero(cause == 2)
    weights, censorings = 1.0 * (time >= time[events, None]), []
    for own in (group == name for name in set(group)):
        when, count = np.unique(time[own & (cause == 0)], return_counts=True)
        at_risk = (own & (time >= when[:, None])).sum(axis=1)
        chance = np.where(when < time[:, None], 1 - count / at_risk, 1).prod(axis=1)
        for j in np.flatnonzero(own & (cause == 1)):
            weights[:, j] = np.minimum(chance[events] / chance[j], 1)
        censorings += [(own, *values) for values in zip(when, count, at_risk, strict=True)]
    shares = weights * np.exp(x @ coefficients)
    shares /= shares.sum(axis=1, keepdims=True)
    centred = x - (shares @ x)[:, None]
    parts = shares[..., None] * centred
    scores = -parts.sum(axis=0)
    scores[events] += x[events] - shares @ x
    for own, when, count, at_risk in censorings:
        later = (time[events] >= when) & (own[events] | across_groups)
        effect = parts[np.ix_(later, own & (cause == 1) & (time < when))].sum(axis=(0, 1)) / at_risk
        scores += np.outer(own * (((time == when) & (cause == 0)) - (time >= when) * count / at_risk), effect)
    bread = np.linalg.inv(np.einsum("ijk,ijl->kl", parts, centred))
    return bread @ scores.T @ scores @ bread


def test_a_groups_censoring_bears_on_all_events():
    fit, persons = lx.fine_gray(follow(), "sex + age", to="Dead", censoring_by="region"), read_persons()
    as_crr, in_full = (covariance_by_hand(persons, fit.params.to_numpy(), across) for across in (False, True))
    np.testing.assert_allclose(as_crr, reference("cox_checks")["fine_gray"]["groups"]["var"], rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), in_full, rtol=1e-6)


def test_weights_count_as_repeated_rows():
    persons = read_persons()
    weighted = lx.fine_gray(follow(), "sex + age", to="Dead", weights="w", strata="region")
    repeated = follow(persons=persons.loc[persons.index.repeat(persons["w"])])
    expected = lx.fine_gray(repeated, "sex + age", to="Dead", cluster="id", strata="region")
    pd.testing.assert_frame_equal(weighted.summary(), expected.summary(), rtol=1e-8)


def test_without_covariates_it_is_aalen_johansen_under_delayed_entry():
    L = follow(True, read_persons().assign(time=lambda d: d["time"] + d["id"] * 1e-4))
    jumps = np.diff(lx.fine_gray(L, "1", to="Dead").baseline_hazard()["estimate"], prepend=0)
    dead = lx.aalen_johansen(L).at().query("state == 'Dead'")["estimate"].unique()[1:]
    np.testing.assert_allclose(1 - np.cumprod(1 - jumps), dead)


def test_it_is_saved_and_is_no_rate(tmp_path):
    fit = lx.fine_gray(follow(), "age", to="Dead")
    lx.save_model(fit, tmp_path / "fit.json", coarsen=2)
    loaded = lx.load_model(tmp_path / "fit.json")
    assert (repr(loaded), loaded.baseline_hazard()["time"].iloc[0]) == (repr(fit), 2)
    np.testing.assert_allclose(*(f.cumulative_incidence({"age": 70}, 4)["estimate"] for f in (loaded, fit)))
    with pytest.raises(lx.LexisError, match="not a rate"):
        lx.Transitions({"DM": {"Dead": fit}})


def test_what_it_cannot_fit_is_named(yearly):
    with pytest.raises(lx.LexisError, match="Give method='finegray'"):
        lx.fine_gray(follow(delayed=True), "age", to="Dead", method="crr")
    with pytest.warns(lx.LexisWarning, match="'Age' runs on in the follow-up"):
        lx.fine_gray(yearly, "DMdur ~ Age", to="Dead")
    relapses = lx.Lexis(entry={"t": [0, 1, 2]}, duration=1, entry_status=[0, 1, 0], exit_status=[1, 0, 1], id=[1, 1, 1])
    with pytest.raises(lx.LexisError, match="for a first event"):
        lx.fine_gray(relapses, "1", to=1)
    early = lx.Lexis(entry={"t": [0, 2, 2]}, duration=1, exit_status=[2, 1, 0])
    with pytest.raises(lx.LexisError, match="Begin the follow-up later"):
        lx.fine_gray(early, "1", to=1)
