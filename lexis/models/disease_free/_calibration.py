"""Observed against predicted survival, by class of the linear predictor."""

from typing import Any

import numpy as np
import pandas as pd

from lexis import CoxFit, Lexis, kaplan_meier
from lexis.toolkit import counted, finite_values, warn


def calibration_table(cox: CoxFit, split: Lexis, classes: Any, ages: Any) -> pd.DataFrame:
    """A class's predicted hazard is the baseline times the mean relative risk of its members at that age."""
    scale, origins = cox.time_scale, list({origin for origin, _ in cox.transitions})
    split = split[split["lex_Cst"].isin(origins)]
    parts = [cox.linear_predictor(split.iloc[k : k + 2**18]).to_numpy() for k in range(0, len(split), 2**18)]
    split = split.assign(score=np.concatenate(parts))
    if (missing := split["score"].isna()).any():
        warn(f"Left out {counted(missing.sum(), 'record')} with a missing covariate.")
        split = split[~missing]
    borders = [-np.inf, *np.unique(finite_values(classes, "classes")), np.inf]
    split = split.assign(
        **{"class": pd.cut(split.groupby("lex_id", observed=True)["score"].transform("mean"), borders)}
    )

    baseline, tables = cox.baseline_hazard(), []
    times, jumps = baseline["time"].to_numpy(), np.diff(baseline["estimate"], prepend=0)
    targets = list({target for _, target in cox.transitions})
    for label, members in split.groupby("class", observed=True):
        entry, exit = members[scale].to_numpy(), members.exit(scale).to_numpy()
        at = ages[(ages >= entry.min() - 0.01) & (ages <= exit.max())]
        if not len(at) or not members["lex_Xst"].isin(targets).any():
            warn(f"The class {label} has no events at these ages, and is left out.")
            continue
        first, last = (np.searchsorted(times, ends + 1e-7) for ends in (entry, exit))
        count, risk = (
            np.cumsum(np.bincount(first, weight, len(times) + 1) - np.bincount(last, weight, len(times) + 1))[:-1]
            for weight in (None, np.exp(members["score"].to_numpy()))
        )
        hazard = np.append(0, np.cumsum(jumps * np.where(count > 0, risk / np.maximum(count, 1), 0)))
        observed = kaplan_meier(members, time_scale=scale, to=targets).at(at).drop(columns="se")
        table = observed.rename(columns={"time": "age"}).assign(
            predicted=np.exp(-hazard[np.searchsorted(times, at + 1e-7)])
        )
        tables.append(table.assign(**{"class": str(label)})[["class", *table.columns]])
    table = pd.concat(tables, ignore_index=True)
    return table.astype({"class": pd.CategoricalDtype(table["class"].unique())})
