"""Stata, SAS and SPSS hold a date as a count, and only its display format says so."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.dates import DATE_DTYPE
from lexis._support.types import Floats

_DAY = 86_400
_SAS_SECONDS = r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|(B|E|IS)8601(D[NTXZ]|LX)|\w{3}DFDT"
_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|YEAR|QTRR?|"
    r"JULIAN|JULDAY|PDJUL[GI]|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|NENGO|MINGUO|H(EB)?DATE|NLDATE\w*|"
    r"(B|E|IS)8601DA|\w{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_CLOCK = r"TIME|HHMM|TOD|TIMEAMPM|(B|E|IS)8601TM"
# Program to its formats, each with the origin and the seconds in one of its units.
_COUNTS = {
    "Stata": ((r"%-?t?d.*", "1960-01-01", _DAY), (r"%-?t[cC].*", "1960-01-01", 1e-3)),
    "SAS": ((_SAS_SECONDS, "1960-01-01", 1), (_SAS_DAYS, "1960-01-01", _DAY)),
    "SPSS": ((r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", 1),),
}


def as_displayed(column: pd.Series, format: str, program: str) -> Any:
    """Numbers as dates or times of day, if their format shows them so."""
    if column.dtype.kind not in "fi":
        return column
    counts = column.to_numpy(dtype=float)
    format = format if program == "Stata" else re.sub(r"\d*\.?\d*$", "", format.upper())
    if program == "Stata" and (period := re.match(r"%-?t([wmqh])", format)):
        return _period_starts(counts, period[1])
    if program == "SAS" and re.fullmatch(_SAS_CLOCK, format):
        return column.map(lambda s: (datetime.datetime.min + datetime.timedelta(0, s % _DAY)).time(), "ignore")
    for pattern, origin, unit in _COUNTS[program]:
        # Beyond the year 10,000 the format cannot be the right one.
        if re.fullmatch(pattern, format) and not (np.abs(counts) * unit > 3.1e6 * _DAY).any():
            counts = np.floor(counts) if unit == _DAY else counts
            whole, known = np.floor(np.nan_to_num(counts)), ~np.isnan(counts)
            ticks = round(unit * 1e6)
            micro = whole.astype(np.int64) * ticks + np.rint((np.nan_to_num(counts) - whole) * ticks).astype(np.int64)
            return np.where(
                known, np.datetime64(origin, "us") + micro.astype("timedelta64[us]"), np.datetime64("NaT", "us")
            )
    return column


def _period_starts(counts: Floats, unit: str) -> Any:
    """Stata's weeks, months, quarters and half-years since 1960, as their first days."""
    years, rest = np.divmod(counts, {"w": 52, "m": 12, "q": 4, "h": 2}[unit])
    months = 12 * years + rest * {"w": 0, "m": 1, "q": 3, "h": 6}[unit]
    days = (np.datetime64("1960-01") + months.astype("timedelta64[M]")).astype("datetime64[D]")
    return (days + (7 * rest * (unit == "w")).astype("timedelta64[D]")).astype(DATE_DTYPE)
