"""What the fits with a partial likelihood and a baseline hazard share."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, require_columns
from lexis._support.errors import LexisError, counted
from lexis._support.types import Integers
from lexis.fit._curves import (
    described,
    stack_groups,
    steps_up_to,
)
from lexis.fit._events import Transition
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit.cox._baseline import Baseline
from lexis.fit.cox._courses import Profiles
from lexis.fit.cox._curves import Curve, Curves
from lexis.fit.cox._recipe import Recipe
from lexis.followup._units import finite_time, finite_times, time_length, with_times
from lexis.formula._design import Design


class BaselineFit(Fit):
    """The base of `CoxFit` and `FineGrayFit`."""

    _name: str
    _recipe = Recipe()

    def __init__(
        self,
        design: Design,
        estimates: Estimates,
        transitions: tuple[Transition, ...],
        goodness: Goodness,
        time_scale: str,
        strata: pd.DataFrame,
        baseline: Baseline,
    ) -> None:
        super().__init__(design, estimates, transitions, goodness)
        self._time_scale, self._strata, self._baseline = time_scale, strata, baseline

    @property
    def time_scale(self) -> str:
        """The time scale of the baseline hazard."""
        return self._time_scale

    @property
    def _ties(self) -> str | None:
        return self._recipe.ties

    @property
    def _robust(self) -> bool:
        return self._recipe.robust

    def linear_predictor(self, newdata: Any) -> pd.Series:
        """The log hazard ratio of each row against a person whose design columns are all 0."""
        frame = self._read(newdata)
        return pd.Series(self._linear_predictor(frame), index=frame.index, name="linear_predictor", copy=False)

    def baseline_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at each event time where all design columns are 0, by stratum."""
        base, tables = self._baseline, []
        for stratum in range(len(self._strata)):
            own = base.of_stratum(stratum)
            times, total = base.shown_times(own), np.cumsum(base.jumps[own]) * np.exp(-base.level)
            tables.append({"time": times, "estimate": total[steps_up_to(base.times[own], times) - 1]})
        return self._described(stack_groups(self._strata, tables), "hazard", None, None)

    def coarsen(self, step: float) -> Self:
        """The fit with its baseline pooled in bands of width `step`, so that it holds no person's event time.

        Curves stay as they are at multiples of `step`. Within a band its hazard is spread smoothly about the
        band's mean time, so that expectancies stay too.
        """
        coarse = copy.copy(self)
        coarse._baseline = self._baseline.coarsened(time_length(step, "step", self._time_unit))
        return coarse

    def _read(self, newdata: Any) -> pd.DataFrame:
        times = [self._time_scale, "lex_dur", *(scale.name for scale in self._provenance.scales)]
        return with_times(pd.DataFrame(as_frame(newdata, "newdata")), dict.fromkeys(times), self._time_unit)

    def _keys(self, frame: pd.DataFrame) -> pd.DataFrame:
        """What tells the curves apart in a table, which has a ``time`` of its own."""
        return frame.rename(columns={"time": "time_of_profile"}) if self._time_scale == "time" else frame

    def _curves(self, frame: pd.DataFrame, hold: Any) -> Curves:
        if not len(frame):
            raise LexisError("newdata has no rows.")
        parts = (frame, self._design, self._baseline, self._provenance, self._time_scale, self._recipe)
        return Curves(partial(Profiles, *parts), self._estimates, self._stratum_of(frame), self._strata, as_list(hold))

    def _cumulated(self, newdata: Any, at: Any, start: Any, id: Any, hold: Any) -> tuple[pd.DataFrame, list[Curve]]:
        frame = self._read(newdata)
        times = None if at is None else finite_times(at, "at", self._time_unit)
        first = None if start is None else finite_time(start, "start", self._time_unit)
        curves = self._curves(frame, hold)
        return (
            (self._keys(frame), curves.cumulative(times, first)) if id is None else curves.along_paths(id, times, first)
        )

    def _described(self, table: pd.DataFrame, kind: str, at: Any, start: Any, id: Any = None) -> pd.DataFrame:
        origin = self._baseline.coverage.starts[0] if start is None else finite_time(start, "start", self._time_unit)
        steps = at is None and self._baseline.step is None
        return described(table, kind, self._time_scale, steps, float(origin) if at is None and id is None else None)

    def _stratum_of(self, frame: pd.DataFrame) -> Integers:
        names = list(self._strata.columns)
        if not names:
            return np.zeros(len(frame), dtype=np.intp)
        require_columns(frame, names, f"for the strata of the {self._name}")
        known = pd.MultiIndex.from_frame(self._strata.astype(object))
        stratum = known.get_indexer(pd.MultiIndex.from_frame(pd.DataFrame(frame[names])))
        if (stratum < 0).any():
            example = frame[names].iloc[int(stratum.argmin())].to_dict()
            raise LexisError(f"The {self._name} has no stratum {example}.")
        return stratum

    def _heading(self) -> list[str]:
        strata = f"; {len(self._strata):,} strata" if len(self._strata) > 1 else ""
        return [
            self._title(self._name),
            f"{self._goodness.events:,.10g} events in {counted(self.nobs, 'row')} on {self._time_scale}{strata}; "
            f"log partial likelihood {self.llf:,.2f}{'; robust standard errors' if self._robust else ''}",
        ]
