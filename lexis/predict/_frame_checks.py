"""Warn where a prediction frame reads a fit's columns otherwise than the fit's data did."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import listed, warn
from lexis._support.types import Floats
from lexis.fit._events import describe
from lexis.fit._result import Fit
from lexis.formula._substitute import substituted
from lexis.rates._draws import fits_in
from lexis.rates._interface import BaseRate
from lexis.simulate._clocks import with_design
from lexis.simulate._coarseness import NOTABLE_SHIFT, risks_of

# The points in each interval of the frame at which the steps of split records are read.
_POINTS = 7


def warn_of_misread_fits(rates: Mapping[Any, BaseRate], frame: pd.DataFrame, times: Floats) -> None:
    """`frame` follows one person through `times`, and `rates` has the rate of each cause."""
    for cause, rate in rates.items():
        for fit in fits_in(rate):
            for fault in _faults(fit, frame, times):
                warn(f"The fit for {cause} {fault}")
            is_bare = id(getattr(rate, "fit", None)) == id(fit)
            targets = {target for _, target in fit.transitions}
            if is_bare and cause not in targets and not targets.isdisjoint(rates):
                warn(f"The rate of {cause} was fitted to {describe(fit.transitions)}. Check that each is in its place.")
    _warn_of_coarse_records(rates, frame, times)


def _faults(fit: Fit, frame: pd.DataFrame, times: Floats) -> Iterator[str]:
    known = fit._provenance
    for name in fit._design.columns:
        if name == "lex_dur":
            yield "reads lex_dur, the length of a record, which no person has. Leave it out of the formula."
            continue
        if name not in frame.columns:
            continue
        slope = known.clocks[name].slope if name in known.clocks else None
        speed = known.speeds.get(name, 1.0 if name in known.running else slope)
        if speed is None or frame[name].dtype.kind not in "fiu":
            continue
        moved = np.diff(frame[name].to_numpy(dtype=float, na_value=np.nan))
        if np.nansum(np.abs(moved - speed * np.diff(times))) > 0.01 * abs(speed) * np.ptp(times):
            pace = np.nansum(moved) / np.ptp(times)
            yield (
                f"reads {name!r}, which moved by {speed:g} in a unit of time in the data, and moves by {pace:.3g} in "
                "newdata. Let it advance from row to row, or use predict_states."
            )


def _warn_of_coarse_records(rates: Mapping[Any, BaseRate], frame: pd.DataFrame, times: Floats) -> None:
    """Compare the risks with those from the steps that the fits saw, where they read scales at records' starts."""
    stepped = {cause: [fit for fit in fits_in(rate) if _read_at_starts(fit)] for cause, rate in rates.items()}
    if not any(stepped.values()):
        return
    widths = np.diff(times).repeat(_POINTS) / _POINTS
    ahead = widths * (np.tile(np.arange(_POINTS), len(times) - 1) + 0.5)
    fine = frame.iloc[np.arange(len(times) - 1).repeat(_POINTS)].reset_index(drop=True)
    elapsed = (times[:-1] - times[0]).repeat(_POINTS) + ahead
    fits = [fit for own in stepped.values() for fit in own]
    fine = fine.assign(**{name: fine[name] + ahead for fit in fits for name in _read_at_starts(fit) if name in fine})
    with np.errstate(all="ignore"):
        running = np.array([rate.rate(fine) for rate in rates.values()])
        for k, (cause, rate) in enumerate(rates.items()):
            if not stepped[cause]:
                continue
            as_fitted, lagged = running.copy(), fine.copy()
            as_fitted[k] = rate.redrawn(partial(_lagged, lagged, elapsed)).rate(lagged)
            risks = [risks_of(np.nan_to_num(own * widths, posinf=1e3)[:, None]) for own in (running, as_fitted)]
            if (shift := np.abs(risks[0] - risks[1]).max()) > NOTABLE_SHIFT:
                fit = stepped[cause][0]
                warn(
                    f"The fit for {cause} read {listed(_read_at_starts(fit))} at the starts of records about "
                    f"{fit._provenance.record_length:g} long, and here time runs on within them. That shifts a risk by "
                    f"about {shift:.2g}. Use fit_rate, or split more finely."
                )


def _read_at_starts(fit: Fit) -> list[str]:
    known, columns = fit._provenance, fit._design.columns
    if not known.record_length or known.speeds or "lex_dur" in columns:
        return []
    return [name for name in known.running if name in columns]


def _lagged(frame: pd.DataFrame, elapsed: Floats, fit: Fit) -> Fit:
    """The fit, reading new columns of the frame that hold its scales at the start of each record."""
    known, design = fit._provenance, fit._design
    if not _read_at_starts(fit):
        return fit
    lags = [
        frame[scale.name] - np.array(scale.breaks)[np.maximum(np.searchsorted(scale.breaks, frame[scale.name]) - 1, 0)]
        for scale in known.scales
        if scale.breaks and scale.name in frame.columns
    ]
    lag = np.minimum(np.min(lags, axis=0).clip(0), elapsed) if lags else elapsed % known.record_length
    for name in _read_at_starts(fit):
        start = f"{name} at start {id(fit)}"
        frame[start] = frame[name] - lag + 1e-6
        design = substituted(design, name, {start: 1.0})
    return with_design(fit, design)
