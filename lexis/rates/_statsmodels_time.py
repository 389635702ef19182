"""Find the risk time in the offset of a statsmodels fit, which keeps the numbers and not their meaning."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError, listed, warn
from lexis._support.types import Floats
from lexis.formula._rows import Rows

WAY_OUT = "Fit it with glm_lexis, or wrap it in a function that returns the rate."
_NAME_IT = "Put the risk time, in the unit of your follow-up, in a column named lex_dur, and fit again with a formula."
_EXPECTED = re.compile(r"(?i)e|exp|.*expect.*|.*_exp|exp_.*")
_SAMPLE = 500


def log_time_unit(model: Any, rows: Rows | None) -> tuple[float, str]:
    """By how much the offset exceeds the log of the risk time, as in log(lex_dur / 1000), and that time's name.

    `rows` is the data of a fit with a formula. What they cannot confirm gets a warning.
    """
    offset, exposure = (getattr(model, name, None) for name in ("offset", "exposure"))
    parts = [np.asarray(part, dtype=float) for part in (offset, exposure) if part is not None]
    if not parts:
        raise LexisError("The statsmodels fit has no exposure or offset, so it predicts counts and not rates.")
    total = sum(parts, np.zeros(len(model.endog)))  # statsmodels keeps the exposure as its logarithm.
    if rows is not None and "lex_dur" in rows.frame.columns:
        return _constant(total - np.log(as_floats(rows("lex_dur"), "lex_dur"))), "lex_dur"
    stated = _constant(parts[0]) if len(parts) == 2 else 0.0
    columns = {} if rows is None else _sampled_columns(rows)
    total = total[_sample(len(total))]
    single = _matches(total, iter(columns.items()))
    if found := single or _matches(total, _differences(columns)):
        return _chosen(found)
    products = ((f"{a} * {b}", columns[a] * columns[b]) for a, b in itertools.combinations(columns, 2))
    if found := _matches(total, products):
        warn(
            f"The statsmodels fit has {next(iter(found))} for its risk time. If that is an expected number of events, "
            f"the fit gives ratios and not rates: use fit_rate with relative_to=. Otherwise: {_NAME_IT}"
        )
    elif exposure is None:
        warn(
            "Nothing shows the unit of the statsmodels fit's offset, which is taken as the log of the risk time. If "
            "it was log(time / 1000) or the log of an expected number, the rates are wrong. Fit again with "
            "exposure=, the risk time in the unit of your follow-up, and no offset."
        )
    return stated, ""


def _constant(excess: Floats) -> float:
    if not np.ptp(excess) < 1e-8:
        raise LexisError(
            "The offset of the statsmodels fit is not the log of the risk time, so its rate is unknown for new "
            f"persons. Use exposure=lex_dur, or offset=log(lex_dur). {WAY_OUT}"
        )
    return float(excess.flat[0])


def _sample(size: int) -> Any:
    return np.linspace(0, size - 1, min(size, _SAMPLE)).astype(np.intp)


def _sampled_columns(rows: Rows) -> dict[str, Floats]:
    some = rows.subset(_sample(len(rows)))
    names = [name for name, dtype in rows.frame.dtypes.items() if dtype.kind in "fiu"]
    return {str(name): as_floats(some(name), str(name)) for name in names}


def _differences(columns: dict[str, Floats]) -> Iterator[tuple[str, Floats]]:
    return ((f"{a} - {b}", columns[a] - columns[b]) for a, b in itertools.permutations(columns, 2))


def _matches(total: Floats, candidates: Iterator[tuple[str, Floats]]) -> dict[str, float]:
    """Those whose log is `total` less a constant, with that constant. One without variation must fit exactly."""
    found = {}
    for name, values in candidates:
        if not values.min() > 0:
            continue
        excess = total - np.log(values)
        if np.ptp(excess) < 1e-6 and (np.ptp(total) > 1e-6 or abs(excess[0]) < 1e-8):
            found[name] = float(excess.mean())
    return found


def _chosen(found: dict[str, float]) -> tuple[float, str]:
    """A power of ten only sets how rates are shown. Any other factor may as well turn days into years."""
    name = "risk_time" if "risk_time" in found else min(found, key=lambda name: abs(found[name]))
    excess = found[name]
    decades = excess / np.log(10)
    if _EXPECTED.fullmatch(name):
        doubt = "which may be an expected number of events, and then the fit gives ratios and not rates"
    elif name != "risk_time" and np.ptp(list(found.values())) > 1e-6:
        doubt = f"but it may as well be {listed(other for other in found if abs(found[other] - excess) > 1e-6)}"
    elif abs(decades - round(decades)) > 1e-6:
        doubt = f"although the fit divided it by {np.exp(-excess):.6g}, perhaps to change its unit"
    else:
        return excess, name
    warn(f"The risk time of the statsmodels fit is taken to be {name!r}, {doubt}. {_NAME_IT}")
    return excess, name
