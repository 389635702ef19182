"""Rates that are constant within bands: population tables, and piecewise-constant rates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import finite_values, positive_number
from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.followup._scales import TOLERANCE
from lexis.followup._table import RateTable
from lexis.formula._piecewise import Piecewise
from lexis.rates._compiled import Component, Curve
from lexis.rates._interface import BaseRate, Ranges


def from_table(table: Any, *, time_scales: Any, rate: str, match: Any = None, per: float = 1) -> BaseRate:
    """A rate from a table, such as population mortality by age, year and sex. It changes exactly at the edges.

    Parameters
    ----------
    table : DataFrame
        A row for each cell.
    time_scales : list or dict
        The columns that hold the bands' lower edges, named as the time scales are; or a dict from time
        scale to column. The last band has no end. Time before the first band, or in an absent cell, is
        an error.
    rate : str
        The column of rates per unit of time, or of hazard ratios to multiply another rate by.
    match : list or dict, optional
        The covariates, matched exactly; by default all other columns.
    per : float
        The units of time that the table's rates are per, such as 100,000 years.

    Examples
    --------
    >>> table = pd.DataFrame({"Age": [0, 18, 0, 18], "sex": list("FFMM"), "rate": [0.001, 0.002, 0.002, 0.004]})
    >>> mortality = lx.rates.from_table(table, time_scales=["Age"], rate="rate")
    >>> mortality.rate(pd.DataFrame({"Age": [17.9, 18], "sex": "M"}))
    array([0.002, 0.004])
    """
    read = RateTable.read(table, time_scales, rate, match)
    return Table(replace(read, rates=read.rates / positive_number(per, "per")))


def piecewise(breaks: Any, rates: Any, *, time_scale: str) -> BaseRate:
    """The rate ``rates[k]`` from ``breaks[k]`` up to the next break, and the last rate for ever after."""
    edges, values = finite_values(breaks, "breaks"), finite_values(rates, "rates")
    if len(edges) != len(values) or (np.diff(edges) <= 0).any():
        raise LexisError("breaks must increase, and hold the start of each rate: as many values as rates has.")
    return from_table({"edge": edges, "rate": values}, time_scales={time_scale: "edge"}, rate="rate")


@dataclass(eq=False)
class Table(BaseRate):
    """A table's rate."""

    table: RateTable

    def __post_init__(self) -> None:
        self.columns = self.required = (*self.table.levels, *self.table.edges)

    def rate(self, frame: pd.DataFrame) -> Floats:
        return self.table.lookup(frame)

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
