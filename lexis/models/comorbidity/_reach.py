"""How far a model's data reach, and the warnings for what lies beyond."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.comorbidity._settings import STATE, Array, Settings
from lexis.toolkit import finite_values, warn

# The lowest and the highest value of age, CCI and DCI. A model from an early file has none.
Reach = dict[str, tuple[float, float]]

# Every life expectancy rests on some years beyond the data, and the paper's own grid passes its DCIs a little.
_SPARE_YEARS, _SPARE_DCI = 5, 0.1
_RARE = 0.005


def reach_of(panel: pd.DataFrame) -> Reach:
    """Rounded outwards, so that it gives no person's own value away."""
    scale = {"age": 1, "cci": 1, "dci": 10}
    return {
        name: (float(np.floor(panel[name].min() * k) / k), float(np.ceil(panel[name].max() * k) / k))
        for name, k in scale.items()
    }


def restored_reach(stored: Any) -> Reach:
    reach = {name: tuple(finite_values(stored[name], f"The reach of {name}").tolist()) for name in STATE if stored}
    if any(len(ends) != 2 or ends[0] > ends[1] for ends in reach.values()):
        raise LexisError("its reach is not a lowest and a highest value")
    return reach  # type: ignore[return-value]


def warn_of_scale(dci: Array, settings: Settings) -> None:
    """The defaults are for the paper's DCI, and projections would cut a score on another scale off."""
    low, high = settings.dci_range
    if (share := ((dci < low - 1e-6) | (dci > high + 1e-6)).mean()) > _RARE:
        edges = np.unique(np.quantile(dci, [*np.arange(1, 10) / 10, 0.97], method="lower").round(3))
        low, high = np.floor(dci.min()), np.ceil(dci.max())
        cut = max(high, settings.dci_cut)
        warn(
            f"{share:.1%} of the panel's DCI values lie outside dci_range, {settings.dci_range[0]:g} to "
            f"{settings.dci_range[1]:g}, to which projections cut them off. For a score on this scale give "
            f"dci_range=({low:g}, {max(high, low + 1):g}), dci_cut={cut:g}, "
            f"dci_edges=[{', '.join(f'{edge:g}' for edge in edges[edges < dci.max()])}]."
        )


def warn_of_starts(starts: pd.DataFrame, reach: Reach, cci_plateau: float) -> None:
    """Above `cci_plateau` the model treats every CCI alike, so data that reach it cover all."""
    if not reach or not len(starts):
        return
    low, high = reach["dci"]
    spare = {"age": _SPARE_YEARS, "cci": 0, "dci": _SPARE_DCI * (high - low)}
    for name, (low, high) in reach.items():
        least, most = starts[name].min(), starts[name].max()
        is_above = (min(most, cci_plateau) if name == "cci" else most) > high + spare[name]
        if is_above or (name != "age" and least < low - spare[name]):
            warn(
                f"The model was fitted to {name} from {low:g} to {high:g}. At {name} {most if is_above else least:g} "
                "it extrapolates, and may be far off. Keep within the data."
            )


def warn_of_long_lives(ages: Array, years: Array, reach: Reach) -> None:
    """Young starts, too, extrapolate where most of their deaths come after the panel's ages."""
    if reach and ages.max() <= (limit := reach["age"][1] + _SPARE_YEARS) and (ages + years).max() > limit + 2:
        warn(
            f"The model was fitted up to age {reach['age'][1]:g}, and expects lives to last to "
            f"{(ages + years).max():.0f}, so it extrapolates. Give max_age in fit for a restricted expectancy."
        )
