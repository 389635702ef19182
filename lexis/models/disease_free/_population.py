"""Disease-free survival, and its adjustment for those whom no hospital ever saw."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import KaplanMeier, Lexis, LexisError, kaplan_meier
from lexis.toolkit import as_floats, as_frame, as_list, positive_number, require_columns, resolve_time

UNOBSERVED = "unobserved"
_BIRTHDAYS = 24


def disease_free_survival(L: Lexis, *, by: Any = "sex") -> KaplanMeier:
    """Kaplan-Meier curves by age for a cohort, with the weights of `add_unobserved` if it has them.

    Dis-FLE(t) is the result's ``residual_life(t, until=100)``.
    """
    weights = "weight" if UNOBSERVED in getattr(L, "columns", ()) else None
    return kaplan_meier(L, time_scale="Age", by=by, weights=weights, robust=False)


def add_unobserved(
    L: Lexis, population: Any, *, exclusion_factor: float = 1, by: Any = "sex", death: str = "death"
) -> Lexis:
    """Add the part of the population that the hospitals never saw, as healthy follow-up.

    For each birth cohort and year, their number is the population less `exclusion_factor` times the
    cohort's members alive on 1 January. They come as a few rows with a ``weight``, their birthdays spread
    over the year, and ``unobserved`` True. Their other covariates are unknown, so the result serves
    `disease_free_survival` and no Cox model.

    Parameters
    ----------
    L : Lexis
        The follow-up of `disease_free_cohort`.
    population : DataFrame
        The `by` columns, ``birth_year``, ``year``, and the ``count`` on 1 January of that year. Cohorts
        older than its oldest are left as they are.
    exclusion_factor : float
        The cohort's, so that those excluded for illness do not come back as healthy.
    by : column name or list
    death : str
        The column of `L` with the dates of death, also of those who fell ill first.
    """
    by, population = as_list(by), as_frame(population, "population")
    require_columns(population, [*by, "birth_year", "year", "count"], "in population")
    require_columns(L, ["Age", "Per", *by, death], "in the follow-up")
    if clash := [name for name in (UNOBSERVED, "weight") if name in L.columns]:
        raise LexisError(f"The follow-up has a column {clash[0]!r} already. Was it adjusted before? If not, rename it.")
    # A date in decimal years can lie up to a day off the turn of its year.
    opens, closes, min_age = L["Per"].min(), L.exit("Per").max(), L["Age"].min()
    years = range(int(opens + 0.003), int(np.ceil(closes - 0.003)))
    cells = _unobserved(L, population, by, death, years, positive_number(exclusion_factor, "exclusion_factor"))

    cells = cells.loc[cells.index.repeat(_BIRTHDAYS)].reset_index(drop=True)
    born = cells["birth_year"] + (cells.index % _BIRTHDAYS + 0.5) / _BIRTHDAYS
    entry, end = np.maximum(cells["year"].clip(lower=opens), born + min_age), (cells["year"] + 1).clip(upper=closes)
    kept = ((end - entry > 1e-6) & (cells["weight"] > 0)).to_numpy()
    data = cells.loc[kept, [*by, "weight"]].assign(weight=lambda d: d["weight"] / _BIRTHDAYS, **{UNOBSERVED: True})
    data = data.astype({name: L[name].dtype for name in by if isinstance(L[name].dtype, pd.CategoricalDtype)})
    ids = -np.arange(1, len(data) + 1)
    times = {"Age": np.maximum(entry - born, min_age)[kept], "Per": entry[kept]}
    added = Lexis(data, entry=times, duration=(end - entry)[kept], states=L.states, id=ids)
    own = L[["lex_id", "Age", "Per", "lex_dur", "lex_Cst", "lex_Xst", *by]].assign(weight=1.0, **{UNOBSERVED: False})
    return pd.concat([own, added], ignore_index=True)


def _unobserved(
    L: Lexis, population: pd.DataFrame, by: list[Any], death: str, years: range, factor: float
) -> pd.DataFrame:
    """The `by` columns, birth year and year of each cell, with the unobserved persons as its weight."""
    keys = [*by, "birth_year", "year"]
    table = pd.DataFrame({name: population[name] for name in by})
    table = table.assign(**{name: as_floats(population[name], name) for name in ("birth_year", "year", "count")})
    table = table[table["year"].isin(years)]
    if (faulty := table.duplicated(keys) | table.isna().any(axis=1)).any():
        raise LexisError(f"population has a repeated or incomplete row for {_cell(table[faulty], keys)}.")

    last = L.sort_values("Per").drop_duplicates("lex_id", keep="last") if L["lex_id"].duplicated().any() else L
    died = np.nan_to_num(resolve_time(death, last, "death"), nan=np.inf)
    # One who is lost to follow-up while healthy becomes one of the unobserved.
    leaves = np.minimum(died, np.where(last["lex_Xst"] == last["lex_Cst"], last.exit("Per"), np.inf))
    members = pd.DataFrame({name: last[name] for name in by}).assign(
        birth_year=np.floor(last["Per"] - last["Age"] + 1e-9)
    )
    counts = [
        members[leaves >= year]
        .groupby(keys[:-1], observed=True)
        .size()
        .reset_index(name="seen")
        .assign(year=float(year))
        for year in years
    ]
    cells = table.astype(dict.fromkeys(by, object)).merge(
        pd.concat(counts).astype(dict.fromkeys(by, object)), how="outer", on=keys
    )
    cells = cells[~(cells["birth_year"] < table["birth_year"].min())].reset_index(drop=True)
    if (absent := cells["count"].isna()).any():
        raise LexisError(f"population has no count for {_cell(cells[absent], keys)}, where the cohort has persons.")
    cells["weight"] = cells["count"] - factor * cells["seen"].fillna(0)
    if (short := cells["weight"] < -1e-6).any():
        count, seen = cells.loc[short, ["count", "seen"]].iloc[0]
        raise LexisError(
            f"For {_cell(cells[short], keys)} the population of {count:,.0f} is below the {seen:,.0f} persons observed "
            f"times the exclusion factor {factor:.3g}. Check the table, or lower the factor."
        )
    return cells


def _cell(rows: pd.DataFrame, keys: list[Any]) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in rows[keys].iloc[0].items()
    )
