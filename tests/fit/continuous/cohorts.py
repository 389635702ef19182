"""Synthetic cohorts from closed forms, and a slow maximum likelihood that shares no code with lexis."""

import numpy as np
import pandas as pd

import lexis as lx


def weibull_cohort(size=300, shape=0.7, seed=1, late=0.3):
    """Times from 0, of which the share `late` are seen only from a later entry. `start` is when a drug begins."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.integers(2, size=size), "age": random.uniform(40, 80, size)})
    data["entry"] = np.where(random.random(size) < late, random.uniform(0, 2, size), 0)
    level = 0.25 * np.exp(0.5 * data["x"] + 0.02 * (data["age"] - 60))
    death = (data["entry"] ** shape + random.exponential(size=size) / level) ** (1 / shape)
    end = data["entry"] + random.uniform(1, 6, size)
    data = data.assign(exit=np.minimum(death, end), dead=death < end, start=random.uniform(0, 4, size))
    entry = {"t": "entry", "Age": "age + entry", "Per": 1990 + random.uniform(0, 10, size)}
    return lx.Lexis(data, entry=entry, exit={"t": "exit"}, exit_status="dead", states={False: "Alive", True: "Dead"})


def by_brute_force(L, columns, kinks=lambda row: [], background=lambda d: 0.0, ratio=lambda d: 1.0):
    """Coefficients, standard errors and log likelihood, with 12 Gauss nodes between the kinks and on a graded mesh.

    `columns` gives the design beside the intercept, and `kinks` the times after a record's start at which it bends.
    """
    data = pd.DataFrame(L).reset_index(drop=True)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    rows, times, masses = [], [], []
    for row in data.itertuples():
        mesh = [*row.lex_dur * 0.3 ** np.arange(40 if row.t == 0 else 4), *np.arange(0, row.lex_dur, 0.5), *kinks(row)]
        mesh = np.unique(np.clip(mesh, 0, row.lex_dur))
        times.append((mesh[:-1, None] + np.diff(mesh)[:, None] * (nodes + 1) / 2).ravel())
        masses.append(np.outer(np.diff(mesh), weights / 2).ravel())
        rows.append(np.full(len(times[-1]), row.Index))

    def at(rows, times):
        frame = data[["t", "Age", "Per", "x", "start"]].iloc[rows].reset_index(drop=True)
        frame[["t", "Age", "Per"]] += times[:, None]
        return np.column_stack([np.ones(len(frame)), *columns(frame)]).astype(float), background(frame), ratio(frame)

    dead, mass = np.flatnonzero(data["lex_Xst"] == "Dead"), np.concatenate(masses)
    x, added, factor = at(np.concatenate(rows), np.concatenate(times))
    x_dead, added_dead, factor_dead = at(dead, data["lex_dur"].to_numpy()[dead])
    beta = np.eye(x.shape[1])[0] * np.log(len(dead) / np.sum(mass * factor))
    for turn in range(30):
        expected = mass * factor * np.exp(x @ beta)
        own = np.asarray(factor_dead * np.exp(x_dead @ beta))
        share = np.asarray(own / (own + added_dead))
        information = (x.T * np.asarray(expected)) @ x - (x_dead.T * share * (1 - share)) @ x_dead
        step = np.linalg.solve(information, share @ x_dead - np.asarray(expected) @ x)
        if np.abs(step).max() < 1e-10:
            llf = np.log(own + added_dead).sum() - expected.sum() - np.sum(mass * added)
            return beta, np.sqrt(np.diag(np.linalg.inv(information))), llf
        beta = beta + step * (0.4 if turn < 4 else 1)
    raise AssertionError("The reference fit did not converge.")


def assert_same_fit(fit, other, tolerance=1e-7):
    """`other` is a fit, or what `by_brute_force` returns."""
    params, bse, llf = other if isinstance(other, tuple) else (other.params, other.bse, other.llf)
    np.testing.assert_allclose(fit.params, params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(fit.bse, bse, rtol=tolerance, atol=0)
    np.testing.assert_allclose(fit.llf, llf, rtol=tolerance)
