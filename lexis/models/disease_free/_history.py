"""Dated diagnoses, read as conditions, reasons to exclude and risk factors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models._codes import Matcher
from lexis.models._linkage import person_rows, warn_of_other_calendar
from lexis.toolkit import as_list, counted, listed, resolve_time, warn


class History:
    """The diagnoses from the start of the wash-out on, each with its person's row.

    `begins` is the end of the wash-out, for all or for each person.
    """

    def __init__(
        self,
        ids: pd.Series,
        diagnoses: pd.DataFrame,
        id: str,
        date: str,
        code: str,
        begins: Any,
        washout: float,
        unmatched: str,
    ) -> None:
        person, dates = person_rows(ids, diagnoses[id], "diagnoses"), resolve_time(date, diagnoses, "date")
        self.matcher = Matcher(diagnoses[code], unmatched)
        codes = self.matcher.numbers
        if len(person) and (person < 0).all():
            raise LexisError(f"No {id!r} of diagnoses is in persons. Are the ids numbers in one and text in the other?")
        for faulty, fault in (
            (person < 0, "of persons who are not in persons"),
            (np.isnan(dates) | (codes < 0), "without a date or code"),
        ):
            if faulty.any():
                warn(
                    f"Ignored {counted(faulty.sum(), 'row')} of diagnoses {fault}: "
                    f"{listed(diagnoses[id][faulty].unique(), 5)}."
                )
        starts = begins[person] if np.ndim(begins) else begins
        warn_of_other_calendar(dates, starts, "diagnoses")
        kept = (person >= 0) & (codes >= 0) & (dates >= starts - washout)
        self.size, self.person, self.dates, self.codes = len(ids), person[kept], dates[kept], codes[kept]

    def classified(self, conditions: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """The person, date and condition of each diagnosis of one. A code that fits several gets the first."""
        matches = [self.matcher.match(entries, name) for name, entries in conditions.items()]
        of_code = np.select(matches, range(len(matches)), -1).astype(np.int32)
        rows = np.flatnonzero((of_code >= 0)[self.codes])
        return self.person[rows], self.dates[rows], of_code[self.codes[rows]]

    def first(self, name: str, entries: Any) -> Any:
        """Each person's first date with any of the codes, or infinity."""
        return self.earliest(*self.classified({name: entries})[:2])

    def earliest(self, person: Any, dates: Any) -> Any:
        first = np.full(self.size, np.inf)
        np.minimum.at(first, person, dates)
        return first

    def risk_factor(self, name: str, levels: Any, until: Any) -> Any:
        """Each person's highest level by the date `until`; 0 without any. A plain list of codes is level 1."""
        levels = levels if isinstance(levels, Mapping) else {1: levels}
        if 0 in levels or not levels:
            raise LexisError(f"Give the risk factor {name!r} its levels above 0, which stands for none of their codes.")
        reached = np.zeros(self.size, dtype=np.int8)
        for level, entries in enumerate(levels.values(), 1):
            joint = [entry for entry in as_list(entries) if isinstance(entry, str) and "&" in entry]
            single = [entry for entry in as_list(entries) if entry not in joint]
            if single or not joint:
                reached[self.first(name, single) <= until] = level
            for entry in joint:
                reached[np.max([self.first(name, part) for part in entry.split("&")], axis=0) <= until] = level
        return pd.Categorical.from_codes(reached, [0, *levels])
