"""Disease-free survival, and its adjustment for those whom no hospital ever saw."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import KaplanMeier, Lexis, LexisError, kaplan_meier
from lexis.models.disease_free._cohort import NEW_YEAR, DiseaseFreeCohort
from lexis.toolkit import as_floats, as_frame, as_list, positive_number, require_columns, resolve_time

UNOBSERVED = "unobserved"
_BIRTHDAYS = 24


def disease_free_survival(L: Lexis, *, by: Any = "sex") -> KaplanMeier:
    """Kaplan-Meier curves by age for a cohort, with the weights of `add_unobserved` if it has them.

    Dis-FLE(t) is the result's ``residual_life(t, until=100)``.
    """
    weights = "weight" if UNOBSERVED in getattr(L, "columns", ()) else None
    from_, to = first_exits(L)
    return kaplan_meier(L, time_scale="Age", from_=from_, to=to, by=by, weights=weights, robust=False)


def first_exits(L: Lexis, from_: Any = None, to: Any = None) -> tuple[Any, Any]:
    """By default the healthy state is the first, and every way out of it is the event."""
    if not isinstance(L, Lexis):
        raise LexisError(f"Expected a Lexis, such as the follow_up of disease_free_cohort, not {type(L).__name__}.")
    from_ = list(L.transient[:1]) if from_ is None else as_list(from_)
    return from_, [state for state in L.succeeding(from_) if state not in from_] if to is None else to


def add_unobserved(
    cohort: DiseaseFreeCohort | Lexis,
    population: Any,
    *,
    exclusion_factor: float | None = None,
    by: Any = "sex",
    death: str = "death",
) -> Lexis:
    """Add the part of the population that the hospitals never saw, as healthy follow-up.

    For each birth cohort and year, their number is the population less `exclusion_factor` times the
    cohort's members alive on 1 January. They come as a few rows with a ``weight``, their birthdays spread
    over the year, and ``unobserved`` True. Their other covariates are unknown, so the result serves
    `disease_free_survival` and no Cox model.

    Parameters
    ----------
    cohort : DiseaseFreeCohort or Lexis
        The result of `disease_free_cohort`, or follow-up on the scales ``Age`` and ``Per``. Only the first
        knows who fell ill too young to enter, and keeps them from coming back as healthy.
    population : DataFrame
        The `by` columns, ``birth_year``, ``year``, and the ``count`` on 1 January of that year. Cohorts
        older than its oldest are left as they are.
    exclusion_factor : float
        Keeps those excluded for illness from coming back as healthy. By default the cohort's; 1 for a Lexis.
    by : column name or list
    death : str
        The column with the dates of death, also of those who fell ill first.
    """
    L, young, factor = (
        (cohort, None, 1.0)
        if isinstance(cohort, Lexis)
        else (cohort.follow_up, cohort.too_young, cohort.exclusion_factor)
    )
    factor = positive_number(factor if exclusion_factor is None else exclusion_factor, "exclusion_factor")
    by, population = as_list(by), as_frame(population, "population")
    require_columns(population, [*by, "birth_year", "year", "count"], "in population")
    require_columns(L, ["Age", "Per", *by, death], "in the follow-up")
    if clash := [name for name in (UNOBSERVED, "weight") if name in L.columns]:
        raise LexisError(f"The follow-up has a column {clash[0]!r} already. Was it adjusted before? If not, rename it.")
    opens, closes, min_age = L["Per"].min(), L.exit("Per").max(), L["Age"].min()
    years = range(int(opens + NEW_YEAR), int(np.ceil(closes - NEW_YEAR)))
    cells = _unobserved(_members(L, young, by, death), population, by, years, factor)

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


def _members(L: Lexis, young: pd.DataFrame | None, by: list[Any], death: str) -> pd.DataFrame:
    """Each observed person's `by` columns, birth year, and the date that they cease to be observed alive."""
    last = L.sort_values("Per").drop_duplicates("lex_id", keep="last") if L["lex_id"].duplicated().any() else L
    # One who is lost to follow-up while healthy becomes one of the unobserved.
    lost = np.where(last["lex_Xst"] == L.transient[0], last.exit("Per"), np.inf)
    parts: list[tuple[Any, Any, Any]] = [
        (last, last["Per"] - last["Age"], lost),
        *([] if young is None or not len(young) else [(young, young["born"], np.inf)]),
    ]
    return pd.concat(
        pd.DataFrame({name: rows[name] for name in by}).assign(
            birth_year=np.floor(born + NEW_YEAR), leaves=np.fmin(resolve_time(death, rows, "death"), ends)
        )
        for rows, born, ends in parts
    )


def _unobserved(
    members: pd.DataFrame, population: pd.DataFrame, by: list[Any], years: range, factor: float
) -> pd.DataFrame:
    """The `by` columns, birth year and year of each cell, with the unobserved persons as its weight."""
    keys = [*by, "birth_year", "year"]
    table = pd.DataFrame({name: population[name] for name in by})
    table = table.assign(**{name: as_floats(population[name], name) for name in ("birth_year", "year", "count")})
    table = table[table["year"].isin(years)]
    if (faulty := table.duplicated(keys) | table.isna().any(axis=1)).any():
        raise LexisError(f"population has a repeated or incomplete row for {_cell(table[faulty], keys)}.")

    counts = [
        members[members["leaves"] >= year - NEW_YEAR]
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
