"""Notice times and ids that a cohort can hardly have, and judge whether its times are in years."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import listed, rows_with_ids, warn
from lexis._support.types import Floats
from lexis.followup._calendar import DAYS_PER_YEAR
from lexis.followup._scales import NOT_YEARS
from lexis.followup._times import Reading
from lexis.followup._units import STATE_THE_UNIT, Unit, days_in, names_other_unit, origin_of

OLDEST = 125
_AGE = re.compile(r"(?i)(attained|current)?[ _.]?(age|âge|alder|ålder|alter|edad|leeftijd)")
_CALENDAR = re.compile(r"(?i)per|year|cal|date|p$")
_LESS_BIRTH = re.compile(r"(?i)-\s*[\w.]*(born|birth|bth|dob|f[oø]e?ds?d|geb)[\w.]*\s*$")
_YEARS = re.compile(r"(?i)(^|[ _.])p?(years|yrs|år|aar|jahre)($|[ _.])")


def judge_times(
    readings: Mapping[str, Reading], starts: Mapping[str, Floats], span: Floats, ids: pd.Series, stated: Unit
) -> Unit:
    """Warn of the implausible, and return the unit: the stated one, or what the times show of theirs.

    `readings` holds the arguments as they were read, under labels such as `entry['Age']`.
    """
    if not len(span):
        return stated
    year = DAYS_PER_YEAR / days_in(stated)
    ages = {name: start for name, start in starts.items() if _is_age(name, readings.get(f"entry[{name!r}]"))}
    for name, age in ages.items():
        unborn = age < -0.8 * year  # Follow-up may start in pregnancy.
        if unborn.any() and not _is_centred(age / year, readings.get(f"entry[{name!r}]")):
            warn(
                f"{name!r} is negative in {rows_with_ids(ids, unborn)}, down to {np.nanmin(age):.4g}. Look at the "
                "dates of birth: a year of two digits may have got the wrong century."
            )
    converted = any(reading.converted for reading in readings.values())
    unit = stated or ("years" if converted else None)
    if _warn_of_open_ends(readings, starts, span, ids, stated):
        return unit
    if year > 1:
        _warn_of_entry_in_years(readings, starts, ages, stated)
    if stated is None:
        # Lengths that came as plain numbers are the only ones whose unit can be in doubt.
        plain = {what: r for what, r in readings.items() if not what.startswith("entry") and not r.converted}
        years = {name: start for name, start in starts.items() if 1500 < start.min() <= start.max() < 2200}
        if not converted and not years and any(_is_named_otherwise(readings.get(f"entry[{n!r}]")) for n in ages):
            return NOT_YEARS
        if plain and not _are_years(plain, span) and _not_in_years(plain, ages, years, span, converted):
            return NOT_YEARS
    if converted:
        for name, age in ages.items():
            if (ancient := age + span > OLDEST * year).any():
                warn(
                    f"{name!r} passes {OLDEST} years in {rows_with_ids(ids, ancient)}. Look for dates that stand for "
                    "'unknown' or 'not yet', and for years of two digits."
                )
    return unit


def _warn_of_entry_in_years(
    readings: Mapping[str, Reading], starts: Mapping[str, Floats], ages: Mapping[str, Floats], unit: Unit
) -> None:
    """A stated unit holds for all numbers, also for an age or a calendar year."""
    for name, start in starts.items():
        reading = readings.get(what := f"entry[{name!r}]")
        if reading is None or reading.converted or names_other_unit(reading.text) or "*" in reading.text:
            continue
        is_adult = name in ages and start.max() < 110 and np.median(start) >= 25
        if is_adult or (_CALENDAR.match(name) and 1800 < start.min() <= start.max() < 2100):
            warn(
                f"{reading.describe(what)} looks like years, but is taken in {unit}, as all numbers are. Give it "
                f"as dates or time spans, or give all times in years. If it is in {unit}, put '_{unit}' at the "
                "end of its column's name."
            )


def _is_centred(age: Floats, entry: Reading | None) -> bool:
    """Whether the age is counted from some value such as 60. A wrong century leaves a wide gap below 0."""
    if entry is not None and re.search(r"-\s*\d\d(\.\d*)?\s*$", entry.text) and entry.kind != "dates":
        return True
    is_unbroken = ((age > -5) & (age < -1)).any() and ((age > 1) & (age < 5)).any()
    return bool(is_unbroken and np.mean(age < 0) > 0.1 and np.nanmin(age) > -70)


def _is_age(name: str, entry: Reading | None) -> bool:
    return bool(_AGE.fullmatch(name) or (entry is not None and _LESS_BIRTH.search(entry.text)))


def _warn_of_open_ends(
    readings: Mapping[str, Reading], starts: Mapping[str, Floats], span: Floats, ids: pd.Series, unit: Unit
) -> bool:
    """Registers write 9999-12-31, or the end of a century, for an exit that has not come yet."""
    year = DAYS_PER_YEAR / days_in(unit)
    if span.max() <= 60 * year:
        return False
    for what, reading in readings.items():
        if what.startswith("entry") or (reading.kind == "dates" and " + " in reading.text):
            continue  # A date that was moved has had its own warning.
        start = starts.get(what.removeprefix("exit[")[1:-2])
        calendar_year = 1970 + (reading.times - origin_of(unit)) / year
        if reading.kind == "dates":
            endless = (span > OLDEST * year) | ((calendar_year > 2098) & (span > 60 * year))
        elif reading.converted:
            endless = span > OLDEST * year
        else:  # Decimal years, as from cal_yr.
            is_calendar = year == 1 and start is not None and 1500 < start.min() <= start.max() < 2200
            endless = is_calendar & np.isin(np.floor(calendar_year + 0.5), (2999, 3000, 8888, 8889, 9999, 10000))
        if endless.any():
            warn(
                f"{reading.describe(what)} gives up to {span.max() / year:,.0f} years of follow-up in "
                f"{rows_with_ids(ids, endless)}. If a date such as 9999-12-31 stands for 'not yet' or 'unknown', "
                "replace it by the day on which follow-up ended or began."
            )
            return True
    return False


def _is_named_otherwise(reading: Reading | None) -> bool:
    if reading is None or reading.converted:
        return False
    return names_other_unit(reading.text) and not re.search(r"[*/]", reading.text)


def _are_years(lengths: Mapping[str, Reading], span: Floats) -> bool:
    """Whether the lengths are named as years, or are whole days divided by 365.25."""
    if span.max() > OLDEST:
        return False
    if any(_YEARS.search(reading.text) and not re.search(r"[*/]", reading.text) for reading in lengths.values()):
        return True
    days = span[:1000] * DAYS_PER_YEAR
    whole = np.rint(days)
    # Months made from days give multiples of 12, and round numbers such as 4 give multiples of 487.
    return bool((np.abs(days - whole) < 1e-6).all() and ((whole % 12 > 0) & (whole % 487 > 0)).any())


def _not_in_years(
    lengths: Mapping[str, Reading], ages: Mapping[str, Floats], years: Mapping[str, Floats], span: Floats, dated: bool
) -> bool:
    """Whether follow-up seems to be in days or months. It warns if some entry time is in years all the same."""
    is_named = any(map(_is_named_otherwise, lengths.values()))
    long_from = datetime.date.today().year + 25
    if dated:
        mixed = is_named or span.max() > OLDEST or any((start + span).max() > long_from for start in years.values())
        in_years = ["the dates"] if mixed else []
    else:
        adult = {name: age for name, age in ages.items() if age.max() < 110 and np.median(age) > 15}
        in_years = [repr(name) for name, age in adult.items() if is_named or np.median(age + span) > 150]
        in_years += [
            repr(name)
            for name, start in years.items()
            if is_named or np.median(span) > min(OLDEST, max(60, long_from - np.median(start)))
        ]
    if in_years:
        what, reading = next(iter(lengths.items()))
        mend = STATE_THE_UNIT if dated else "If it is in years, confirm that with time_unit='years'."
        warn(
            f"{reading.describe(what)} gives follow-up of up to {span.max():,.6g}, which is taken in years, as "
            f"{in_years[0]} seem{'' if dated else 's'} to be. Divide days by 365.25, and months by 12. {mend}"
        )
        return True
    if dated:
        return False
    if ages or years:
        return is_named or any(np.median(age + span) > OLDEST for age in ages.values())
    return is_named or bool(span.max() >= 60)


def warn_of_mixed_ids(ids: pd.Series) -> None:
    """The number 7 and the text '7' are two persons, and a float cannot tell long ids apart."""
    values: Any = ids.cat.categories if isinstance(ids.dtype, pd.CategoricalDtype) else ids
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer"):
        examples = {isinstance(value, str): value for value in values}
        if len(examples) > 1:
            warn(
                f"id mixes text and numbers, such as {listed(examples.values())}, so one person may count as two. "
                "Convert the ids to one type."
            )
    is_float = isinstance(values.dtype, np.dtype) and values.dtype.kind == "f" and len(values) > 0
    if is_float and np.abs(values).max() > 2.0 ** (np.finfo(values.dtype).nmant + 1):
        warn(f"id has more digits than {values.dtype} holds, so two persons may count as one. Read the ids as text.")
