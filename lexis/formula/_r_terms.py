"""R's `cut` and `poly`."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_list, whole_number
from lexis._support.errors import LexisError, listed
from lexis._support.types import Floats
from lexis.followup._scales import TOLERANCE
from lexis.formula._splines import spline_input


def cut(x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True) -> Any:
    """The interval that holds each value, or missing. A value that only rounding parts from a break is at it."""
    edges, values = np.sort(as_floats(breaks, "breaks").ravel()), as_floats(x, "The variable of cut")
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise LexisError(f"cut needs two or more breaks that all differ, not [{listed(edges)}].")
    slack = min(TOLERANCE, 1e-6 * np.diff(edges).min())
    codes = np.searchsorted(edges, values - slack) - 1 if right else np.searchsorted(edges, values + slack, "right") - 1
    if include_lowest:
        end = edges[0 if right else -1]
        codes[(values >= end - slack) & (values <= end + slack)] = 0 if right else len(edges) - 2
    codes[codes > len(edges) - 2] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    names = _interval_names(edges, include_lowest, right) if labels is None else as_list(labels)
    if len(names) != len(edges) - 1:
        raise LexisError(f"cut makes {len(edges) - 1} intervals, but has {len(names)} labels.")
    merged, levels = pd.factorize(np.asarray(names, dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], levels), index=getattr(x, "index", None))


def _interval_names(edges: Floats, include_lowest: bool, right: bool) -> list[str]:
    digits = next(n for n in range(6, 18) if len({f"{edge:.{n}g}" for edge in edges}) == len(edges))
    names = [f"{'(' if right else '['}{a:.{digits}g},{b:.{digits}g}{']' if right else ')'}" for a, b in pairwise(edges)]
    if include_lowest:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


def cut_breaks(x: Any, breaks: Any, *_: Any, **__: Any) -> Any:
    """The breaks as given, or for a number of intervals R's: equal parts of the range, widened at its ends."""
    if np.size(breaks) != 1:
        return breaks
    values = spline_input(x)
    low, high = np.nanmin(values), np.nanmax(values)
    edges = np.linspace(low, high, whole_number(np.ravel(breaks)[0], "The number of intervals", 2) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return edges


class Polynomials:
    """Polynomials that are orthonormal over the data of the fit, by their three-term recurrence."""

    def __init__(self) -> None:
        self.seen: list[Floats] = []

    def memorize_chunk(self, x: Any, degree: int = 1, *, raw: bool = False) -> None:
        self.seen.append(spline_input(x))
        degree = whole_number(degree, "degree")
        self.centres, self.norms, self.raw = np.zeros(degree), np.ones(degree + 1), bool(raw)

    def memorize_finish(self) -> None:
        x = np.concatenate(vars(self).pop("seen"))
        x = x[np.isfinite(x)]
        if self.raw:
            return
        if len(np.unique(x)) <= len(self.centres):
            raise LexisError("The degree must be less than the number of distinct values.")
        self.norms[0] = np.sqrt(len(x))
        before, last = np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        for k in range(len(self.centres)):
            self.centres[k] = x @ last**2
            following = (x - self.centres[k]) * last - self.norms[k] * before
            self.norms[k + 1] = np.linalg.norm(following)
            before, last = last, following / self.norms[k + 1]

    def transform(self, x: Any, *_: Any, **__: Any) -> Floats:
        x = spline_input(x)
        columns = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for k, centre in enumerate(self.centres):
            back = 0.0 if self.raw else self.norms[k]
            columns.append(((x - centre) * columns[-1] - back * columns[-2]) / self.norms[k + 1])
        return np.array(columns[2:]).T


def poly(x: Any, degree: int = 1, *, raw: bool = False) -> Floats:
    """R's orthogonal polynomials, or with `raw` the plain powers."""
    polynomials = Polynomials()
    polynomials.memorize_chunk(x, degree, raw=raw)
    polynomials.memorize_finish()
    return polynomials.transform(x)


poly.__patsy_stateful_transform__ = Polynomials  # type: ignore[attr-defined]
