"""The method of `Lexis` that draws a nested case-control study."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import whole_number
from lexis._support.errors import rows_with_ids, warn
from lexis._support.types import Integers
from lexis.followup._controls import at_risk_and_cases, draw_controls
from lexis.followup._scales import find_scale
from lexis.frame._groups import find_groups
from lexis.frame._subclass import FollowUpFrame


class ControlMethods(FollowUpFrame):
    def sample_controls(
        self,
        n: int = 1,
        *,
        match: Any = None,
        seed: int | np.random.Generator | None = None,
        time_scale: str | None = None,
        from_: Any = None,
        to: Any = None,
    ) -> pd.DataFrame:
        """Draw `n` controls for each event from the others who are at risk then, as Epi's ``ccwc`` does.

        A control may become a case later, and may serve in several sets. Cases with tied times have a set each,
        and may be each other's controls. `clogit` then estimates the rate ratios of a Cox model on `time_scale`.

        Parameters
        ----------
        n : int
        match : column name or list, optional
            A control has the case's values of these.
        seed : int or numpy.random.Generator, optional
            The same seed draws the same persons, however the records are ordered or split.
        time_scale, from_, to
            As in `coxph_lexis`.

        Returns
        -------
        DataFrame
            ``set``, ``case``, ``lex_id``, and each person's time scales, ``lex_Cst`` and covariates at the case's time.

        Examples
        --------
        >>> L = lx.Lexis(entry={"Age": [50, 52, 60]}, duration=5, exit_status=[1, 0, 0])
        >>> L.sample_controls(1, seed=1)[["set", "case", "lex_id", "Age"]]
           set   case  lex_id   Age
        0    1   True       1  55.0
        1    1  False       2  55.0
        """
        records, groups = self._records(), find_groups(self, match)
        self._require_free(["set", "case"], "Rename it.")
        scale, (at_risk, event) = find_scale(records.scales, time_scale).name, at_risk_and_cases(records, from_, to)
        unknown = at_risk & (np.isnan(records.times[scale]) | groups.keys.isna().any(axis=1).to_numpy()[groups.codes])
        if unknown.any():
            warn(f"Left out {rows_with_ids(records.ids, unknown)}, where {scale} or a value to match on is missing.")
        rows: Integers = np.flatnonzero(at_risk & ~unknown)
        sets, rows, elapsed = draw_controls(
            records, scale, rows, event[rows], groups.codes[rows], whole_number(n, "n"), seed
        )
        table = (
            pd.DataFrame(self)
            .drop(columns=["lex_dur", "lex_Xst", *self._event_flags])
            .take(rows)
            .reset_index(drop=True)
        )
        for name, times in records.times.items():
            table[name] = times[rows] + elapsed
        table.insert(0, "case", np.diff(sets, prepend=-1) > 0)
        table.insert(0, "set", sets + 1)
        return table
