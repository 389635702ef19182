"""Rates that are constant within bands: population tables, and piecewise-constant rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_series, finite_values, positive_number
from lexis._support.errors import LexisError, warn
from lexis._support.types import Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.followup._table import RateTable
from lexis.followup._units import (
    NOT_YEARS,
    STATE_THE_UNIT,
    Unit,
    days_in,
    finite_times,
    kind_of,
    stated_unit,
    with_times,
)
from lexis.formula._piecewise import Piecewise
from lexis.rates._compiled import Component, Curve
from lexis.rates._given_times import converted
from lexis.rates._interface import BaseRate, Ranges


def from_table(
    table: Any, *, time_scales: Any, rate: str, match: Any = None, per: float = 1, time_unit: str | None = None
) -> BaseRate:
    """A rate from a table, such as population mortality by age, year and sex. It changes exactly at the edges.

    Parameters
    ----------
    table : DataFrame
        A row for each cell.
    time_scales : list or dict
        The columns that hold the bands' lower edges, named as the time scales are; or a dict from time
        scale to column. The last band has no end. Time before the first band, or in an absent cell, is
        an error. The edges may be dates or time spans.
    rate : str
        The column of rates per unit of time, or of hazard ratios to multiply another rate by.
    match : list or dict, optional
        The covariates, matched exactly; by default all other columns.
    per : float
        The units of time that the table's rates are per, such as 100,000 years.
    time_unit : str, optional
        The unit of the table's rates and edges, such as "years", where the persons' time is in another. Both are
        then converted, so leave it out for hazard ratios.

    Examples
    --------
    >>> table = pd.DataFrame({"Age": [0, 18, 0, 18], "sex": list("FFMM"), "rate": [0.001, 0.002, 0.002, 0.004]})
    >>> mortality = lx.rates.from_table(table, time_scales=["Age"], rate="rate")
    >>> mortality.rate(pd.DataFrame({"Age": [17.9, 18], "sex": "M"}))
    array([0.002, 0.004])
    """
    table = as_frame(table, "table")
    read = RateTable.read(table, time_scales, rate, match)
    columns = time_scales if isinstance(time_scales, Mapping) else {name: name for name in read.edges}
    kinds = {name: kind for name, column in columns.items() if (kind := kind_of(table[column])) != "numbers"}
    return Table(replace(read, rates=read.rates / positive_number(per, "per")), kinds, stated_unit(time_unit))


def piecewise(breaks: Any, rates: Any, *, time_scale: str) -> BaseRate:
    """The rate ``rates[k]`` from ``breaks[k]`` up to the next break, and the last rate for ever after."""
    edges, values = finite_times(breaks, "breaks"), finite_values(rates, "rates")
    if len(edges) != len(values) or (np.diff(edges) <= 0).any():
        raise LexisError("breaks must increase, and hold the start of each rate: as many values as rates has.")
    table = {"edge": as_series(breaks).array, "rate": values}
    return from_table(table, time_scales={time_scale: "edge"}, rate="rate")


@dataclass(eq=False)
class Table(BaseRate):
    """A table's rate. `kinds` names the scales whose edges were dates or time spans, and `unit` is its own."""

    table: RateTable
    kinds: dict[str, str] = field(default_factory=dict)
    unit: Unit = None

    def __post_init__(self) -> None:
        self.columns = self.required = (*self.table.levels, *self.table.edges)

    def in_unit(self, unit: Unit) -> BaseRate:
        if not self.kinds and self.unit is None:
            return self
        if self.unit is not None and unit in (NOT_YEARS, *([] if self.unit == "years" else [None])):
            raise LexisError(f"The table is in {self.unit}, but the persons' unit is not known. {STATE_THE_UNIT}")
        ratio, edges = days_in(self.unit or unit) / days_in(unit), {}
        for name, own in self.table.edges.items():
            is_calendar = self.unit == "years" and own[0] > 1500
            kind = self.kinds.get(name, "dates" if is_calendar else None)
            edges[name] = own * ratio if kind is None else converted(own, kind, unit, f"The table's {name!r}")
        return Table(RateTable(self.table.levels, edges, self.table.rates / ratio), {}, self.unit and (unit or "years"))

    def warn_if_in_years(self, times: Mapping[str, Floats], unit: Unit) -> None:
        """A life table in years puts persons whose time is in days in its last band."""
        long = {name: edges for name, edges in self.table.edges.items() if name in times and len(edges) >= 8}
        long = {name: edges for name, edges in long.items() if unit is not None or edges[-1] >= 60}
        if self.unit is None and unit != "years" and replace(self.table, edges=long).seems_in_years(times):
            warn(
                f"The {self!r} seems to be in years, and the persons' time in a shorter unit. "
                "Give time_unit to both: time_unit='years' to from_table, and theirs to Lexis or initial."
            )

    def rate(self, frame: pd.DataFrame) -> Floats:
        return self.table.lookup(with_times(as_frame(frame, "frame"), self.table.edges, self.unit))

    def compile(self, ranges: Ranges) -> list[Component] | None:
        table, covariates = self.table, tuple(self.table.levels)
        if moving := [name for name in covariates if name in ranges]:
            raise LexisError(f"The table's {moving[0]!r} is a time scale here. Name it in time_scales.")
        if not any(name in ranges for name in table.edges):
            return [Component(levels=(self._log_rate,), columns=self.required)]
        if not all(name in ranges for name in table.edges):
            return None
        # Before its first edge each scale has a band without a rate.
        padded = np.pad(table.rates, [(0, 0)] * len(covariates) + [(1, 0)] * len(table.edges), constant_values=np.nan)
        *bands, (scale, breaks) = ((name, np.append(e[0] - TOLERANCE, e[1:])) for name, e in table.edges.items())
        coefficients = np.zeros((len(breaks) + 1, padded.size // (len(breaks) + 1), 4))
        with np.errstate(divide="ignore"):
            coefficients[:, :, 0] = np.log(padded).reshape(-1, len(breaks) + 1).T
        functions = Piecewise(breaks, np.zeros(len(breaks) + 1), coefficients)
        return [Component(curves=(Curve(scale, functions, self._first_column, tuple(bands)),), columns=covariates)]

    def _log_rate(self, frame: pd.DataFrame) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.rate(frame))

    def _first_column(self, frame: pd.DataFrame) -> tuple[Integers, Floats]:
        group = self.table.group_of(frame)
        cells = int(np.prod([len(edges) + 1 for edges in self.table.edges.values()][:-1]))
        return np.maximum(group, 0) * cells, np.where(group < 0, np.nan, 1.0)

    def __repr__(self) -> str:
        return f"table by {', '.join(map(str, self.required))}"


def tables_in(rate: BaseRate) -> list[Table]:
    """The rate itself, or those of its parts that are tables."""
    return (
        [rate] if isinstance(rate, Table) else [own for part in getattr(rate, "parts", ()) for own in tables_in(part)]
    )
