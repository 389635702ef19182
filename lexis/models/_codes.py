"""The one matcher of diagnosis and drug codes. It reads code lists as papers print them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models._code_lists import is_supplied
from lexis.toolkit import as_list, listed, one_of, warn

# Hyphens, dashes and minus signs of any width, as typesetters and word processors leave them.
_DASH = re.compile("[-\u2010-\u2015\u2212\ufe58\ufe63\uff0d]+")
_IGNORED = re.compile("[.\\s\u00ad\u200b\ufeff]")
# Codes that begin with E or V can belong to either.
_REVISIONS = {"ICD-9": re.compile(r"\d{3}"), "ICD-10": re.compile(r"[A-DF-UW-Z]\d\d")}
_MIXED_SHARE = 0.05
_AS_TEXT = "Read the column as text, as with dtype=str in pandas' read_csv."


@dataclass(frozen=True)
class _Span:
    """The codes that begin with `low`, with `high`, or with anything between. In a prefix, ``?`` is any digit."""

    low: str
    high: str

    def holds(self, codes: Any) -> Any:
        """Which of the sorted plain codes lie in it."""
        found, stem = np.zeros(len(codes), dtype=bool), self.low.partition("?")[0]
        last = (stem if "?" in self.low else self.high) + "\U0010ffff"
        rows = np.arange(np.searchsorted(codes, stem), np.searchsorted(codes, last))
        if "?" in self.low or self.low != self.high:
            # Digits only where the ends have them, so that C77-C80 does not take in C7A.
            shape = re.compile(self.low.replace("?", r"\d") if "?" in self.low else _shape(self.low[: len(self.high)]))
            rows = rows[np.array([shape.match(code) is not None for code in codes[rows]], dtype=bool)]
        found[rows] = True
        return found


class Matcher:
    """Matches the codes of one table, and remembers the entries of code lists that found none.

    `numbers` gives each row's position among the distinct codes, or -1 where the code is missing. `unmatched` says
    whether to report single entries.
    """

    def __init__(self, column: pd.Series, unmatched: str = "warn") -> None:
        one_of(unmatched, ["warn", "ignore"], "unmatched")
        self._reports_entries = unmatched == "warn"
        self.numbers, distinct = pd.factorize(column)
        self._given = [code.decode("latin-1") if isinstance(code, bytes) else code for code in distinct]
        for code in self._given:
            _refuse_float(code, "The code")
        plain = plain_codes(self._given)
        order = np.argsort(plain)
        self._sorted, self._rank = plain[order], np.argsort(order)
        self._is_cut_short = len(plain) >= 20 and max(map(len, plain)) <= 3
        self._unmatched: list[tuple[Any, Any]] = []
        self._lost_zeros: list[Any] = []
        self._beginnings: list[str] = []
        self._any_match = False

    def match(self, entries: Any, name: Any = None) -> Any:
        """Whether each distinct code is among the entries of the condition `name`."""
        if not as_list(entries):
            raise LexisError(f"The list of codes for {name!r} is empty.")
        found = np.zeros(len(self._sorted), dtype=bool)
        for entry in _separated(as_list(entries)):
            span = _read(entry)
            held = span.holds(self._sorted)
            found |= held
            self._beginnings.append(span.low)
            if span.low.startswith("0"):
                self._lost_zeros.append(entry)
            # Codes that were cut to three characters can never match a longer entry.
            is_rare = is_supplied(name, entry) and not (self._is_cut_short and len(span.low) > 3)
            if not held.any() and not is_rare:
                self._unmatched.append((name, entry))
        self._any_match |= bool(found.any())
        return found[self._rank]

    def report(self, used: Any) -> None:
        """Warn of entries without a match. A supplied list has many rare codes, so it need only match some.

        `used` are the `numbers` of the rows that count.
        """
        if not self._given:
            return
        examples = f"The codes begin: {listed(self._given[:6], 5)}."
        if self._lost_zeros and any(isinstance(code, numbers.Integral) for code in self._given):
            warn(f"The codes are numbers, so {listed(self._lost_zeros, 3)} lost the leading zero there. {_AS_TEXT}")
        elif not self._any_match:
            warn(f"No code begins with a prefix of the list. Is it for another classification? {examples}")
        elif other := self._of_other_revision(used):
            warn(f"{other}, which the list does not cover. Add that revision's codes to it, or drop those rows.")
        elif self._unmatched and self._reports_entries:
            missed = [repr(e) if name is None else f"{e!r} ({name})" for name, e in dict.fromkeys(self._unmatched)]
            more = f" and {len(missed) - 12:,} more" if len(missed) > 12 else ""
            warn(
                f"No code matches {', '.join(missed[:12])}{more}. Mend such entries, or give unmatched='ignore' if "
                f"they are right and only rare. {examples}"
            )

    def _of_other_revision(self, used: Any) -> str | None:
        """Words for the codes of one revision of the ICD, if they are many and the list is for the other alone."""
        lacking = [name for name, shape in _REVISIONS.items() if not any(map(shape.match, self._beginnings))]
        if len(lacking) != 1:
            return None
        is_other = np.array([_REVISIONS[lacking[0]].match(code) is not None for code in self._sorted])[self._rank]
        if not is_other.any():
            return None
        counts = np.bincount(used, minlength=len(is_other)) * is_other
        if counts.sum() <= _MIXED_SHARE * len(used):
            return None
        example = self._given[counts.argmax()]
        return f"{counts.sum() / len(used):.0%} of the codes, such as {example!r}, look like {lacking[0]}"


def plain_codes(codes: Iterable[Any]) -> Any:
    """The codes without dots and spaces, in upper case."""
    return np.array([_plain(str(code)) for code in codes], dtype=str)


def _refuse_float(value: Any, what: str) -> None:
    if isinstance(value, numbers.Number) and not isinstance(value, numbers.Integral):
        raise LexisError(
            f"{what} {value} is a decimal number, which cannot tell 041.0 from 41, or 250.4 from 250.40. {_AS_TEXT}"
        )


def _plain(text: str) -> str:
    return _IGNORED.sub("", text).upper()


def _shape(code: str) -> str:
    return "".join(r"\d" if character.isdigit() else r"\D" for character in code)


def _separated(entries: Iterable[Any]) -> list[str]:
    parts = []
    for entry in entries:
        _refuse_float(entry, "The prefix")
        if pd.api.types.is_list_like(entry) or pd.isna(entry):
            raise LexisError(f"A list of codes must hold texts, not {entry!r}.")
        if re.search(r"\d,\d\d?(?![\w.])", str(entry)):
            raise LexisError(f"{entry!r} seems to have a decimal comma. Write a dot, or a space after the comma.")
        parts += [part.strip() for part in re.split("[,;]", str(entry).strip().rstrip(",;"))]
    return parts


def _read(entry: str) -> _Span:
    text = re.sub(r"\.-$", "", _DASH.sub("-", re.sub(r"\s", "", entry)))  # I21.- is how the ICD writes I21.x.
    ends = [_without_wildcard(end) for end in text.split("-")]
    if len(ends) == 2:
        ends[1] = _completed(*ends)
    low, high = _plain(ends[0]), _plain(ends[-1])
    if not low and len(ends) == 1:
        raise LexisError("A code prefix is empty, and would match every code.")
    if len(ends) > 2 or re.search(r"[*%|^$&\[\]\\]", low + high) or ("?" in low + high and not ends[0][:1].isdigit()):
        raise LexisError(f"{entry!r} is no prefix and no range. Write them as in 'I21, I22.x, I60-I63'.")
    if len(ends) == 2:
        is_alike = _shape(low[: len(high)]) == _shape(high[: len(low)]) and re.search(r"\d", low) and high
        if not is_alike or "?" in low + high or low[: len(high)] > high:
            raise LexisError(f"{entry!r} is no range from a code to a later one of its kind, such as 'I60-I63'.")
    return _Span(low, high)


def _without_wildcard(code: str) -> str:
    """An X is a wildcard after the dot alone, or where only it is small: L01X is a group of drugs."""
    code = re.sub(r"[*%]+$", "", code)
    code = re.sub(r"(\.\d*)[xX]+$", r"\1", code)
    code = re.sub(r"^([A-Z]?\d{2,})x+$", r"\1", code)
    return re.sub("[xX]", "?", code) if re.fullmatch(r"\d{3}\.[\dxX]+", code) else code


def _completed(low: str, high: str) -> str:
    """The upper end in full, where it is short as in I60-63 or I42.5-9."""
    stem, _, decimals = low.partition(".")
    if decimals and re.fullmatch(rf"\.?\d{{{len(decimals)}}}", high):
        return stem + high
    if stem[:1].isalpha() and high[:1].isdigit() and len(high.partition(".")[0]) == len(stem) - 1:
        return stem[0] + high
    return high
