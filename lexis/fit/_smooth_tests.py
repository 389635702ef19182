"""Tests of smooths that allow for their smoothness having been chosen from the same data.

A smooth's curved part is a random effect, whose variance is 0 under the hypothesis. The statistic is the
restricted likelihood ratio for that variance, plus the usual chi-squared for the unpenalised coefficients.
Its distribution is simulated from the eigenvalues of the penalty (Crainiceanu and Ruppert, 2004), on the
quadratic approximation of the likelihood. So it needs no data, and is the same after AIC and after REML.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError
from lexis._support.types import Booleans, Floats
from lexis.fit._newton import inverse
from lexis.fit._result import Fit
from lexis.formula._penalties import Penalties, Smooth, has_smooths, penalties_of

_DRAWS, _MOST_COMPONENTS = 40_000, 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """A chi-squared on `df` unpenalised directions, and standard normal `scores` whose variance may be inflated.

    Under the alternative the variance of score `i` is ``1 + t * strengths[i]``, for some t above 0.
    """

    chisq: float
    df: int
    scores: Floats
    strengths: Floats


@dataclass(frozen=True, eq=False)
class Approximation:
    """A fit's log likelihood as a quadratic, in the coordinates where its penalties are diagonal."""

    penalties: Penalties
    weights: Floats
    point: Floats
    information: Floats
    kept: Booleans
    llf: float

    @classmethod
    def of(cls, fit: Fit) -> Approximation:
        smoothing = getattr(fit, "_smoothing", None)
        if smoothing is None:
            raise LexisError("This fit was stored without its penalty, which tests of smooths need. Fit it again.")
        penalties = penalties_of(fit._design)
        rotation = penalties.rotation
        point, information = fit._estimates.coefficients @ rotation, rotation.T @ smoothing.information @ rotation
        return cls(penalties, smoothing.weights, point, information, fit._estimates.kept, fit.llf)

    @property
    def penalty(self) -> Floats:
        return self.weights @ self.penalties.diagonals

    @property
    def curved(self) -> Booleans:
        return np.asarray(self.penalties.diagonals.any(axis=0))

    def effective_df(self) -> Floats:
        """Each coordinate's share of the effective number of parameters."""
        shares, own = np.zeros(len(self.kept)), self.information[np.ix_(self.kept, self.kept)]
        shares[self.kept] = (inverse(own + np.diag(self.penalty[self.kept])) * own).sum(axis=1)
        return shares

    def profile(self, tested: Booleans, others: Booleans) -> tuple[Floats, Floats]:
        """The score at 0 and the information for some coordinates, with the `others` at their penalised best."""
        score = self.information @ self.point + self.penalty * self.point
        across = self.information[np.ix_(tested, others)]
        explained = across @ inverse(self.information[np.ix_(others, others)] + np.diag(self.penalty[others]))
        return score[tested] - explained @ score[others], self.information[
            np.ix_(tested, tested)
        ] - explained @ across.T

    def maximum(self, penalty: Floats, free: Booleans) -> float:
        """The highest log likelihood less another penalty, with the coordinates that are not `free` at 0."""
        start, score = np.where(free, self.point, 0.0), self.penalty * self.point
        slope = score - self.information @ (start - self.point) - penalty * start
        start[free] += inverse(self.information[np.ix_(free, free)] + np.diag(penalty[free])) @ slope[free]
        step = start - self.point
        return float(self.llf + step @ (score - self.information @ step / 2) - penalty @ start**2 / 2)

    def evidence(self, tested: Booleans, inflation: float = 1.0) -> Evidence:
        """Against the `tested` coordinates being 0, where variances are `inflation` times the model's."""
        tested = tested & self.kept
        straight, curved = tested & ~self.curved, tested & self.curved
        score, information = self.profile(straight, self.kept & ~tested)
        chisq = float(score @ inverse(information) @ score) / inflation
        score, information = self.profile(curved, self.kept & ~curved)
        spread = np.zeros(len(tested))
        for smooth in self.penalties.smooths:
            if (own := self.mask([smooth]) & curved).any():
                # Each direction of a surface, and each smooth, gets a like say whatever its units.
                diagonals = self.penalties.diagonals[list(smooth.penalties)][:, own]
                spread[own] = sum(d / d[d > 0].min() for d in diagonals) ** -0.5
                block = information[np.ix_(own[curved], own[curved])] * np.outer(spread[own], spread[own])
                spread[own] /= np.sqrt(max(np.linalg.eigvalsh(block)[-1], 1e-300))
        strengths, axes = np.linalg.eigh(information * np.outer(spread[curved], spread[curved]))
        seen = strengths > 1e-8
        scores = (score * spread[curved]) @ axes[:, seen] / np.sqrt(strengths[seen] * inflation)
        return Evidence(chisq, int(straight.sum()), scores, strengths[seen])

    def mask(self, smooths: Sequence[Smooth]) -> Booleans:
        """The coordinates of some smooths."""
        return np.isin(np.arange(len(self.kept)), [column for smooth in smooths for column in smooth.columns])


def is_penalised(fit: object) -> bool:
    """Whether the fit has smooths. One that a past release stored shows it by its fractional parameters."""
    if getattr(fit, "_smoothing", None) is not None:
        return True
    return isinstance(fit, Fit) and not float(fit._goodness.df_model).is_integer() and has_smooths(fit._design)


def smooth_test(fit: Fit, tested: Booleans) -> pd.Series:
    """Test that some coefficients are 0, among them all or none of each smooth's curved ones."""
    model, inflation = Approximation.of(fit), 1.0
    if (naive := getattr(fit, "_naive_covariance", None)) is not None:
        # Robust errors enter as one factor: the mean ratio of the two variances over the effective directions.
        block = np.ix_(tested & model.kept, tested & model.kept)
        rotation = model.penalties.rotation[block]
        information = rotation @ model.profile(tested & model.kept, model.kept & ~tested)[1] @ rotation.T
        inflation = np.sum(information * fit._estimates.covariance[block]) / np.sum(information * naive[block])
    return verdict([model.evidence(tested, inflation)])


def verdict(parts: Sequence[Evidence]) -> pd.Series:
    """The statistic of independent parts, the effective degrees of freedom of its alternative, and its p value."""
    from scipy.special import chdtrc

    scores, strengths = (np.concatenate([getattr(part, name) for part in parts]) for name in ("scores", "strengths"))
    leading = np.argsort(-strengths)[:_MOST_COMPONENTS]
    ratios = np.outer(strengths[leading], np.exp(np.arange(-3, 16, 0.5)))
    shares, costs = ratios / (1 + ratios), np.log1p(ratios).sum(axis=0)
    gains, df = scores[leading] ** 2 @ shares - costs, sum(part.df for part in parts)
    curved_df = shares[:, gains.argmax()].sum() if gains.max() > 0 else 0.0
    # With no unpenalised direction to test, a chi-squared is only the error of the approximation.
    statistic = max(sum(part.chisq for part in parts) + max(gains.max(), 0), 0) if df or curved_df else 0.0
    if not len(leading):
        return pd.Series({"chisq": statistic, "df": df, "p": chdtrc(df, statistic) if df else 1.0}, dtype=float)

    simulated = shares.T.astype(np.float32) @ _squared_normals()[: len(leading)] - costs[:, None].astype(np.float32)
    null = np.maximum(simulated.max(axis=0), 0) + _chi_squared_draws(df)
    p = np.mean(null >= statistic)
    if p < 0.005:  # Beyond the reach of the draws, the tail is that of one more degree of freedom.
        p = 0.005 * chdtrc(df + 1, statistic) / chdtrc(df + 1, float(np.quantile(null, 0.995)))
    return pd.Series({"chisq": statistic, "df": df + curved_df, "p": p}, dtype=float)


@functools.cache
def _squared_normals() -> np.ndarray:
    return np.random.default_rng(0).standard_normal((_MOST_COMPONENTS, _DRAWS), dtype=np.float32) ** 2


@functools.lru_cache(maxsize=8)
def _chi_squared_draws(df: int) -> Floats:
    return np.random.default_rng(1).chisquare(df, _DRAWS) if df else np.zeros(_DRAWS)


def smooth_table(fit: Fit) -> pd.DataFrame:
    """A row for each smooth."""
    rows = {}
    if is_penalised(fit):
        model = Approximation.of(fit)
        shares = model.effective_df()
        for smooth in model.penalties.smooths:
            own = model.mask([smooth])
            whole, bend = smooth_test(fit, own), smooth_test(fit, own & model.curved)
            rows[smooth.label] = [shares[own].sum(), (own & model.kept).sum(), whole["chisq"], whole["p"], bend["p"]]
    names = ["edf", "max_df", "chisq", "p", "p_nonlinear"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=float).astype({"max_df": np.int64})
