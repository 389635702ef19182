"""Find what makes a person's records impossible as one life."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lexis._support.types import Integers
from lexis.followup._clocks import follows_states, wrong_starts
from lexis.followup._records import Records
from lexis.followup._scales import TOLERANCE

PROBLEMS = ("overlap", "gap", "jump", "after_absorbing", "drift", "missing_time", "start", "rescaled")


def find_faults(records: Records, absorbing: Sequence[int], tol: float = TOLERANCE) -> pd.DataFrame:
    """A row for each fault, as `Lexis.check` describes."""
    history, clock = records.history(), records.clock
    order, (earlier, later) = history.order, history.neighbours()
    person = np.cumsum(history.first)

    def highest_so_far(values: np.ndarray) -> np.ndarray:
        """Over the person's records before each of `later`: one long record can overlap several."""
        return pd.Series(values[order]).groupby(person).cummax().to_numpy()[~history.last]

    pause = clock[later] - highest_so_far(clock + records.duration)
    ended = np.isin(records.current, absorbing)
    ended[later] |= highest_so_far(ended | np.isin(records.exit, absorbing)).astype(bool)
    jumps = (records.exit[earlier] != records.current[later]) & ~ended[later]
    found: list[tuple[str, Integers, str | None, np.ndarray | float]] = [
        ("overlap", later[pause < -tol], None, -pause[pause < -tol]),
        ("gap", later[pause > tol], None, pause[pause > tol]),
        ("jump", later[jumps], None, np.nan),
        ("after_absorbing", np.flatnonzero(ended), None, np.nan),
    ]
    elapsed = clock[later] - clock[earlier]
    meet = (np.abs(pause) <= tol) & (records.exit[earlier] == records.current[later])
    for scale in records.scales:
        times = records.times[scale.name]
        drift = times[later] - times[earlier] - elapsed
        drifts = np.abs(drift) > tol
        missing: Integers
        if scale.since is None:
            missing = np.flatnonzero(np.isnan(times))
        else:
            drifts &= times[later] > elapsed + tol  # Or else it has started anew.
            missing = later[np.isnan(times[later]) & ~np.isnan(times[earlier])]
        found += [("drift", later[drifts], scale.name, drift[drifts]), ("missing_time", missing, scale.name, np.nan)]
        if follows_states(scale, records):
            wrong = wrong_starts(scale, records, earlier[meet], later[meet])
            found.append(("start", later[meet][wrong], scale.name, np.nan))
        if scale.pace != 1:
            found.append(("rescaled", order[:1], scale.name, scale.pace))

    rows, counts = np.concatenate([rows for _, rows, _, _ in found]), [len(rows) for _, rows, _, _ in found]
    problems, _, scales, sizes = zip(*found, strict=True)
    table = pd.DataFrame(
        {
            "lex_id": records.ids.array.take(rows),
            "problem": pd.Categorical(problems, PROBLEMS).repeat(counts),
            "row": rows,
            "time": clock[rows],
            "time_scale": pd.Categorical(scales, list(records.times)).repeat(counts),
            "size": np.concatenate([np.broadcast_to(size, n) for size, n in zip(sizes, counts, strict=True)]),
        }
    )
    return table.sort_values(["lex_id", "time", "problem"], ignore_index=True)
