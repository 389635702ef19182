"""The names that a formula knows without an import: patsy's, and the R functions that ports need."""

from __future__ import annotations

import builtins
import functools
import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import calling_frame
from lexis.followup._scales import TOLERANCE
from lexis.formula._r_terms import cut, poly
from lexis.formula._splines import Ns, ns, nsk


@dataclass(frozen=True)
class Coded:
    """What `C()` returns: values to treat as categories, and how to code them."""

    values: Any
    contrast: Any = None
    levels: Any = None
    reduced: bool = False
    reference: Any = None


def C(values: Any, contrast: Any = None, levels: Any = None) -> Coded:
    if isinstance(values, Coded):
        return replace(values, contrast=contrast, levels=values.levels if levels is None else levels)
    return Coded(values, contrast, levels)


def factor(values: Any, levels: Any = None) -> Coded:
    return C(values, None, levels)


def relevel(values: Any, ref: Any = None) -> Coded:
    """Categories with the level `ref` first, and so as the reference."""
    return replace(values if isinstance(values, Coded) else Coded(values), reference=ref)


def reduced(values: Any) -> Any:
    """Code categories against their reference level even where R's rule would give each level a column."""
    if isinstance(values, Coded):
        return replace(values, reduced=True)
    return values if values.dtype.kind in "fiu" else Coded(values, reduced=True)


def band(values: Any, breaks: Any) -> Any:
    """The last break at or below each value, which makes a step function of what is computed from it."""
    edges, times = np.asarray(breaks, dtype=float), np.asarray(values, dtype=float)
    found = edges[np.maximum(np.searchsorted(edges, times + TOLERANCE, side="right") - 1, 0)]
    return np.where(np.isnan(times), np.nan, found)


def identity(values: Any) -> Any:
    return values


def concatenate(*values: Any) -> Any:
    return np.concatenate([np.atleast_1d(value) for value in values])


def ifelse(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)


def log(values: Any, base: float = math.e) -> Any:
    return np.log(values) / np.log(base)


def pmin(*values: Any) -> Any:
    return functools.reduce(np.minimum, values)


def pmax(*values: Any) -> Any:
    return functools.reduce(np.maximum, values)


_STRUCTURAL = ("C", "I", "offset", "reduced", "band")
OWN: dict[str, Any] = {
    "C": C,
    "I": identity,
    "factor": factor,
    "reduced": reduced,
    "relevel": relevel,
    "cut": cut,
    "Inf": np.inf,
    "band": band,
    "offset": identity,
    "c": concatenate,
    "ifelse": ifelse,
    "log": log,
    "pmin": pmin,
    "pmax": pmax,
    "TRUE": True,
    "FALSE": False,
    "np": np,
    "pd": pd,
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt", "floor")},
}


@functools.cache
def standard_names() -> dict[str, Any]:
    """Everything that needs no import."""
    import patsy.builtins

    from_patsy = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return from_patsy | OWN | {"Ns": Ns, "ns": ns, "nsk": nsk, "poly": poly}


def look_up(name: str, variables: Mapping[str, Any], called: bool) -> Any:
    """The caller's variable of that name, or else the standard one. Raises KeyError without either."""
    standard = standard_names()
    # A number named `s` or `c` must not hide s() or c(), and nothing hides the functions that shape a term.
    if name in variables and not (called and (name in _STRUCTURAL or not callable(variables[name]))):
        return variables[name]
    return standard[name] if name in standard else vars(builtins)[name]


def caller_variables() -> Mapping[str, Any]:
    """The variables that the user's calling line can see."""
    frame = calling_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
