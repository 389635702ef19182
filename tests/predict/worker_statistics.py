"""Statistics that a spawned worker can import. It finds the limits as they are written here."""

import numpy as np

import lexis as lx

limit = 50
FORMULA = "I(Age > limit)"


class Settings:
    limit = 50


def in_a_formula(L):
    return lx.glm_lexis(L, FORMULA).params


def share_above(L, limit):
    return (L["Age"] > limit).mean()


def _helper(L):
    return share_above(L, limit)


def through_a_helper(L):
    return _helper(L)


def through_a_class(L):
    return share_above(L, Settings.limit)


def unseeded(L):
    return np.random.default_rng().random()
