"""Check a yearly panel, and read each year's changes from the year that follows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._settings import DCI_DECIMALS, STATE, Array, Settings
from lexis.toolkit import as_floats, as_frame, counted, listed, one_of, require_columns, warn

# Ages worked out from dates step by 365 or 366 days, and may have been rounded.
AGE_SLACK = 0.02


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


def checked_panel(panel: Any, settings: Settings, others: Iterable[str], on_fault: str) -> pd.DataFrame:
    """The panel in order of person and age, with ``_year`` from 0, ``cci_change`` and ``dci_change``.

    Its ``age`` is exact, and it always has ``at_risk``.
    """
    one_of(on_fault, ["raise", "drop"], "on_fault")
    panel, others = settings.completed(as_frame(panel, "panel")), list(others)
    optional = [name for name in ("exact_age", "at_risk") if name in panel.columns]
    names = list(dict.fromkeys(["id", *STATE, "dead", *optional, *others]))
    require_columns(panel, names, "in the panel")
    person = pd.factorize(panel["id"])[0]
    if (person < 0).any():
        raise LexisError(f"id is missing in {counted(int((person < 0).sum()), 'row')} of the panel. Drop them.")
    numbers = {name: as_floats(panel[name], f"The column {name!r}") for name in [*STATE, "dead", *optional]}
    order = np.lexsort((numbers["age"], person))
    frame = pd.DataFrame({name: numbers.get(name, panel[name].array).take(order) for name in names}, copy=False)
    person = person[order]

    follows = np.diff(person, prepend=-1) == 0
    steps = {name: frame[name].diff().where(follows).to_numpy() for name in STATE}
    faults = state_faults(frame) | {
        "dead is not 0 or 1": ~frame["dead"].isin([0, 1]).to_numpy(),
        "a year is repeated": steps["age"] < 1 - AGE_SLACK,
        "a year is missing": steps["age"] > 1 + AGE_SLACK,
        "the CCI falls": steps["cci"] < 0,
        "there are years after death": follows & (frame["dead"].shift() == 1).to_numpy(),
    }
    if "exact_age" in optional and not (frame["age"] % 1 > 0).any():
        ahead = (frame["exact_age"] - frame["age"]).to_numpy()
        faults["exact_age is not within a year of age"] = ~(np.abs(ahead - 0.5) <= 0.5 + AGE_SLACK)
        frame["age"] = frame["exact_age"]
    elif settings.ages == "completed" and "exact_age" not in optional:
        frame["age"] = frame["exact_age"] = frame["age"] + 0.5
    if "at_risk" in optional:
        faults["at_risk is not between 0 and 1"] = ~frame["at_risk"].between(0, 1 + AGE_SLACK).to_numpy()
        faults["a part-year is not the last"] = np.roll(follows, -1) & (frame["at_risk"] < 1 - AGE_SLACK).to_numpy()
    else:
        frame["at_risk"] = 1.0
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
