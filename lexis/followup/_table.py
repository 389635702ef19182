"""A table of rates by bands of time scales and by covariates, such as population mortality."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, as_list, as_series, require_columns
from lexis._support.errors import LexisError, counted, listed, unknown
from lexis._support.memory import require_memory
from lexis._support.types import Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.followup._units import Unit, as_times, days_in, kind_of, origin_of


@dataclass(frozen=True, eq=False)
class RateTable:
    """`rates` has an axis for each of `levels`, then one for each of `edges`, and NaN in absent cells.

    A band reaches from its edge up to the next, and the last band has no end.
    """

    levels: dict[str, tuple[Any, ...]]
    edges: dict[str, Floats]
    rates: Floats

    @classmethod
    def read(
        cls, table: Any, time_scales: Any, rate: str, match: Any = None, unit: Unit = None, own_unit: Unit = None
    ) -> RateTable:
        """From a long table. `time_scales` names the columns of lower edges, or maps scales to them.

        `match` names or maps the covariates likewise; by default they are all other columns. The edges are
        converted to the follow-up's `unit`, from `own_unit` if they are numbers. The values stay as they are.
        """
        table = as_frame(table, "table")
        scales = _named_columns(time_scales)
        others = [name for name in table.columns if name != rate and name not in scales.values()]
        keys = _named_columns(others if match is None else match)
        require_columns(table, [rate, *scales.values(), *keys.values()], "in the table")
        values = as_floats(table[rate], f"The table's {rate!r}")
        if not len(table) or (values < 0).any() or np.isinf(values).any():
            raise LexisError(f"The table needs rows, and its {rate!r} must be finite and 0 or more.")
        levels, edges, cell = {}, {}, []
        for name, column in keys.items():
            codes, found = pd.factorize(table[column])
            levels[name] = tuple(found.tolist())
            cell.append(codes)
        for name, column in scales.items():
            codes, edges[name] = pd.factorize(_edges(table[column], unit, own_unit), sort=True)
            cell.append(codes)
        columns = [*keys.values(), *scales.values()]
        for column, codes in zip(columns, cell, strict=True):
            if (codes < 0).any():
                raise LexisError(f"The table's {column!r} is missing in {counted((codes < 0).sum(), 'row')}.")
        if not columns or (repeated := table.duplicated(columns)).any():
            example = table[columns][repeated].iloc[0].to_dict() if columns else "all persons"
            raise LexisError(f"The table has more than one rate for {example}. Add the column that tells them apart.")
        shape = [len(axis) for axis in (*levels.values(), *edges.values())]
        remedy = f"Are all of {listed(keys)} covariates? If not, choose them with match=."
        require_memory(np.prod(shape, dtype=float) * 24, "A cell for each combination in the table", remedy)
        rates = np.full(shape, np.nan)
        rates[tuple(cell)] = values
        return cls(levels, edges, rates)

    def seems_in_years(self, times: Mapping[str, Floats]) -> bool:
        """Whether the edges look like ages or calendar years, and times in another unit lie far beyond them."""
        for name, edges in self.edges.items():
            last, known = edges[-1], times[name][~np.isnan(times[name])]
            if len(known) and (0 < last <= 125 or 1800 < edges[0] <= last < 2200) and np.median(known) > 2 * last:
                return True
        return False

    @cached_property
    def _places(self) -> dict[str, dict[Any, int]]:
        return {name: {level: k for k, level in enumerate(levels)} for name, levels in self.levels.items()}

    def group_of(self, frame: pd.DataFrame) -> Integers:
        """Each row's combination of covariates, counted as `rates` holds them; -1 if one is missing."""
        require_columns(frame, self.levels, "for the table's covariates (choose them with match=)")
        group, missing = np.zeros(len(frame), dtype=np.intp), np.zeros(len(frame), dtype=bool)
        for name, levels in self.levels.items():
            codes, found = pd.factorize(as_series(frame[name]))
            places, found = self._places[name], found.tolist()
            for level in found:
                if level not in places:
                    raise unknown("level", level, levels, f"of {name!r} in the table")
            group = group * len(levels) + np.array([*map(places.get, found), 0], dtype=np.intp)[codes]
            missing |= codes < 0
        return np.where(missing, -1, group)

    def lookup(self, frame: pd.DataFrame) -> Floats:
        """The rate in each row; NaN where a value is missing. A row that the table does not cover is refused."""
        require_columns(frame, self.edges, "for the table's time scales")
        cell = self.group_of(frame)
        missing = cell < 0
        for name, edges in self.edges.items():
            times = as_floats(frame[name], f"The time scale {name!r}")
            band = np.searchsorted(edges, times + TOLERANCE, side="right") - 1
            if (band < 0).any():
                raise LexisError(f"The table starts at {name} {edges[0]:g}, and is needed at {np.nanmin(times):g}.")
            cell, missing = cell * len(edges) + band, missing | np.isnan(times)
        values = np.where(missing, np.nan, self.rates.ravel()[np.maximum(cell, 0)])
        if (absent := np.isnan(values) & ~missing).any():
            example = frame[[*self.levels, *self.edges]].iloc[int(absent.argmax())].to_dict()
            raise LexisError(f"The table has no rate for {example}. Add a row for that cell.")
        return values


def _edges(column: pd.Series, unit: Unit, own_unit: Unit) -> Floats:
    if kind_of(column) == "dates":
        with contextlib.suppress(TypeError, ValueError):  # Numbers that were read as text.
            column = pd.Series(as_floats(column, "edges"), name=column.name)
    edges = as_times(column, f"The table's {column.name!r}", unit)
    if own_unit is None or days_in(own_unit) == days_in(unit) or kind_of(column) != "numbers":
        return edges
    if own_unit == "years" and np.nanmin(edges) > 1500:  # Calendar years.
        return (edges - origin_of(own_unit)) * days_in(own_unit) / days_in(unit)
    return edges * days_in(own_unit) / days_in(unit)


def _named_columns(names: Any) -> dict[str, str]:
    return dict(names) if isinstance(names, Mapping) else {name: name for name in as_list(names)}
