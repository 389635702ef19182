"""Count persons by state at given times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, is_table, positions, read_only
from lexis._support.errors import LexisError, counted, listed, warn
from lexis.followup._overlap import OVERLAP_TOLERANCE, refuse_overlap
from lexis.followup._records import History, person_codes
from lexis.followup._scales import TOLERANCE, find_scale
from lexis.followup._units import finite_time, finite_times
from lexis.frame._groups import find_groups
from lexis.frame._lexis import Lexis, require_lexis


def n_state(sim: Lexis, at: Any, *, from_: float = 0, time_scale: str | None = None, by: Any = None) -> pd.DataFrame:
    """Count the persons in each state at the times ``from_ + at``, as Epi's ``nState`` does.

    A person is in the new state at the moment of a transition, stays in an absorbing state for good, and
    is still counted at the very end of their follow-up. Later they are not, which gives a warning.

    Parameters
    ----------
    sim : Lexis
    at : array
        Times after `from_`, as numbers or time spans. Without `from_` they may be dates.
    from_ : float, date or time span
        The origin on `time_scale`, normally where the simulation started.
    time_scale : str, optional
        The first by default.
    by : column name or list, optional
        Count within these groups, which become outer levels of the index.

    Returns
    -------
    DataFrame
        Times down, states across.

    Examples
    --------
    >>> lives = lx.Lexis(entry={"Age": 60}, duration=[2, 5], exit_status=[1, 0], states={0: "Well", 1: "Dead"})
    >>> lx.n_state(lives, [0, 2, 5], from_=60).to_numpy().tolist()
    [[2, 0], [1, 1], [1, 1]]
    """
    from lexis.predict._count_kernel import count_states, in_order

    records, groups = require_lexis(sim, "sim")._records(), find_groups(sim, by)
    name = find_scale(records.scales, time_scale).name
    origin = finite_time(from_, "from_", sim._unit)
    # Dates are times on the scale, so they can only count from 0.
    times = origin + finite_times(at, "at", sim._unit, dates=origin == 0)
    grid, position = np.unique(times, return_inverse=True)

    person, start = person_codes(records.ids), records.times[name]
    columns = [person, start, records.duration, records.current, records.exit, groups.codes]
    if not in_order(*map(read_only, columns[:3]), OVERLAP_TOLERANCE):
        refuse_overlap(records)
        order = History.of(person, records.clock).order
        columns = [column.take(order) for column in columns]
    changes = np.zeros((len(groups), len(grid) + 1, len(records.states)), dtype=np.int64)
    ended, followed = np.zeros_like(changes), np.zeros(len(records.states), dtype=bool)
    # Read-only, as pandas 3 gives them, so that one compiled version serves both pandas lines.
    count_states(*map(read_only, columns), grid, TOLERANCE, changes, ended, followed)

    # A state in which nobody is followed is absorbing. Those who end in another are censored.
    ended = ended.cumsum(axis=1)[:, :-1]
    counts = changes.cumsum(axis=1)[:, :-1] + ended * ~followed
    if (lost := ended[:, :, followed].sum(axis=(0, 2))).any():
        warn(
            f"The follow-up of {counted(lost[-1], 'living person')} ends too early for the times from {name} "
            f"{grid[lost > 0][0]:g} on, and they are not counted there. Use earlier times, or a longer t_range."
        )
    elif len(records) and not counts.any():
        warn(f"Nobody is followed yet at these times: {name} starts at {np.nanmin(start):g}. Set from_ or time_scale.")
    index = groups.index(pd.Index(np.round(times, 10), name=name))
    states = pd.Index(list(records.states), name="state")
    return pd.DataFrame(counts[:, position].reshape(-1, len(states)), index=index, columns=states)


def p_state(counts: pd.DataFrame, *, order: Any = None) -> pd.DataFrame:
    """The fractions in each state, cumulated across the states, as Epi's ``pState`` gives them.

    `counts` comes from `n_state`, and `order` lists all its states in the order to stack them. The last
    column is 1, or NaN at a time when nobody is counted.
    """
    if not (is_table(counts) or isinstance(counts, Mapping)) or isinstance(counts, Lexis):
        raise LexisError("p_state takes the table of counts that n_state returns.")
    counts = as_frame(counts, "counts")
    if order is not None:
        chosen = positions("state", order, counts.columns.tolist())
        left_out = [state for k, state in enumerate(counts.columns) if k not in chosen and counts[state].any()]
        if left_out or len(set(chosen)) < len(chosen):
            raise LexisError(f"order must name each state once. Left out: {listed(left_out) or 'none'}.")
        counts = counts.iloc[:, chosen]
    cumulated = counts.astype(float).cumsum(axis=1)
    return cumulated.div(cumulated.iloc[:, -1], axis=0)
