"""Conditional logistic regression for matched sets."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, as_list, require_columns
from lexis._support.errors import LexisError, counted, listed, warn
from lexis._support.memory import require_memory
from lexis._support.parallel import stop_if_abandoned
from lexis._support.types import Booleans, Floats, Integers
from lexis.fit._events import Transition
from lexis.fit._newton import Local
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.fit.cox._solve import maximum
from lexis.formula._design import Design
from lexis.formula._functions import caller_variables
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.frame._groups import find_groups

# The multiplications in one call of the kernel, so that Ctrl-C is seen.
_WORK = 2**28


class ConditionalFit(Fit):
    """A fit of `clogit`. Its coefficients are log odds ratios, or log rate ratios for controls drawn from risk sets."""

    _ties, _robust = "exact", False

    def __init__(
        self, design: Design, estimates: Estimates, transitions: tuple[Transition, ...], goodness: Goodness, sets: int
    ) -> None:
        super().__init__(design, estimates, transitions, goodness)
        self._sets = sets

    def _heading(self) -> list[str]:
        cases = counted(int(self._goodness.events), "case")
        return [
            self._title("Conditional logistic model"),
            f"{cases} among {counted(self.nobs, 'row')} in {counted(self._sets, 'set')}; "
            f"log likelihood {self.llf:,.2f}",
        ]


def clogit(data: Any, formula: str, *, strata: Any = None) -> ConditionalFit:
    """Fit a conditional logistic model to matched sets by the exact likelihood, as R's ``clogit`` does.

    Parameters
    ----------
    data : table
        Such as `Lexis.sample_controls` gives.
    formula : str
        Such as ``"case ~ x"``. The left-hand side names a column of 0 and 1; by default it is ``case``.
    strata : column name or list, optional
        What the sets are known by; by default the column ``set``. As in R, ``strata(...)`` in the formula does too.

    Examples
    --------
    >>> pairs = {"set": [1, 1, 2, 2, 3, 3], "case": [1, 0] * 3, "smoker": [1, 0, 1, 0, 0, 1]}
    >>> lx.ci_exp(lx.clogit(pairs, "case ~ smoker"))["estimate"].round(3).tolist()
    [2.0]
    """
    frame = as_frame(data, "data")
    response, formula, strata = _read_formula(formula, as_list(strata))
    require_columns(frame, [response], "for the cases; name it to the left of ~")
    require_columns(frame, strata, "for the sets; give strata=")
    flags = as_floats(frame[response], f"The column {response!r}")
    if (faulty := ~np.isin(flags, (0, 1)) & ~np.isnan(flags)).any():
        raise LexisError(
            f"{response!r} must be 1 for a case and 0 for a control, not {listed(pd.unique(flags[faulty]))}."
        )
    rows = np.flatnonzero(~np.isnan(flags) & frame[strata].notna().all(axis=1).to_numpy())
    if not len(rows):
        raise LexisError(f"No row has a value of {listed([response, *strata])}.")
    learnt = learn_design(formula, Rows(frame, rows), caller_variables(), own_constant=False)
    missing = [*([response, *strata] if len(rows) < len(frame) else []), *learnt.incomplete_factors]
    if len(rows := rows[learnt.complete]) < len(frame):
        warn(f"Dropped {counted(len(frame) - len(rows), 'row')}, where {' or '.join(map(str, missing))} is missing.")
    sets, is_case = find_groups(frame, strata).codes[rows], flags[rows] == 1
    sizes, cases = np.bincount(sets), np.bincount(sets, is_case)
    used = np.flatnonzero(((cases > 0) & (cases < sizes))[sets])
    if not len(used):
        raise LexisError(f"No set of {listed(strata)} has both a case and a control.")
    used, design = used[np.argsort(sets[used], kind="stable")], learnt.design
    require_memory(24 * len(used) * len(design.names), f"The design of {len(used):,} rows", "Draw fewer controls.")
    likelihood = _Sets(*design.matrix(Rows(frame, rows[used])), sets[used], is_case[used])
    estimates, llf = maximum(likelihood, design.names, float(is_case.sum()), f"{response} within sets")
    goodness = Goodness(len(rows), float(is_case.sum()), llf, -2 * llf, int(estimates.kept.sum()))
    return ConditionalFit(design, estimates, (), goodness, int(np.count_nonzero(sizes)))


def _read_formula(formula: str, strata: list[Any]) -> tuple[str, str, list[Any]]:
    if not isinstance(formula, str):
        raise LexisError(f"The formula must be text such as 'case ~ x', not {formula!r}.")
    response, terms = formula.split("~", 1) if "~" in formula else ("", formula)
    special = r"(?:^|\+)\s*strata\(([^()]*)\)\s*(?=\+|$)"
    named = [name.strip() for found in re.findall(special, terms) for name in found.split(",")]
    terms = re.sub(special, "", terms).strip().removeprefix("+").strip()
    return response.strip() or "case", terms or "1", list(dict.fromkeys([*strata, *named])) or ["set"]


class _Sets:
    """The likelihood of rows that are sorted by set."""

    def __init__(self, x: Floats, offset: Floats, sets: Integers, is_case: Booleans) -> None:
        first = np.flatnonzero(np.append(True, np.diff(sets) != 0))
        self.first_rows, self.cases = np.append(first, len(sets)), np.add.reduceat(is_case.astype(np.int64), first)
        # Less the set's first row, a column that is matched on is exactly 0.
        self.x = np.ascontiguousarray(x - x[first].repeat(np.diff(self.first_rows), axis=0))
        self.offset, self.observed, self.squares = offset, is_case.astype(float), np.square(self.x).sum(axis=0)
        work = np.cumsum(np.diff(self.first_rows) * self.cases) * (x.shape[1] + 3) ** 2 // _WORK
        self.parts = np.append(np.flatnonzero(np.diff(work, prepend=-1)), len(first))

    def __call__(self, coefficients: Floats) -> tuple[Local, Floats]:
        from lexis.fit.cox._clogit_kernel import add_sets

        eta, width = self.x @ coefficients + self.offset, len(coefficients)
        value, means, information = float(eta @ self.observed), np.zeros(width), np.zeros((width, width))
        for low, high in zip(self.parts[:-1], self.parts[1:], strict=True):
            stop_if_abandoned()
            value -= add_sets(self.x, eta, self.first_rows[low : high + 1], self.cases[low:high], means, information)
        return Local(
            value if np.isfinite(value) else -np.inf, self.observed @ self.x - means, information
        ), self.squares
