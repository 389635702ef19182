"""Disease-free survival, and its adjustment for those whom no hospital ever saw."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lexis import KaplanMeier, Lexis, LexisError, kaplan_meier
from lexis.models.disease_free._cohort import NEW_YEAR
from lexis.models.disease_free._tables import DiseaseFreeCohort
from lexis.toolkit import (
    as_floats,
    as_frame,
    as_list,
    counted,
    listed,
    one_of,
    positive_number,
    require_columns,
    resolve_time,
    warn,
)

UNOBSERVED = "unobserved"
_BIRTHDAYS = 24
# Published populations may stop at this age, and few beyond it have never been in hospital.
_TABLES_REACH = 90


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
    method: str | None = None,
) -> Lexis:
    """Add the part of the population that the hospitals never saw, as healthy follow-up.

    For each birth cohort and year, their number is the population less the known persons alive on 1 January: the
    cohort's members, and those who were excluded or fell ill too young. They come as a few rows with a ``weight``,
    their birthdays spread over the year, and ``unobserved`` True. Their other covariates are unknown, so the
    result serves `disease_free_survival` and no Cox model.

    Parameters
    ----------
    cohort : DiseaseFreeCohort or Lexis
        The result of `disease_free_cohort`, or follow-up on the scales ``Age`` and ``Per``. Only the first
        knows who was excluded or fell ill too young, and keeps them from coming back as healthy.
    population : DataFrame
        The `by` columns, ``birth_year``, ``year``, and the ``count`` on 1 January of that year. Cohorts
        older than its oldest are left as they are, with a warning if they are under 90.
    exclusion_factor : float, optional
        The factor of the paper's method, which it then selects. By default the cohort's; 1 for a Lexis.
    by : column name or list
    death : str
        The column with the dates of death, also of those who fell ill first or were excluded.
    method : {"subtract", "paper"}, optional
        By default the excluded are subtracted from their own sex and birth year. The paper multiplies the members
        by one factor for all ages instead. That counts many of the old and ill as healthy.
    """
    method = ("subtract" if exclusion_factor is None else "paper") if method is None else method
    one_of(method, ["subtract", "paper"], "method")
    if method == "subtract" and exclusion_factor is not None:
        raise LexisError("exclusion_factor belongs to method='paper'. Leave one of them out.")
    if isinstance(cohort, Lexis):
        cohort = DiseaseFreeCohort(cohort, pd.DataFrame(), 1.0, pd.DataFrame())
    if not isinstance(cohort, DiseaseFreeCohort):
        raise LexisError(f"Expected the result of disease_free_cohort, or a Lexis, not {type(cohort).__name__}.")
    L, factor = cohort.follow_up, cohort.exclusion_factor if method == "paper" else 1.0
    factor = positive_number(factor if exclusion_factor is None else exclusion_factor, "exclusion_factor")
    by, population = as_list(by), as_frame(population, "population")
    require_columns(population, [*by, "birth_year", "year", "count"], "in population")
    require_columns(L, ["Age", "Per", *by, death], "in the follow-up")
    if clash := [name for name in (UNOBSERVED, "weight") if name in L.columns]:
        raise LexisError(f"The follow-up has a column {clash[0]!r} already. Was it adjusted before? If not, rename it.")
    opens, closes, min_age = L["Per"].min(), L.exit("Per").max(), L["Age"].min()
    years = range(int(opens + NEW_YEAR), int(np.ceil(closes - NEW_YEAR)))
    spans = {year: (max(year, opens), min(year + 1, closes)) for year in years}
    known = _known(cohort, by, death, spans, method)
    cells = _unobserved(known, population, by, years, factor)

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


def _known(
    cohort: DiseaseFreeCohort, by: list[Any], death: str, spans: dict[int, tuple[float, float]], method: str
) -> pd.DataFrame:
    """By the `by` columns, birth year and year: the members (``seen``) and the ``others`` who are not unobserved.

    One who is healthy before their own entry, or after being lost, is unobserved for that part of the year.
    """
    L, keys = cohort.follow_up, [*by, "birth_year"]
    last = L.sort_values("Per").drop_duplicates("lex_id", keep="last") if L["lex_id"].duplicated().any() else L
    ends = last.exit("Per").to_numpy()
    lost = np.where((last["lex_Xst"] == L.transient[0]) & (ends < ends.max() - 1e-6), ends, np.inf)
    parts: list[tuple[str, Any, Any, Any]] = [("seen", last, last["Per"] - last["Age"], lost)]
    outside = [("seen", cohort.too_young)]
    outside += [("others", cohort._healthy_young), ("others", cohort.excluded)] if method == "subtract" else []
    for kind, rows in outside:
        if len(rows):
            parts.append((kind, rows, rows["born"], rows["lost"] if rows is cohort._healthy_young else np.inf))

    tables = []
    for kind, rows, born, lost in parts:
        cell = pd.DataFrame({name: rows[name] for name in by}).assign(birth_year=np.floor(born + NEW_YEAR))
        groups = cell.groupby(keys, observed=True)
        labels, number = groups.size().index.to_frame(index=False), groups.ngroup().fillna(-1).to_numpy(np.intp) + 1
        died, lost = resolve_time(death, rows, "death"), np.asarray(lost)
        has_entry = cohort._entry is not None and rows is not cohort.excluded
        entered = resolve_time(cohort._entry, rows, "entry") if has_entry else -np.inf
        for year, (start, end) in spans.items():
            if method == "paper":
                share = (lost >= year - NEW_YEAR) & (entered < end)
            else:
                share = np.maximum(np.minimum(lost, end) - np.maximum(entered, start), 0) / (end - start)
            counts = np.bincount(number, ~(died < year - NEW_YEAR) * share, len(labels) + 1)[1:]
            table = labels.assign(year=float(year), seen=0.0, others=0.0).assign(**{kind: counts})
            tables.append(table.astype(dict.fromkeys(by, object)))
    known = pd.concat(tables).groupby([*keys, "year"], sort=False).sum().reset_index()
    return known.astype(dict.fromkeys(by, object))


def _unobserved(
    known: pd.DataFrame, population: pd.DataFrame, by: list[Any], years: range, factor: float
) -> pd.DataFrame:
    """The `by` columns, birth year and year of each cell, with the unobserved persons as its weight."""
    keys = [*by, "birth_year", "year"]
    table = pd.DataFrame({name: population[name] for name in by})
    table = table.assign(**{name: as_floats(population[name], name) for name in ("birth_year", "year", "count")})
    table = table[table["year"].isin(years)]
    if (faulty := table.duplicated(keys) | table.isna().any(axis=1)).any():
        raise LexisError(f"population has a repeated or incomplete row for {_cell(table[faulty], keys)}.")
    for name in by:
        # Nobody would ever fall ill in such a group, and a row of totals would count everybody twice.
        if not (is_seen := table[name].isin(known[name])).all() and is_seen.any():
            others = listed(table.loc[~is_seen, name].unique())
            warn(f"Left out the population with {name} {others}, since the cohort has no such persons.")
            table = table[is_seen]

    cells = table.astype(dict.fromkeys(by, object)).merge(known, how="outer", on=keys).fillna({"seen": 0, "others": 0})
    is_older = cells["birth_year"] < table["birth_year"].min()
    if (ages := (cells["year"] - cells["birth_year"])[is_older & (cells["seen"] > 0)]).min() < _TABLES_REACH:
        warn(
            f"population has nobody born before {table['birth_year'].min():g}, so from age {ages.min():g} some or all "
            "of the unobserved are missing, and the expectancy is too low. Add the older cohorts."
        )
    cells = cells[~is_older & (cells["count"].notna() | (cells["seen"] > 0))].reset_index(drop=True)
    if (absent := cells["count"].isna()).any():
        raise LexisError(f"population has no count for {_cell(cells[absent], keys)}, where the cohort has persons.")
    cells["weight"] = cells["count"] - factor * cells["seen"]
    if (short := cells["weight"] < -1e-6).any():
        count, seen = cells.loc[short, ["count", "seen"]].iloc[0]
        scaled = "" if factor == 1 else f" times the exclusion factor {factor:.3g}, which method='subtract' avoids"
        raise LexisError(
            f"For {_cell(cells[short], keys)} the population of {count:,.0f} is below the {seen:,.0f} persons "
            f"observed{scaled}. Check the table."
        )
    cells["weight"] -= cells["others"]
    # A register and a census differ by a few persons, as by those who die around New Year.
    if (short := cells["weight"] < -2 - 0.01 * cells["count"]).any():
        warn(
            f"With the excluded, the known persons outnumber the population in {counted(short.sum(), 'cell')}, first "
            f"for {_cell(cells[short], keys)}. Nobody is added there. Does persons hold the deaths of the excluded?"
        )
    return cells


def _cell(rows: pd.DataFrame, keys: list[Any]) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in rows[keys].iloc[0].items()
    )
