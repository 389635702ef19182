"""Survivors from a life table, as statistics offices publish them."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._inputs import age_index, increasing_ages, non_negative, read_survivors
from lexis.toolkit import as_floats, as_frame, finite_times, warn

# Under this key of `attrs`, survivors carry their groups and their curve to `from_prevalence`.
LIFE_TABLE = "life_table"
_PIECES = np.linspace(0, 1, 21)[1:-1]
_OPEN = re.compile(r"\+|>|\u2265|over|older|above|plus|more|_ge", re.IGNORECASE)
_FROM_BIRTH = re.compile(r"<|under|less|_lt", re.IGNORECASE)


def life_table_survivors(table: Any, *, ages: Any = None, width: float | None = None, breaks: Any = None) -> pd.Series:
    """The share of a life table's cohort that is alive at each age, or in each age group.

    Parameters
    ----------
    table : DataFrame or dict of columns
        One sex, with ``age`` (a column, or the index) and ``lx``, the survivors, or ``qx``, the probability of
        dying before the next row's age, or ``mx``, the death rate a year. Ages are numbers, or labels such as
        ``1-4`` and ``85+``. An open last row needs ``mx``, ``ex`` or ``Lx`` for the years beyond it.
    ages : array, optional
        By default all that the table reaches.
    width : float, optional
        Average the survivors over so many years from each age: the stationary population of an age group,
        which is what a group's prevalence refers to.
    breaks : array, optional
        In place of `ages` and `width`, the limits of groups of any widths, as in `survey_prevalence`. An open last
        group, up to ``np.inf``, gets the survivors at its mean age.

    Examples
    --------
    >>> table = {"age": [60, 65], "qx": [0.1, 0.2]}
    >>> lx.models.life_table_survivors(table).round(2).to_dict()
    {60: 1.0, 65: 0.9, 70: 0.72}
    >>> lx.models.life_table_survivors(table, width=5).round(2).to_dict()
    {60: 0.95, 65: 0.81}
    """
    curve = _read(table)
    first, last = curve.knots[[0, -1]]
    if breaks is None:
        span = 0.0 if width is None else finite_times(width, "width", dates=False)[0]
        if width is not None and (span <= 0 or np.ndim(width)):
            raise LexisError("width must be one number above 0. Give groups of unequal widths as breaks.")
        starts = curve.rows[curve.rows + span <= last] if ages is None else increasing_ages(ages, "ages", least=1)
        ends = starts + span
    elif ages is not None or width is not None:
        raise LexisError("Give either breaks, or ages and width.")
    else:
        limits = group_limits(breaks)
        starts, ends = limits[:-1], limits[1:]
    if len(starts) and np.isinf(ends[-1]) and curve.alive[-1] > 0.001 * np.interp(starts[-1], curve.knots, curve.alive):
        raise LexisError(
            f"The life table ends at age {last:g} with persons alive, so it gives no open group. "
            "Label its last row as in '85+' and add a column mx or ex, or close the last group."
        )
    if not len(starts) or starts[0] < first or starts[-1] > last or last < ends[-1] < np.inf:
        raise LexisError(f"The life table covers the ages {first:g} to {last:g}. Keep ages and width within.")
    if ((ends > curve.guessed_from) & (starts < last)).any():
        warn(
            f"The life table's last row, at age {curve.guessed_from:g}, has a qx of 1, and is taken to end at "
            f"{last:g}. If it is an open group, add its death rate as mx or its life expectancy as ex."
        )
    values, middles, widths = np.transpose([curve.group(*pair) for pair in zip(starts, ends, strict=True)])
    survivors = pd.Series(values, index=age_index(starts), name="survivors")
    parts = {"ages": starts, "ends": np.minimum(ends, last), "middles": middles, "widths": widths, "values": values}
    parts |= {"knots": curve.knots, "alive": curve.alive}
    survivors.attrs[LIFE_TABLE] = {name: tuple(array.tolist()) for name, array in parts.items()}
    return survivors


def group_limits(breaks: Any) -> np.ndarray:
    """Two or more ages that increase. The last may be infinite."""
    values = list(breaks) if pd.api.types.is_list_like(breaks) else [breaks]
    if len(values) > 1 and isinstance(values[-1], float) and values[-1] == np.inf:
        return np.r_[increasing_ages(values[:-1], "breaks", least=1), np.inf]
    return increasing_ages(values, "breaks")


@dataclass(frozen=True, eq=False)
class _Curve:
    """Survivors on straight lines between `knots`. `rows` are the table's own ages."""

    rows: np.ndarray
    knots: np.ndarray
    alive: np.ndarray
    guessed_from: float = np.inf

    def group(self, first: float, last: float) -> tuple[float, float, float]:
        """The survivors that stand for a group, the age that they describe, and the years that each of them counts."""
        if first == last:
            return float(np.interp(first, self.knots, self.alive)), first, 0.0
        end = min(last, self.knots[-1])
        points = np.r_[first, self.knots[(first < self.knots) & (self.knots < end)], end]
        middles = (points[1:] + points[:-1]) / 2
        years = np.interp(middles, self.knots, self.alive) * np.diff(points)
        if np.isfinite(last):
            return years.sum() / (last - first), (first + last) / 2, last - first
        if not years.any():
            raise LexisError(f"Nobody of the life table lives beyond age {first:g}. Leave the open group out.")
        mean_age = float(np.average(middles, weights=years))
        alive = float(np.interp(mean_age, self.knots, self.alive))
        return alive, mean_age, years.sum() / alive


def _read(table: Any) -> _Curve:
    frame = table.to_frame() if isinstance(table, pd.Series) else as_frame(table, "table")
    frame = frame.rename(columns=_standard_name)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    if "age" in frame.columns:
        frame = frame.set_index("age")
    elif frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        raise LexisError("The life table needs a column 'age', or an index of that name.")
    if not {"lx", "qx", "mx"} & set(frame.columns):
        raise LexisError("The life table needs a column 'lx' (survivors), 'qx' (probability of dying) or 'mx' (rate).")
    ages, end = _ages(frame.index)
    frame = frame.iloc[np.argsort(ages)]
    ages = increasing_ages(np.sort(ages), "The ages of one life table")
    frame = frame.set_axis(age_index(ages))

    def column(name: str) -> np.ndarray:
        """Offices leave gaps and dots in the columns that only refine the curve."""
        return as_floats(pd.to_numeric(frame[name], errors="coerce"), name) if name in frame else ages * np.nan

    source = next(name for name in ("lx", "qx", "mx") if name in frame.columns)
    given, rates = non_negative(frame[[source]], "The life table")[:, 0], column("mx")
    if np.nanmedian(np.r_[rates, 0]) > 1 or (rates[ages < 100] > 2).any():
        if source == "mx":
            raise LexisError(f"mx is as high as {rates.max():g}. Give deaths per person-year, not per 1,000.")
        rates = rates * np.nan
    is_open = np.isinf(end) or (np.isnan(end) and (source == "mx" or column("qx")[-1] == 1))
    limits = np.r_[ages, end if np.isfinite(end) else 2 * ages[-1] - ages[-2]]
    widths = np.diff(limits)
    if source == "lx":
        last = len(np.trim_zeros(given, "b")) or 1  # A closed table ends in zeros.
        alive = np.r_[read_survivors(frame["lx"], ages[:last]), given[last:]]
    elif source == "qx" and (given > 1).any():
        raise LexisError(f"qx is above 1 at age {ages[given > 1][0]:g}. Give probabilities, not deaths per 1,000.")
    else:
        dying = given if source == "qx" else _probabilities(ages, widths, given, column("ax"))
        alive = np.r_[1, np.cumprod(1 - dying)]

    with np.errstate(divide="ignore", invalid="ignore"):
        # The years that a row's persons live in it, for each who starts it, from whichever column tells.
        lived, count = column("Lx") / column("lx"), len(ages)
        remaining = next((v for v in (1 / rates[-1], column("ex")[-1], lived[-1]) if 0 < v < 150), None)
        if is_open and (remaining is not None or np.isinf(end) or source == "mx"):
            alive = alive[:count]
        rows, steps = limits[: len(alive)], len(alive) - 1
        dying, widths = 1 - alive[1:] / alive[:-1], widths[:steps]
        options = [(lived[:steps] / widths - 1 + dying) / dying, column("ax")[:steps] / widths]
        options.append((dying / rates[:steps] / widths - 1 + dying) / dying)
    share = np.select([(option > 0) & (option < 1) for option in options], options, np.nan)
    knots, curve = _refined(rows, alive, np.where((widths > 1) | (source == "mx"), share, np.nan))
    if is_open and remaining is not None:
        beyond = np.arange(1, 281) / 20  # In mean lifetimes, until less than a millionth is left.
        return _Curve(rows, np.r_[knots, knots[-1] + remaining * beyond], np.r_[curve, curve[-1] * np.exp(-beyond)])
    is_guessed = is_open and len(alive) > count and alive[-2] > 0.01
    return _Curve(rows, knots, curve, ages[-1] if is_guessed else np.inf)


def _standard_name(name: Any) -> Any:
    """Such as ``qx`` for ``nqx`` and ``q(x,n)``. Only ``lx`` and ``Lx`` differ by their case."""
    if found := re.fullmatch(r"n?_?([lLqQmMaAeE])_?\(?[xX](?:,\s?n)?\)?", str(name).strip()):
        return f"{found[1] if found[1] in 'lL' else found[1].lower()}x"
    return {"age": "age", "age group": "age", "age_group": "age", "rate": "mx"}.get(str(name).strip().lower(), name)


def _ages(labels: pd.Index) -> tuple[np.ndarray, float]:
    """Each row's first age, and where the oldest row ends: infinity if it is open, NaN if the labels do not say."""
    if not any(isinstance(label, str) for label in labels):
        return finite_times(labels, "The life table's ages", dates=False), np.nan
    texts = [str(label) for label in labels]
    numbers = [[float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)] for text in texts]
    if faulty := [text for text, found in zip(texts, numbers, strict=True) if len(found) not in (1, 2)]:
        raise LexisError(f"The life table's age {faulty[0]!r} is not like '0', '1-4' or '85+'. Drop or rename the row.")
    ages = np.array([0 if _FROM_BIRTH.search(text) else found[0] for text, found in zip(texts, numbers, strict=True)])
    order = np.argsort(ages)
    for row, following in itertools.pairwise(order):
        if len(numbers[row]) == 2 and ages[following] > numbers[row][1] + 1:
            raise LexisError(f"The life table has no row between {texts[row]!r} and {texts[following]!r}. Add it.")
    oldest, before = numbers[order[-1]], numbers[order[-2 if len(order) > 1 else -1]]
    if _OPEN.search(texts[order[-1]]):
        return ages, np.inf
    # After 75-79 the row 80-84 ends at 85, and after 75-80 so does 80-85.
    return ages, oldest[1] + (before[-1] != oldest[0]) if len(oldest) == 2 else np.nan


def _probabilities(ages: np.ndarray, widths: np.ndarray, rates: np.ndarray, lived: np.ndarray) -> np.ndarray:
    """From central rates: by the years `lived` by the dead if known, else with Greville's term for a rising hazard."""
    logs = np.log(np.maximum(rates, 1e-12))
    slopes = np.gradient(logs[:-1], (ages + widths / 2)[:-1]) if len(ages) > 2 else np.zeros(1)
    slopes = np.clip(np.r_[slopes, slopes[-1]], 0, 0.12)
    dying = -np.expm1(-widths * rates * (1 + slopes * widths**2 * rates / 12))
    return np.minimum(np.where(np.isnan(lived), dying, widths * rates / (1 + (widths - lived) * rates)), 1)


def _refined(rows: np.ndarray, alive: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """More knots in each row whose dead are known to live a `share` of it. Deaths rise or fall exponentially in it."""
    tilts = np.linspace(-30, 30, 1200)
    known = np.flatnonzero(~np.isnan(share))
    tilt = np.interp(share[known], -1 / np.expm1(-tilts) - 1 / tilts, tilts)[:, None] + 1e-9
    dead = np.expm1(tilt * _PIECES) / np.expm1(tilt)
    knots = np.r_[rows, (rows[known, None] + np.diff(rows)[known, None] * _PIECES).ravel()]
    curve = np.r_[alive, (alive[known, None] + np.diff(alive)[known, None] * dead).ravel()]
    return np.sort(knots), curve[np.argsort(knots)]
