"""`fit_panel`, whose result is a fit and a model at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list
from lexis._support.errors import LexisError, counted
from lexis.fit._normal import normal_table
from lexis.fit._result import Estimates
from lexis.fit.panel._estimate import PanelRate, estimate
from lexis.fit.panel._prevalence import prevalence_table
from lexis.fit.panel._visits import Scheme, Visits, read_moves, read_unknown
from lexis.followup._scales import declare_scales, in_unit
from lexis.followup._units import stated_unit
from lexis.formula._functions import caller_variables
from lexis.simulate._transitions import Transitions


class PanelFit(Transitions):
    """The result of `fit_panel`: a fit for `ci_exp`, `wald` and `lr_test`, and a model for simulation and prediction.

    ``fit[from_state][to_state]`` is one transition's rate. Its draws stay joint with those of the others, also in
    a new `Transitions` that scales or replaces some of them.
    """

    def __init__(self, scheme: Scheme, parts: Sequence[PanelRate], robust: bool) -> None:
        graph: dict[Any, dict[Any, PanelRate]] = {}
        for (origin, target), part in zip(scheme.moves, parts, strict=True):
            graph.setdefault(origin, {})[target] = part
            part._robust = robust
        super().__init__(graph)
        self._scheme, self._parts, self._robust = scheme, tuple(parts), robust

    @property
    def params(self) -> pd.Series:
        """The coefficients of all transitions, named such as ``Well -> Ill: Age``. An aliased one is NaN."""
        moves = zip(self._scheme.moves, self._parts, strict=True)
        return pd.concat([part.params.add_prefix(f"{origin} -> {target}: ") for (origin, target), part in moves])

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self.params.index)

    @property
    def llf(self) -> float:
        """The log likelihood, given each person's first state."""
        return self._parts[0].llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._parts[0].aic

    @property
    def nobs(self) -> int:
        """The number of intervals between visits."""
        return self._parts[0].nobs

    @property
    def converged(self) -> bool:
        """False if the visits could not identify a coefficient."""
        return self._whole.converged

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of all coefficients."""
        whole, names = self._whole, self.params.index
        return pd.DataFrame(np.where(np.outer(whole.kept, whole.kept), whole.covariance, np.nan), names, names)

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with ``se``, ``z``, ``p`` and a Wald interval."""
        return normal_table(self.params, self.bse, alpha, self.params.index)

    def prevalence(
        self,
        visits: Any,
        breaks: Any = None,
        *,
        time_scale: str | None = None,
        by: Any = None,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The share of the living in each state at the later visits, as observed and as the model expects it.

        The model follows each person from their first visit to the times of their later ones, with their own
        covariates. No state is carried forward between visits, so the two agree where the model is right.

        Parameters
        ----------
        visits : DataFrame
            Those of the fit, or others with the same columns.
        breaks : array, optional
            The edges of the bands on `time_scale`; by default eight bands with equally many visits.
        time_scale : str, optional
        by : column name or list, optional
        weights : column name or array, optional
        alpha : float

        Returns
        -------
        DataFrame
            The band's mean time, ``state``, ``visits``, the observed ``estimate`` with ``lower`` and ``upper``,
            and ``expected``. `lexis.plot.prevalence` draws it.
        """
        return prevalence_table(Visits.read(visits, self._scheme, weights), self._parts, breaks, time_scale, by, alpha)

    @property
    def _whole(self) -> Estimates:
        joint = self._parts[0]._joint
        assert joint is not None
        return joint.estimates

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __repr__(self) -> str:
        notes = ("" if self.converged else " (not converged)") + ("; robust errors" if self._robust else "")
        heading = f"Panel model of {counted(self.nobs, 'interval')}{notes}; log likelihood {self.llf:,.2f}"
        return f"{heading}\n{self.summary().to_string(float_format='{:.4g}'.format)}"


def fit_panel(
    visits: Any,
    formulas: Mapping[Any, Mapping[Any, str]],
    *,
    id: Any,
    time_scales: Any,
    state: Any,
    exact: Any = (),
    unknown: Mapping[Any, Any] | None = None,
    weights: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    robust: bool | None = None,
    time_unit: str | None = None,
) -> PanelFit:
    """Fit a Markov model to states that are seen at visits alone, as R's ``msm`` does, with clocks that run on.

    Each log rate is linear in its formula. The time scales advance between the visits, and any other column keeps
    the value of the latest visit. The likelihood of a person's visits is the product of the probabilities
    $P_{rs}(t_i, t_{i+1})$, which solve $P' = P Q(t)$.

    Parameters
    ----------
    visits : DataFrame
        A row for each observation, in any order. A death is a row too.
    formulas : dict
        ``{from_state: {to_state: formula}}`` for each move that can happen in an instant; ``"1"`` for a constant.
    id, state : column name
    time_scales : column name or list
        The columns that advance with time. The first orders the visits and measures the time between them.
    exact : state or list
        The absorbing states whose time of entry is known exactly, while the state just before is not.
    unknown : dict, optional
        A code in the `state` column to the states that it may mean, such as ``{"Alive": ["Well", "Ill"]}``.
        A code for several exact states, such as a death of unknown cause, has an exact time too.
    weights : column name or array, optional
        The weight at a visit with a known state holds until the next such visit.
    n_jobs, executor, progress
        As in `sim_lexis`.
    robust : bool, optional
        Sandwich errors by person; by default if there are weights. With False a weight of 2 counts as two persons.
    time_unit : str, optional
        As in `Lexis`, for time scales that hold dates or time spans.

    Examples
    --------
    Of ten persons who are well, four are ill two years later, so the rate is -log(0.6) / 2.

    >>> states = ["Well"] * 16 + ["Ill"] * 4
    >>> visits = {"id": [*range(10)] * 2, "t": [0] * 10 + [2] * 10, "state": states}
    >>> fit = lx.fit_panel(visits, {"Well": {"Ill": "1"}}, id="id", time_scales="t", state="state")
    >>> lx.ci_exp(fit).round(3)
                            estimate  lower  upper
    Well -> Ill: Intercept     0.255  0.095  0.688
    """
    moves = read_moves(formulas)
    if not as_list(time_scales):
        raise LexisError("time_scales must name at least one column, such as the age at each visit.")
    scales = in_unit(declare_scales(as_list(time_scales), None), stated_unit(time_unit))
    scheme = Scheme(id, state, scales, tuple(moves), tuple(as_list(exact)), read_unknown(unknown))
    robust = weights is not None if robust is None else bool(robust)
    read = Visits.read(visits, scheme, weights)
    parts = estimate(read, list(moves.values()), caller_variables(), robust, n_jobs, executor, progress)
    return PanelFit(scheme, parts, robust)
