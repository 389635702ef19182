"""The published chain, and synthetic populations that irreversible flows are known to give."""

import functools

import numpy as np
import pandas as pd

import lexis as lx

Chain = lx.models.ChronicConditionsChain
CONDITIONS = ["C", "S", "D"]


@functools.cache
def published(sex="M"):
    table = lx.datasets.load_chronic_conditions()
    return Chain.from_matrices(table[table["sex"] == sex], conditions=CONDITIONS)


def as_inputs(shares):
    """A cohort's shares in all states, as prevalence and survivors."""
    living = shares.drop(columns="X")
    return living.div(living.sum(axis=1), axis=0), living.sum(axis=1)


def synthetic_cohort(count, ages=range(20, 80, 5)):
    """Conditions that arise independently, each of which raises mortality by a third."""
    conditions = [f"c{k}" for k in range(count)]
    states = Chain.state_names(conditions)
    has = np.array([[name in state.split("+") for name in conditions] for state in states[:-1]])
    shares = [np.where(has, 0.004, 0.996).prod(axis=1)]
    for age in ages[:-1]:
        onset = np.linspace(0.002, 0.006, count) * np.exp((age - 20) / 18)
        moves = np.ones((len(has), len(has)))
        for column, risk in zip(has.T.astype(int), onset, strict=True):
            moves *= np.array([[1 - risk, risk], [0, 1]])[np.ix_(column, column)]
        shares.append(shares[-1] * np.exp(-0.002 * np.exp((age - 20) / 13) * (4 / 3) ** has.sum(axis=1)) @ moves)
    cohort = pd.DataFrame(shares, index=list(ages), columns=states[:-1])
    return conditions, cohort.assign(X=1 - cohort.sum(axis=1))


def sampled(prevalence, size, seed):
    """The prevalence in a survey of so many persons in each age group."""
    counts = np.random.default_rng(seed).multinomial(size, prevalence.to_numpy())
    return pd.DataFrame(counts / size, index=prevalence.index, columns=prevalence.columns)


def gompertz(age):
    return np.exp(-3e-4 * np.expm1(0.095 * np.asarray(age)))
