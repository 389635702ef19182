"""What all fitted models share: named coefficients, their covariance, and a table of them."""

from __future__ import annotations

import html
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame
from lexis._support.arithmetic import Arithmetic
from lexis._support.errors import counted, listed, warn
from lexis._support.types import Booleans, Floats
from lexis.fit._events import Transition, describe
from lexis.fit._linear_algebra import Rank
from lexis.fit._newton import Optimum
from lexis.fit._normal import normal_table
from lexis.fit._provenance import Provenance
from lexis.followup._scales import unit_of
from lexis.followup._units import Unit
from lexis.formula._design import Design
from lexis.formula._rows import Rows


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients and covariance for all columns of a design. Both are 0 where a column is not `kept`."""

    coefficients: Floats
    covariance: Floats
    kept: Booleans
    null_space: Floats
    converged: bool

    @classmethod
    def of(cls, optimum: Optimum, to_coefficients: Floats, rank: Rank, names: list[str], what: str) -> Estimates:
        """Take an optimum back to the design's own columns, and warn of aliased or diverging ones."""
        if not rank.kept.all():
            warn(
                f"The design of {what} is singular: earlier terms determine {listed(np.array(names)[~rank.kept])}, "
                "which cannot be estimated and get NaN."
            )
        if optimum.runaway is not None:
            size = np.zeros(len(names))
            size[rank.kept] = np.linalg.norm(rank.triangle, axis=0)
            drift = np.abs(to_coefficients @ np.clip(np.nan_to_num(optimum.runaway), -1e50, 1e50)) * size
            culprits = [name for name, value in zip(names, drift, strict=True) if value >= 0.01 * drift.max()]
            warn(
                f"The fit of {what} did not converge: the estimates of {listed(culprits)} run off to infinity "
                "or to a rate of 0. Usually a level has no events, or a covariate separates the events from "
                "the rest. Merge levels or simplify the model."
            )
        covariance = to_coefficients @ optimum.covariance @ to_coefficients.T
        return cls(to_coefficients @ optimum.point, covariance, rank.kept, rank.null_space, optimum.runaway is None)

    def warn_unless_estimable(self, matrix: Floats) -> None:
        """Warn of rows whose prediction hangs on which of the aliased columns was left out."""
        size = np.abs(matrix) @ np.abs(self.null_space)
        beyond = (np.abs(matrix @ self.null_space) > 1e-6 * (size + 1e-3)).any(axis=1)
        if beyond.any():
            warn(
                f"The data of the fit cannot determine {counted(beyond.sum(), 'row')} of this prediction: "
                "they depend on an aliased coefficient, which is taken as 0."
            )


@dataclass(frozen=True, eq=False)
class Joint:
    """The estimates of several fits that were made together, and where one fit's coefficients start among them."""

    estimates: Estimates
    start: int


@dataclass(frozen=True)
class Goodness:
    """The totals that describe a fit. `df_model` counts its parameters."""

    nobs: int
    events: float
    llf: float
    deviance: float
    df_model: float


class Fit(Arithmetic):
    """The base of the fitted models."""

    _provenance = Provenance()
    _joint: Joint | None = None  # The fits that have one share their identity, and are drawn together.

    def __init__(
        self, design: Design, estimates: Estimates, transitions: tuple[Transition, ...], goodness: Goodness
    ) -> None:
        self._design, self._estimates, self._transitions, self._goodness = design, estimates, transitions, goodness
        # Copies keep it and separate fits do not share it, so it tells whose sampling errors are the same.
        self._identity = uuid.uuid4().hex

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._design.formula

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The pairs of states whose events were modelled."""
        return self._transitions

    @property
    def converged(self) -> bool:
        """False if a coefficient ran off to infinity."""
        return self._estimates.converged

    @property
    def params(self) -> pd.Series:
        """The coefficients, in R's order. An aliased column has NaN."""
        values = np.where(self._estimates.kept, self._estimates.coefficients, np.nan)
        return pd.Series(values, index=self._design.names, dtype=float)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self._design.names, dtype=float)

    @property
    def nobs(self) -> int:
        """The number of rows in the fit."""
        return self._goodness.nobs

    @property
    def llf(self) -> float:
        """The log likelihood; for a Cox model the partial one."""
        return self._goodness.llf

    @property
    def deviance(self) -> float:
        """The residual deviance; for a Cox model -2 `llf`."""
        return self._goodness.deviance

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self._goodness.df_model - self.llf)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        kept, names = self._estimates.kept, self._design.names
        values = np.where(np.outer(kept, kept), self._estimates.covariance, np.nan)
        return pd.DataFrame(values, index=names, columns=names)

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with ``se``, ``z``, ``p`` and a Wald interval."""
        return normal_table(self.params, self.bse, alpha, self._design.names)

    @property
    def _time_unit(self) -> Unit:
        return unit_of(self._provenance.scales) or self._design.unit

    def _matrix(self, newdata: Any) -> tuple[Floats, Floats, pd.Index]:
        frame = as_frame(newdata, "newdata")
        matrix, offset = self._design.matrix(Rows(frame))
        self._estimates.warn_unless_estimable(matrix)
        return matrix, offset, frame.index

    def _linear_predictor(self, frame: pd.DataFrame) -> Floats:
        if not self._estimates.kept.all():
            self._matrix(frame)
        return self._design.linear_predictor(Rows(frame), self._estimates.coefficients)

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _title(self, kind: str) -> str:
        subject = f" of {describe(self.transitions)}" if self.transitions else ""
        if self._provenance.event is not None:
            subject = f" of the event {self._provenance.event}"
        return f"{kind}{subject}{'' if self.converged else ' (not converged)'}: {self.formula}"

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), self.summary().to_string(float_format="{:.4g}".format)])

    def _repr_html_(self) -> str:
        lines = "<br>".join(html.escape(line) for line in self._heading())
        return f"<p>{lines}</p>{self.summary().to_html(float_format='{:.4g}'.format)}"
