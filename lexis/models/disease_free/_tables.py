"""A cohort, and the tables that describe it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lexis import Lexis, LexisError
from lexis.toolkit import as_floats, as_list, listed, require_columns

_NO_COVARIATES = ("lex_id", "lex_dur", "lex_Cst", "lex_Xst", "Age", "Per", "condition")
_MOST_LEVELS = 12


@dataclass(frozen=True, eq=False)
class DiseaseFreeCohort:
    """What `disease_free_cohort` built.

    Attributes
    ----------
    follow_up : Lexis
        A record for each person included, on the scales ``Age`` and ``Per``, from ``Healthy`` to ``Ill`` or
        ``Dead``. It has the first ``condition``, and the columns of the person table.
    flow : DataFrame
        For each ``step``, the ``persons`` it applies to, their ``percent`` of all, and how many are
        ``remaining``. A person can fall under several exclusions.
    exclusion_factor : float
        The persons before the exclusions for illness over those after, for the paper's `add_unobserved`.
    too_young : DataFrame
        The persons who fell ill or died within the window but before `min_age`, with the date ``born``.
    excluded : DataFrame
        The persons who were excluded for illness, or died before their follow-up could start, with ``born``.
    """

    follow_up: Lexis
    flow: pd.DataFrame
    exclusion_factor: float
    too_young: pd.DataFrame
    excluded: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Those who stayed healthy and left too young to enter, with the dates ``born`` and ``lost``.
    _healthy_young: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    # The person and the condition of each of the members' severe diagnoses within the window.
    _diagnosed: tuple[Any, Any] = field(default=(np.empty(0, np.int64),) * 2, repr=False)
    _entry: str | None = field(default=None, repr=False)

    def condition_counts(self) -> pd.DataFrame:
        """How often each ``condition`` occurs, as in the paper's Table 2, the commonest first and death last.

        ``persons`` counts the members who had it within the window, and ``first`` those whose follow-up it ended.
        """
        return _condition_counts(self.follow_up, *self._diagnosed)

    def describe(self, columns: Any = None, *, by: str | None = "sex") -> pd.DataFrame:
        """The members' ages, years at risk and covariates, as in the paper's Table 3.

        Parameters
        ----------
        columns : list of str, optional
            By default all covariates with up to twelve levels.
        by : str or None
            Each of its values is a ``group``, before the group ``All``.

        Returns
        -------
        DataFrame
            ``group``, ``variable`` and ``persons``; the ``level`` and ``percent`` of a category; and the ``median``
            and the quartiles ``q1`` and ``q3`` of a number.
        """
        return _description(self.follow_up, columns, by)

    def correlations(self, presence: Any = (), *, scores: Any = ()) -> pd.DataFrame:
        """Pearson's correlations between risk factors, as in the paper's Table 4.

        A column in `presence` counts as 1 above its first level, or for a number other than 0. One in `scores`
        counts as its number, or as the rank of its level.
        """
        return _correlations(self.follow_up, presence, scores)


def _condition_counts(L: Lexis, person: Any, condition: Any) -> pd.DataFrame:
    """`person` and `condition` hold the members' diagnoses within the window."""
    names = L["condition"].cat.categories
    having = np.bincount(pd.unique(person * len(names) + condition) % len(names), minlength=len(names))
    first = L["condition"].value_counts(sort=False).to_numpy()
    table = pd.DataFrame({"condition": names, "persons": having, "first": first})
    deaths = int((L["lex_Xst"] == "Dead").sum())
    death = pd.DataFrame({"condition": ["Death without a condition"], "persons": deaths, "first": deaths})
    return pd.concat([table.sort_values("persons", ascending=False, kind="stable"), death], ignore_index=True)


def _description(L: Lexis, columns: Any, by: str | None) -> pd.DataFrame:
    require_columns(L, as_list(by), "in the follow-up (or give by=None)")
    columns = _covariates(L, columns, by)
    groups: dict[Any, Any] = {} if by is None else dict(L[by].groupby(L[by], observed=True).indices)
    rows: list[dict[str, Any]] = []
    variables = {"Age at entry": L["Age"], "Years at risk": L["lex_dur"]} | {name: L[name] for name in columns}
    categories = {name: pd.Categorical(L[name]) for name in columns if _is_categorical(L[name])}
    for group, members in [*groups.items(), ("All", np.arange(len(L)))]:
        rows.append({"group": group, "variable": "Persons", "persons": len(members)})
        for name, column in variables.items():
            labels = {"group": group, "variable": name}
            if name in categories:
                levels = categories[name].categories
                missing, *counts = np.bincount(categories[name].codes[members] + 1, minlength=len(levels) + 1)
                pairs = [*zip(levels, counts, strict=True), *[("Missing", missing)] * column.hasnans]
                rows += [labels | {"level": k, "persons": n, "percent": 100 * n / len(members)} for k, n in pairs]
            else:
                values = pd.Series(as_floats(column, f"The column {name!r}")[members]).dropna()
                quartiles = zip(("median", "q1", "q3"), values.quantile([0.5, 0.25, 0.75]), strict=True)
                rows.append(labels | {"persons": len(values), **dict(quartiles)})
    names = ["group", "variable", "level", "persons", "percent", "median", "q1", "q3"]
    table = pd.DataFrame(rows, columns=names, dtype=object)
    return table.astype({"persons": np.int64} | dict.fromkeys(names[4:], float))


def _correlations(L: Lexis, presence: Any, scores: Any) -> pd.DataFrame:
    presence, scores = as_list(presence), as_list(scores)
    require_columns(L, presence + scores, "in the follow-up")
    if len({*presence, *scores}) < 2:
        raise LexisError(f"A correlation needs two columns or more, not {listed(presence + scores) or 'none'}.")
    values = {}
    for name in presence + scores:
        if name in scores and L[name].dtype.kind in "fiu":
            values[name] = as_floats(L[name], name)
            continue
        codes = pd.Categorical(L[name]).codes
        present = L[name].ne(0).fillna(False) if L[name].dtype.kind in "fiub" else codes > 0
        values[name] = np.where(codes < 0, np.nan, np.asarray(present, dtype=float) if name in presence else codes)
    return pd.DataFrame(values).corr()


def _covariates(L: Lexis, columns: Any, by: str | None) -> list[Any]:
    if columns is not None:
        require_columns(L, as_list(columns), "in the follow-up")
        return as_list(columns)
    candidates = [name for name in L.columns if name not in (*_NO_COVARIATES, by) and L[name].dtype.kind not in "fmM"]
    return [name for name in candidates if 0 < L[name].nunique() <= min(_MOST_LEVELS, len(L) - 1)]


def _is_categorical(column: pd.Series) -> bool:
    return column.dtype.kind != "f" and (column.dtype.kind not in "iu" or column.nunique() <= _MOST_LEVELS)
