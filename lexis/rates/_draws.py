"""Draws from the sampling distributions of fitted models."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lexis._support.errors import LexisError, warn
from lexis._support.sampling import covariance_root
from lexis._support.types import Floats
from lexis.fit._result import Fit
from lexis.fit.cox._fit import CoxFit
from lexis.rates._interface import BaseRate

AnyFit = TypeVar("AnyFit", bound=Fit)


class Sampler:
    """Draw number `k` of a fit depends on the seed, `k` and the fit's coefficients alone.

    So a fit that serves two transitions, or two scenarios, gets the same draw in both.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._roots: dict[bytes, Floats] = {}

    def draw(self, k: int, fit: AnyFit) -> AnyFit:
        """The fit with normal coefficients and, for a Cox model, a baseline drawn to go with them."""
        estimates = fit._estimates
        parts: list[Any] = [estimates.coefficients, estimates.covariance]
        parts += [fit._baseline.jumps[:100]] if isinstance(fit, CoxFit) else []
        key = hashlib.blake2b(b"".join(part.tobytes() for part in parts), digest_size=8).digest()
        if key not in self._roots:
            self._roots[key] = _root(fit)
        random = np.random.default_rng([self.seed, int.from_bytes(key, "little"), k])
        change = self._roots[key] @ random.standard_normal(len(estimates.coefficients))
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


def _root(fit: Fit) -> Floats:
    if isinstance(fit, CoxFit) and np.isnan(fit._baseline.means).any():
        raise LexisError("The uncertainty of this Cox baseline is unknown. Give data= to from_lifelines.")
    return covariance_root(fit._estimates.covariance)
