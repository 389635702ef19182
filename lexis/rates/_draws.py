"""Draws from the sampling distributions of fitted models."""

from __future__ import annotations

import copy
import hashlib
import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lexis._support.errors import LexisError, warn
from lexis._support.sampling import covariance_root
from lexis._support.types import Floats
from lexis.fit._result import Estimates, Fit
from lexis.fit.cox._fit import CoxFit
from lexis.rates._interface import BaseRate

AnyFit = TypeVar("AnyFit", bound=Fit)
# A digest of a fit's numbers, and how many separate fits with the same numbers came before it.
Stream = tuple[int, int]


class Sampler:
    """Draws of some `fits`. Draw number `k` of a fit depends on the seed, `k` and its stream alone.

    A stream is named after the fit's numbers, so that a script gives the same draws on each run, and a fit the same
    in any model. Copies of a fit share its stream. Of separate fits with equal numbers, all but the first get another.
    """

    def __init__(self, seed: int, fits: Iterable[Fit]) -> None:
        self.seed = seed
        self._names: dict[str, int] = {}
        for fit in fits:
            self._names.setdefault(fit._identity, _digest(fit))
        self.streams = self._streams({})
        self._roots: dict[tuple[str, bytes], Floats] = {}

    def after(self, other: Sampler) -> Sampler:
        """The sampler that these fits would have had, had the other's come first."""
        later = copy.copy(self)
        later.streams = self._streams(dict(other.streams))
        return later

    def _streams(self, taken: dict[str, Stream]) -> dict[str, Stream]:
        for identity, name in self._names.items():
            if identity not in taken:
                taken[identity] = next((name, k) for k in itertools.count() if (name, k) not in taken.values())
        return {identity: taken[identity] for identity in self._names}

    def draw(self, k: int, fit: AnyFit) -> AnyFit:
        """The fit with normal coefficients and, for a Cox model, a baseline drawn to go with them.

        A fit that is part of a joint one gets its part of a draw of the whole.
        """
        estimates, start = fit._estimates, 0 if fit._joint is None else fit._joint.start
        whole = _whole(fit)
        if (key := (fit._identity, whole.coefficients.tobytes())) not in self._roots:
            self._roots[key] = _root(fit)
        name, twin = self.streams[fit._identity]
        random = np.random.default_rng([self.seed, name, k, *([twin] if twin else [])])
        change = self._roots[key] @ random.standard_normal(len(whole.coefficients))
        change = change[start : start + len(estimates.coefficients)]
        drawn = copy.copy(fit)
        drawn._estimates = replace(estimates, coefficients=estimates.coefficients + change)
        if isinstance(drawn, CoxFit):
            # Each jump is gamma with its own variance, and moves against the coefficients as its estimate would.
            base = drawn._baseline
            shape = base.jumps**2 / base.variances
            factors = random.gamma(shape) / shape * np.exp(-(base.means @ change))[base.mean_of]
            drawn._baseline = replace(base, jumps=base.jumps * factors)
        return drawn


def fits_in(rate: BaseRate) -> list[Any]:
    """The fits that a draw of the rate replaces."""
    found: list[Any] = []

    def note(fit: Any) -> Any:
        found.append(fit)
        return fit

    rate.redrawn(note)
    return found


def warn_unless_converged(fits: Iterable[Fit]) -> None:
    """A coefficient that ran off has a huge variance, and its draws are as wild."""
    for formula in dict.fromkeys(fit.formula for fit in fits if not fit.converged):
        warn(f"The fit of {formula} did not converge, so the intervals mean little wherever it had no events.")


def _whole(fit: Fit) -> Estimates:
    return fit._estimates if fit._joint is None else fit._joint.estimates


def _digest(fit: Fit) -> int:
    parts = [_whole(fit).coefficients, _whole(fit).covariance]
    parts += [fit._baseline.jumps[:100]] if isinstance(fit, CoxFit) else []
    return int.from_bytes(hashlib.blake2b(b"".join(p.tobytes() for p in parts), digest_size=8).digest(), "little")


def _root(fit: Fit) -> Floats:
    if isinstance(fit, CoxFit) and np.isnan(fit._baseline.means).any():
        raise LexisError("The uncertainty of this Cox baseline is unknown. Give data= to from_lifelines.")
    return covariance_root(_whole(fit).covariance)
