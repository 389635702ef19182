"""Tables and text that describe follow-up."""

from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import counted
from lexis.followup._records import Records
from lexis.followup._scales import Scales, unit_of
from lexis.followup._units import days_in
from lexis.frame._groups import Groups


def summary_table(records: Records, groups: Groups) -> pd.DataFrame:
    """Transitions, records, events, risk time and persons by current state, with a sum for each group."""
    size, n_groups = len(records.states), len(groups)
    cell = groups.codes * size + records.current
    counts = np.bincount(cell * size + records.exit, minlength=n_groups * size * size)
    counts = counts.reshape(n_groups, size, size)
    person = pd.factorize(records.ids)[0]

    def persons(within: np.ndarray, cells: int) -> np.ndarray:
        return np.bincount(pd.unique(person * cells + within) % max(cells, 1), minlength=cells)

    def with_sum(values: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
        total = values.sum(axis=1) if total is None else total
        return np.column_stack([values, total]).ravel()

    by_state = (n_groups, size)
    n_records = counts.sum(axis=2)
    columns = [with_sum(counts[:, :, k]) for k in range(size)] + [
        with_sum(n_records),
        with_sum(n_records - np.diagonal(counts, axis1=1, axis2=2)),
        with_sum(np.bincount(cell, records.duration, n_groups * size).reshape(by_state)),
        with_sum(persons(cell, n_groups * size).reshape(by_state), persons(groups.codes, n_groups)),
    ]
    table = pd.DataFrame(dict(enumerate(columns)))
    table.index = groups.index(pd.Index([*records.states, "Sum"], name="From", dtype=object))
    table.columns = pd.Index([*records.states, "Records", "Events", "Risk time", "Persons"], name="To")
    return table[with_sum(n_records, np.ones(n_groups)) > 0]


def transition_matrix(records: Records, risk_time: bool) -> pd.DataFrame:
    """Counts of transitions, NaN where there are none, and optionally risk time on the diagonal."""
    counts = records.transition_counts().astype(float)
    time = np.bincount(records.current, records.duration, len(counts))
    np.fill_diagonal(counts, time if risk_time else 0)
    states = list(records.states)
    counts[counts == 0] = np.nan
    return pd.DataFrame(counts, index=pd.Index(states, name="From"), columns=pd.Index(states, name="To"))


def heading(n_records: int, scales: Scales) -> str:
    """The line above a printed `Lexis`."""
    names = (
        f"{s.name} (since {'' if s.restarts else 'first '}{' or '.join(map(str, s.starts))})" if s.starts else s.name
        for s in scales
    )
    unit = f"; in {unit_of(scales)}" if days_in(unit_of(scales)) != days_in("years") else ""
    return f"Lexis: {counted(n_records, 'record')}; time scales {', '.join(names)}{unit}"


def display_options() -> Any:
    """Short numbers, and wrapped lines: to fit a terminal pandas would leave out the follow-up columns."""
    defaults = {"display.float_format": _short_float, "display.max_columns": 20}
    return pd.option_context(
        *(part for name, value in defaults.items() for part in (name, pd.get_option(name) or value))
    )


def _short_float(value: float) -> str:
    """Three decimals, unless that would hide the value."""
    return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.1e}"
