"""From a register's dated codes to scores, and from dated scores to the yearly panel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models._code_lists import charlson_codes
from lexis.models._codes import Matcher, plain_codes
from lexis.models._linkage import person_rows, warn_of_other_calendar
from lexis.models.comorbidity._panel import persons
from lexis.models.comorbidity._settings import ANNIVERSARY, DCI_DECIMALS, STATE, Array
from lexis.toolkit import (
    as_floats,
    as_frame,
    counted,
    finite_times,
    listed,
    one_of,
    require_columns,
    resolve_time,
    warn,
)


@dataclass(frozen=True, eq=False)
class _Cohort:
    """One row a person, with entry and exit in decimal years."""

    frame: pd.DataFrame
    entry: Array
    exit: Array

    @classmethod
    def of(cls, cohort: Any, entry: Any, exit: Any) -> _Cohort:
        frame = as_frame(cohort, "cohort")
        require_columns(frame, ["id"], "in the cohort")
        self = cls(frame, resolve_time(entry, frame, "entry"), resolve_time(exit, frame, "exit"))
        self.refuse(frame["id"].duplicated() | frame["id"].isna(), "id is repeated or missing")
        self.refuse(~np.isfinite(self.entry + self.exit), "entry or exit is missing")
        self.refuse(self.exit < self.entry, "exit comes before entry")
        return self

    def refuse(self, which: Any, fault: str, remedy: str = "Mend or drop them.") -> None:
        if which.any():
            raise LexisError(f"In the cohort, {fault} for {persons(self.frame['id'], which)}. {remedy}")

    @property
    def whole_years(self) -> Array:
        return np.floor(self.exit - self.entry + ANNIVERSARY).astype(np.int64)

    def locate(self, table: Any, column: str, what: str) -> pd.DataFrame:
        """The dated rows with their ``person``, ``time`` since entry, and the first ``year`` that sees them."""
        table = as_frame(table, what)
        require_columns(table, ["id", "date", column], f"in {what}")
        person, date = person_rows(self.frame["id"], table["id"], what), resolve_time("date", table, what)
        known = person >= 0
        if len(table) and not known.any():
            raise LexisError(f"No id of {what} is in the cohort. Are they text in one and numbers in the other?")
        if not known.all():
            warn(f"Left out the {what} of {persons(table['id'], ~known)} who are not in the cohort.")
        if (faulty := known & (~np.isfinite(date) | table[column].isna().to_numpy())).any():
            raise LexisError(
                f"In {what}, date or {column} is missing for {persons(table['id'], faulty)}. Mend or drop those rows."
            )
        if column == "code":
            warn_of_other_calendar(date[known], self.entry[person[known]], what)
        time = date[known] - self.entry[person[known]]
        year = np.ceil(time - ANNIVERSARY).astype(np.int64)
        return pd.DataFrame({"person": person[known], "time": time, "year": year, column: table[column].array[known]})


def _years(counts: Array) -> tuple[Array, Array]:
    """The person and the year, from 0, of each row, when each person has so many."""
    person = np.repeat(np.arange(len(counts)), counts)
    return person, np.arange(len(person)) - (np.cumsum(counts) - counts)[person]


def _weighted(events: pd.DataFrame, used: Any, weights: Any, unmatched: str) -> pd.DataFrame:
    """The person, year, group and weight of each match between the code of a used event and a prefix."""
    table = as_frame(weights, "weights")
    require_columns(table, ["prefix", "weight"], "in weights")
    prefixes, weight = table["prefix"].tolist(), as_floats(table["weight"], "weight")
    names = table["group"].tolist() if "group" in table else [None] * len(table)
    group = pd.factorize(table["group"] if "group" in table else plain_codes(prefixes))[0]
    if (faulty := table["prefix"].isna().to_numpy() | ~np.isfinite(weight) | (group < 0)).any():
        raise LexisError(f"In weights, a prefix, weight or group is missing at {listed(table.index[faulty])}.")
    if not len(table):
        raise LexisError("weights has no rows.")
    matcher = Matcher(events["code"], unmatched)
    row, code = np.nonzero([matcher.match(prefix, name) for prefix, name in zip(prefixes, names, strict=True)])
    matcher.report(matcher.numbers[used])
    matches = pd.DataFrame({"number": code, "group": group[row], "weight": weight[row]})
    return events[["person", "year"]].assign(number=matcher.numbers)[used].merge(matches, on="number")


def _scores(cohort: _Cohort, matches: pd.DataFrame, name: str) -> pd.DataFrame:
    """Add up the highest weight of each group: so far for the CCI, and within the year for the DCI."""
    counts = cohort.whole_years + 1
    matches = matches[matches["year"].to_numpy() < counts[matches["person"]]]
    best = matches.groupby(["person", "group", "year"])["weight"].max()
    if name == "cci":
        best = best.groupby(level=["person", "group"]).cummax()
        best -= best.groupby(level=["person", "group"]).shift(fill_value=0)
    found, (person, year) = best.reset_index(), _years(counts)
    rows = (np.cumsum(counts) - counts)[found["person"]] + found["year"].to_numpy()
    score = pd.Series(np.bincount(rows, found["weight"], minlength=len(person)))
    score = score.groupby(person).cumsum().astype(np.int64) if name == "cci" else score.round(DCI_DECIMALS)
    return pd.DataFrame({"id": cohort.frame["id"].array.take(person), "date": cohort.entry[person] + year, name: score})


def cci_scores(
    cohort: Any,
    codes: Any,
    weights: Any = "icd10",
    *,
    look_back: float = 10,
    entry: Any = "entry",
    exit: Any = "exit",
    unmatched: str = "warn",
) -> pd.DataFrame:
    """The cumulative Charlson comorbidity index at entry, and at each anniversary up to exit.

    Parameters
    ----------
    cohort : DataFrame
        One row a person, with ``id``.
    codes : DataFrame
        Diagnoses, with ``id``, ``date`` and ``code``.
    weights : {"icd10", "icd9"} or DataFrame
        Quan's codes with Charlson's weights, as from `charlson_codes`. Or your own table of ``prefix``, ``weight``
        and optionally ``group``. A prefix may be a range, such as ``C77.x-C80.x``; case, dots and spaces are
        ignored. A group counts once, with the highest weight that was matched, so put the prefixes of one
        disease, mild and severe, in one. Without groups each row is its own.
    look_back : float
        Codes count from this many years before entry, and never expire.
    entry, exit : time
        Column names, or anything else that `Lexis` takes as a time.
    unmatched : {"warn", "ignore"}
        Whether to list the prefixes of yours that match no code. Ignore them once you have checked the list.

    Returns
    -------
    DataFrame
        ``id``, ``date`` in decimal years, and ``cci``, ready for `comorbidity_panel`.

    Examples
    --------
    >>> cohort = {"id": [1], "entry": 2010.0, "exit": 2012.5}
    >>> codes = {"id": 1, "date": [2005.0, 2010.3, 2011.3], "code": ["I21.9", "I22", "C61"]}
    >>> lx.models.cci_scores(cohort, codes)["cci"].tolist()
    [1, 1, 3]
    """
    if isinstance(weights, str):
        one_of(weights, ["icd10", "icd9"], "weights, unless it is a table,")
        weights = charlson_codes(int(weights[3:]))
    if not isinstance(look_back, float):
        look_back = finite_times(look_back, "look_back", dates=False)[0]
    if not look_back >= 0:
        raise LexisError(f"look_back must be a number of years of at least 0, not {look_back!r}.")
    people = _Cohort.of(cohort, entry, exit)
    events = people.locate(codes, "code", "codes")
    matches = _weighted(
        events.assign(year=events["year"].clip(lower=0)), events["time"] >= -look_back - ANNIVERSARY, weights, unmatched
    )
    if ((matches["weight"] < 0) | (matches["weight"] % 1 != 0)).any():
        raise LexisError("The weights of a CCI must be whole numbers of at least 0.")
    return _scores(people, matches, "cci")


def dci_scores(
    cohort: Any, codes: Any, weights: Any, *, entry: Any = "entry", exit: Any = "exit", unmatched: str = "warn"
) -> pd.DataFrame:
    """The drug comorbidity index at entry and at each anniversary, from the prescriptions of the year before.

    The arguments are those of `cci_scores`, but a weight may be any number. The result has ``id``, ``date``
    and ``dci``.

    Examples
    --------
    >>> cohort = {"id": [1], "entry": 2010.0, "exit": 2012.5}
    >>> fills = {"id": 1, "date": [2009.5, 2009.8, 2010.4], "code": ["C03CA01", "C03CA01", "C10AA05"]}
    >>> lx.models.dci_scores(cohort, fills, {"prefix": ["C03C", "C10"], "weight": [0.5, -0.1]})["dci"].tolist()
    [0.5, -0.1, 0.0]
    """
    people = _Cohort.of(cohort, entry, exit)
    events = people.locate(codes, "code", "codes")
    return _scores(people, _weighted(events, events["year"] >= 0, weights, unmatched), "dci")


def comorbidity_panel(
    cohort: Any,
    *,
    cci: Any,
    dci: Any = None,
    end: Any = np.inf,
    birth: Any = "birth",
    entry: Any = "entry",
    exit: Any = "exit",
    dead: str = "dead",
    part_years: str = "keep",
) -> pd.DataFrame:
    """The yearly panel that `ComorbidityModel.fit` takes, from a cohort and dated scores.

    Years run from entry, and the last may be cut short by censoring.

    Parameters
    ----------
    cohort : DataFrame
        One row a person, with ``id``. Its other columns, such as region or sex, are carried along.
    cci, dci : DataFrame
        ``id``, ``date``, and ``cci`` or ``dci``. A value holds until the person's next. Without `dci` the panel
        is for a model of the CCI alone.
    end : time
        When the register's follow-up closes, for all or for each person. No exit may be later.
    birth, entry, exit : time
        Column names, or anything else that `Lexis` takes as a time.
    dead : str
        The column that says whether the exit is a death.
    part_years : {"keep", "drop"}
        ``"drop"`` gives whole years alone, as the paper's regressions need: it leaves out years cut short by
        censoring, and all that reach beyond `end`. That overstates mortality where persons drop out before `end`.

    Returns
    -------
    DataFrame
        ``id``; ``age`` in completed years, ``cci`` and ``dci`` at the start of the year; ``dead`` within it;
        ``cci_change`` and ``dci_change``, which are missing unless the next year is in the panel; the cohort's other
        columns; the ``exact_age`` at the start; and ``at_risk``, the part of the year before death or censoring.

    Examples
    --------
    >>> cohort = {"id": [1], "birth": 1940.0, "entry": 2010.5, "exit": 2012.0, "dead": True}
    >>> scores = {"id": 1, "date": [2010.5, 2011.2], "cci": [0, 2], "dci": [0.5, 1.5]}
    >>> lx.models.comorbidity_panel(cohort, cci=scores, dci=scores, end=2018)
       id  age  cci  dci   dead  cci_change  dci_change  exact_age  at_risk
    0   1   70  0.0  0.5  False         2.0         1.0       70.5      1.0
    1   1   71  2.0  1.5   True         NaN         NaN       71.5      0.5
    """
    one_of(part_years, ["keep", "drop"], "part_years")
    people = _Cohort.of(cohort, entry, exit)
    frame = people.frame
    require_columns(frame, [dead], "in the cohort")
    status = as_floats(frame[dead], f"The column {dead!r}")
    born, closes = resolve_time(birth, frame, "birth"), resolve_time(end, frame, "end")
    people.refuse(~np.isin(status, [0, 1]), f"{dead} is not 0 or 1")
    people.refuse(~(born <= people.entry), "birth is missing or after entry")
    people.refuse(~(people.exit <= closes + ANNIVERSARY), "end is missing or before exit", "Censor them at end.")

    died = status == 1
    begun = np.maximum(np.ceil(people.exit - people.entry - ANNIVERSARY), 1)
    counts = np.where(died | (people.exit - people.entry > ANNIVERSARY), begun, 0).astype(np.int64)
    if part_years == "drop":
        possible = np.floor(closes - people.entry + ANNIVERSARY)
        counts = np.minimum(np.where(died, begun, people.whole_years), possible).astype(np.int64)
        if (short := counts < begun).any():
            warn(
                f"Left out the last, incomplete year of {persons(frame['id'], short)}, "
                f"with {counted(int((short & died).sum()), 'death')} in years that reach beyond end."
            )
    person, year = _years(counts)
    age = np.floor(people.entry - born + ANNIVERSARY).astype(np.int64)
    panel = pd.DataFrame({"id": frame["id"].array.take(person), "age": age[person] + year})
    scores = {"cci": cci} if dci is None else {"cci": cci, "dci": dci}
    for name, table in scores.items():
        panel[name] = _carried_forward(people, table, name, counts)
    panel["dead"] = died[person] & (year + 1 == begun[person])
    for name in scores:
        change = panel[name].shift(-1) - panel[name]
        panel[f"{name}_change"] = change.where(year + 1 < counts[person]).round(DCI_DECIMALS)
    used = [name for name in (birth, entry, exit, dead, end, *STATE, *panel.columns) if isinstance(name, str)]
    others = pd.DataFrame(frame).drop(columns=[*used, "exact_age", "at_risk"], errors="ignore")
    panel = pd.concat([panel, others.take(person).reset_index(drop=True)], axis=1)
    panel["exact_age"] = np.maximum(people.entry - born, age)[person] + year
    panel["at_risk"] = np.where(year + 1 < begun[person], 1, (people.exit - people.entry)[person] - year)
    return panel


def _carried_forward(cohort: _Cohort, table: Any, name: str, counts: Array) -> Array:
    """The latest value at the start of each year of the panel."""
    dated = cohort.locate(table, name, f"{name} values").drop_duplicates().sort_values(["person", "time"])
    clashes = dated["person"][dated.duplicated(["person", "time"])]
    cohort.refuse(np.isin(np.arange(len(counts)), clashes), f"{name} has two values on one date")
    dated = dated.assign(year=dated["year"].clip(lower=0)).drop_duplicates(["person", "year"], keep="last")
    dated = dated[dated["year"].to_numpy() < counts[dated["person"]]]
    first, values = np.cumsum(counts) - counts, np.full(counts.sum(), np.nan)
    values[first[dated["person"]] + dated["year"].to_numpy()] = as_floats(dated[name], name)
    unknown = counts > 0
    unknown[dated["person"][dated["year"] == 0]] = False
    cohort.refuse(unknown, f"{name} has no value at or before entry", "Add a row for them, with 0 if that is meant.")
    return pd.Series(values).ffill().to_numpy()
