"""A fitted Cox model, and the curves that it predicts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis.fit._curves import (
    probability_columns,
    residual_times,
    stack_groups,
    symmetric_columns,
)
from lexis.fit.cox._baseline_fit import BaselineFit


class CoxFit(BaselineFit):
    """A fitted Cox model, as `coxph_lexis` returns it. `Transitions` takes it as a rate.

    Its curves hold the covariates of `newdata` fixed, as R's ``survfit`` does, but read time scales as the fit
    did. On follow-up that was not split, a scale in the formula is the value at entry. On split follow-up it
    runs on along the curve. It then has `newdata`'s value at the first of these times: `newdata`'s own value of
    the model's time scale, the time at which all persons entered, and the `start` of the curve.
    """

    _name = "Cox model"

    def cumulative_hazard(
        self,
        newdata: Any,
        at: Any = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
        id: str | None = None,
        hold: Any = None,
    ) -> pd.DataFrame:
        """The cumulative hazard of each row of `newdata`, with ``se`` and a Wald interval.

        Parameters
        ----------
        newdata : table
        at : times, optional
            By default all event times.
        start : time, optional
            Count from this time on.
        alpha : float
        id : column name, optional
            Give one curve for all the rows with the same id, which are then the path of a person's covariates.
            Each row holds from its value of the model's time scale to that of the next. Follow-up is such a path.
        hold : column name or list, optional
            Time scales to keep at their values in `newdata`, as R does and as a period life table would.

        Examples
        --------
        >>> lives = lx.Lexis({"x": [1, 0, 1, 0]}, duration=[1, 2, 3, 4], exit_status=[1, 1, 1, 0])
        >>> path = {"person": "A", "time": [0, 2.5], "x": [0, 1]}
        >>> lx.coxph_lexis(lives, "x").cumulative_hazard(path, 3, id="person")["estimate"].round(3).tolist()
        [1.079]
        """
        keys, curves = self._cumulated(newdata, at, start, id, hold)
        table = stack_groups(keys, [{"time": t, **symmetric_columns(total, se, alpha)} for t, total, se in curves])
        return self._described(table, "hazard", at, start, id)

    def survival(
        self,
        newdata: Any,
        at: Any = None,
        *,
        start: float | None = None,
        alpha: float = 0.05,
        id: str | None = None,
        hold: Any = None,
        conf_type: str = "log",
    ) -> pd.DataFrame:
        """exp(-`cumulative_hazard`), with ``se`` and an interval as R's ``survfit`` gives them.

        `conf_type` is the scale on which the interval is symmetric: "log", "log-log" or "plain".
        """
        (keys, curves), tables = self._cumulated(newdata, at, start, id, hold), []
        for times, total, se in curves:
            tables.append({"time": times, **probability_columns(np.exp(-total), np.exp(-total) * se, alpha, conf_type)})
        return self._described(stack_groups(keys, tables), "survival", at, start, id)

    def residual_life(
        self, newdata: Any, at: Any, *, until: float, alpha: float = 0.05, hold: Any = None
    ) -> pd.DataFrame:
        """The expected time without an event from each time in `at` to `until`, given none so far.

        `hold` is as in `cumulative_hazard`.
        """
        frame = self._read(newdata)
        curves = self._curves(frame, hold).lives(*residual_times(at, until, self._time_unit))
        return stack_groups(
            self._keys(frame), [{"time": t, **symmetric_columns(area, se, alpha)} for t, area, se in curves]
        )
