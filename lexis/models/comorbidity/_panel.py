"""Check a yearly panel, and read each year's changes from the year that follows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._settings import DCI_DECIMALS, STATE, Array
from lexis.toolkit import as_floats, as_frame, counted, listed, one_of, require_columns, warn

# Ages worked out from dates step by 365 or 366 days, and may have been rounded.
_AGE_SLACK = 0.02


def persons(ids: Any, which: Array) -> str:
    """Such as '2 persons (id 4, 9)', for the rows that a mask selects."""
    chosen = pd.Series(ids)[np.asarray(which)].unique()
    return f"{counted(len(chosen), 'person')} (id {listed(chosen[:6], 5)})"


def state_faults(frame: pd.DataFrame) -> dict[str, Array]:
    """The rows whose age, CCI or DCI cannot be, by fault."""
    age, cci, dci = (as_floats(frame[name], name) for name in STATE)
    return {
        "age is missing or negative": ~(np.isfinite(age) & (age >= 0)),
        "cci is not a whole number of at least 0": ~(np.isfinite(cci) & (cci >= 0) & (cci == np.round(cci))),
        "dci is missing or infinite": ~np.isfinite(dci),
    }


def checked_panel(panel: Any, others: Iterable[str] = (), on_fault: str = "raise") -> pd.DataFrame:
    """The panel in order of person and age, with ``_year`` from 0, ``cci_change`` and ``dci_change``."""
    one_of(on_fault, ["raise", "drop"], "on_fault")
    panel, others = as_frame(panel, "panel"), list(others)
    names = list(dict.fromkeys(["id", *STATE, "dead", *others]))
    require_columns(panel, names, "in the panel")
    person = pd.factorize(panel["id"])[0]
    if (person < 0).any():
        raise LexisError(f"id is missing in {counted(int((person < 0).sum()), 'row')} of the panel. Drop them.")
    numbers = {name: as_floats(panel[name], f"The column {name!r}") for name in [*STATE, "dead"]}
    order = np.lexsort((numbers["age"], person))
    frame = pd.DataFrame({name: numbers.get(name, panel[name].array).take(order) for name in names}, copy=False)
    person = person[order]

    follows = np.diff(person, prepend=-1) == 0
    steps = {name: frame[name].diff().where(follows).to_numpy() for name in STATE}
    faults = state_faults(frame) | {
        "dead is not 0 or 1": ~frame["dead"].isin([0, 1]).to_numpy(),
        "a year is repeated": steps["age"] < 1 - _AGE_SLACK,
        "a year is missing": steps["age"] > 1 + _AGE_SLACK,
        "the CCI falls": steps["cci"] < 0,
        "there are years after death": follows & (frame["dead"].shift() == 1).to_numpy(),
    }
    faults |= {f"{name} is missing": frame[name].isna().to_numpy() for name in others}
    frame["cci_change"] = np.roll(steps["cci"], -1)
    frame["dci_change"] = np.roll(steps["dci"], -1).round(DCI_DECIMALS)
    rows = np.arange(len(frame))
    frame["_year"] = rows - np.maximum.accumulate(np.where(follows, 0, rows))

    if report := "; ".join(f"{what} for {persons(frame['id'], at)}" for what, at in faults.items() if at.any()):
        if on_fault == "raise":
            raise LexisError(f"In the panel, {report}. Mend the rows, or leave the persons out with on_fault='drop'.")
        faulty = np.isin(person, person[np.any(list(faults.values()), axis=0)])
        warn(f"Dropped {persons(frame['id'], faulty)} from the panel: {report}.")
        frame = frame[~faulty].reset_index(drop=True)
    if not len(frame):
        raise LexisError("The panel has no rows to use.")
    return frame
