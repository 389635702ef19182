"""The methods of `Lexis` that divide follow-up into time bands, and join it again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_series, finite_values, one_of, per_row, positive_number
from lexis._support.errors import LexisError
from lexis._support.memory import bytes_per_row
from lexis._support.types import Floats
from lexis.followup._coarse import join_records
from lexis.followup._misplaced import warn_of_other_scale, warn_of_years
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._split import band_of, split_records
from lexis.followup._units import as_times, kind_of
from lexis.frame._roles import flag_like
from lexis.frame._subclass import FollowUpFrame


class Splitting(FollowUpFrame):
    def split(self, breaks: Mapping[str, Any] | None = None, /, *, tol: float = TOLERANCE, **named: Any) -> Self:
        """Divide follow-up at break points on one or more time scales.

        Give the breaks by keyword, or as a dict where a scale's name is no Python name. Time outside
        the breaks is kept, and a break within `tol` of a record's end or of another break makes no piece.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 48, "Per": 1999}, duration=5).split(Age=[50, 55], Per=[2000])
        Lexis: 3 records; time scales Age, Per
           lex_id    Age      Per  lex_dur lex_Cst lex_Xst
        0       1 48.000 1999.000    1.000       0       0
        1       1 49.000 2000.000    1.000       0       0
        2       1 50.000 2001.000    3.000       0       0
        """
        if not isinstance(breaks, Mapping | None) or not (breaks or named):
            raise LexisError(
                f"Name the scale and its breaks, as in .split({{{self._declared_scales[0].name!r}: breaks}})."
            )
        records = self._records()
        points: dict[str, Floats] = {}
        for name, values in [*(breaks or {}).items(), *named.items()]:
            name, what = find_scale(records.scales, name).name, f"The breaks of {name!r}"
            values = as_series(values, what)
            times = as_times(values, what, records.unit)
            if (kind := kind_of(values)) == "dates":
                warn_of_other_scale(records, records.times[name], times, kind)
            elif kind == "numbers":
                warn_of_years(records, records.times[name], times, what)
            points[name] = np.union1d(points.get(name, ()), finite_values(times[~np.isinf(times)], what))
        pieces = split_records(records, points, positive_number(tol, "tol"), bytes_per_row(self))
        return self._divided(pieces)

    def time_band(
        self, time_scale: str | None = None, type: Literal["integer", "factor", "left", "middle", "right"] = "integer"
    ) -> pd.Series:
        """The band between two breaks that each record of split follow-up lies in.

        `type` gives the band's number (0 below the first break), a category such as ``(40, 50]``, or its
        left end, middle or right end. It is missing where the time scale is.
        """
        one_of(type, ("integer", "factor", "left", "middle", "right"), "type")
        scale, records = find_scale(self._declared_scales, time_scale), self._records()
        if scale.breaks is None:
            raise LexisError(f"{scale.name!r} has no time bands. Make them with .split({{{scale.name!r}: breaks}}).")
        band = band_of(records.times[scale.name], records.duration, np.array(scale.breaks))
        left, right = np.array([-np.inf, *scale.breaks]), np.array([*scale.breaks, np.inf])
        values: Any
        if type == "integer":
            values = pd.arrays.IntegerArray(band, band < 0) if scale.since is not None or -1 in band else band
        elif type == "factor":
            labels = [f"({low:.12g}, {high:.12g}]" for low, high in zip(left, right, strict=True)]
            values = pd.Categorical.from_codes(band, labels)
        else:
            ends = {"left": left, "right": right, "middle": (left + right) / 2}[type]
            values = np.append(ends, np.nan)[band]
        return pd.Series(values, index=self.index, name=scale.name)

    def coarse(self, lim: Any = None, *, keep: Any = False) -> Self:
        """Join consecutive records of a person. A transition, a flagged event or a gap is never bridged.

        The result is sorted by person and time, and has no breaks.

        Parameters
        ----------
        lim : number or pair, optional
            Join two records if the first is shorter than ``lim[0]`` and both together are shorter than
            ``lim[1]``; one number stands for ``(lim, 3 * lim)``. The joined record has the covariates
            of the first. Without `lim`, join all records that differ in time alone, which undoes `split`.
        keep : column name or array of bool, optional
            The records that must not be joined to the one before.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 48}, duration=5).split(Age=[49, 50]).coarse()
        Lexis: 1 record; time scales Age
           lex_id    Age  lex_dur lex_Cst lex_Xst
        0       1 48.000    5.000       0       0
        """
        limits = None
        if lim is not None:
            given = as_times(lim, "lim", self._unit, dates=False)
            if len(given) not in (1, 2) or not (given > 0).all():
                raise LexisError(f"lim must be one or two numbers above 0, not {lim!r}.")
            limits = (given[0], given[1] if len(given) == 2 else 3 * given[0])
        kept = as_floats(per_row(keep, self, "keep"), "keep")
        if not np.isin(kept, (0, 1)).all():
            raise LexisError("keep must be True or False in every row.")
        at_exit = {end: self[end] for _, end in self._roles.changing}
        covariates = (self[name] for name in self._covariates() if name not in (*self._event_flags, *at_exit))
        flags = {name: self._flag(name) for name in self._event_flags}
        pieces, last = join_records(self._records(), limits, kept == 1, covariates, flags.values())
        at_ends = {name: flag_like(self[name], values[last]) for name, values in flags.items()}
        at_ends |= {name: column.take(last).reset_index(drop=True) for name, column in at_exit.items()}
        return self._copied(replace(pieces, covariates=at_ends))
