"""A parametric lifelines model as a rate, through its own hazard function."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.errors import LexisError, unknown
from lexis._support.types import Floats
from lexis.rates._interface import BaseRate


class Parametric(BaseRate):
    """`model` is a copy of the fitter with no more than its hazard reads.

    The fitter itself holds every person's times, and its next `fit` overwrites it.
    """

    def __init__(self, fitter: Any, time_scale: str) -> None:
        if getattr(fitter, "strata", None) is not None:
            raise LexisError("A parametric lifelines model with strata is not supported. Fit each stratum by itself.")
        self.time_scale = time_scale
        covariates: list[str] = []
        self.levels: dict[str, list[Any]] = {}
        for mapping in fitter.regressors.mappings.values() if hasattr(fitter, "regressors") else ():
            covariates += mapping if isinstance(mapping, list) else sorted(mapping.required_variables)
            for term, (_, state) in getattr(mapping, "encoder_state", {}).items():
                if "categories" in state:
                    self.levels[term.removeprefix("C(").split(",")[0].removesuffix(")")] = list(state["categories"])
        self.fixed_columns = tuple(dict.fromkeys(name for name in covariates if name != "Intercept"))
        self.columns = self.required = tuple(dict.fromkeys([time_scale, *self.fixed_columns]))
        rows = self._usual_rows(fitter)
        self.model = _without_data(fitter, rows)
        if hasattr(fitter, "regressors"):
            _require_row_by_row(fitter, rows)

    def rate(self, frame: pd.DataFrame) -> Floats:
        require_columns(frame, self.required)
        for name, levels in self.levels.items():  # lifelines would take an unseen level for the reference.
            for level in frame[name].unique() if name in frame.columns else ():
                if level not in levels:
                    raise unknown("level", level, levels, f"of {name} in the fit")
        return _hazard(self.model, as_floats(frame[self.time_scale], self.time_scale), frame)

    def _usual_rows(self, fitter: Any) -> pd.DataFrame:
        """Made-up rows near the middle of the fit's data, where its formula is sure to be defined."""
        size, middle = 12, getattr(fitter, "_central_values", {})
        steps = np.random.default_rng(0).permutation(size) / size
        for spread in (1e-3, -1e-3, 0):  # The middle may be a spline's boundary.
            columns: dict[str, Any] = {}
            for name in self.fixed_columns:
                value = middle[name].iloc[0] if name in middle else 1.0
                if name in self.levels:
                    columns[name] = pd.Categorical.from_codes(
                        np.arange(size) % len(self.levels[name]), self.levels[name]
                    )
                elif isinstance(value, float | np.floating):
                    columns[name] = value + spread * (abs(float(value)) or 1) * steps
                else:
                    columns[name] = [value] * size
            rows = pd.DataFrame(columns, index=range(size))
            with suppress(Exception):
                if not columns or len(_design(fitter, rows).dropna()) == size:
                    break
        return rows

    def __repr__(self) -> str:
        return f"lifelines {type(self.model).__name__} on {self.time_scale}"


def _design(model: Any, frame: pd.DataFrame) -> pd.DataFrame:
    return model.regressors.transform_df(frame.reset_index(drop=True))


def _hazard(model: Any, times: Floats, frame: pd.DataFrame) -> Floats:
    from lifelines.utils import DataframeSlicer

    if not hasattr(model, "regressors"):
        return np.asarray(model._hazard(model._fitted_parameters_, times), dtype=float) * np.ones(len(times))
    params = {name: model.params_.loc[name].to_numpy() for name in model._fitted_parameter_names}
    return np.asarray(model._hazard(params, times, DataframeSlicer(_design(model, frame))), dtype=float).reshape(-1)


def _without_data(fitter: Any, rows: pd.DataFrame) -> Any:
    """Users write fitters of their own, so what a hazard reads is found by watching it."""
    read = {"_fitted_parameter_names"}

    def noting(self: Any, name: str) -> Any:
        read.add(name)
        return object.__getattribute__(self, name)

    watched: Any = object.__new__(type("Watched", (type(fitter),), {"__getattribute__": noting}))
    vars(watched).update(vars(fitter))
    with np.errstate(all="ignore"):
        _hazard(watched, np.geomspace(1e-3, 1e4, len(rows)), rows)
    bare = object.__new__(type(fitter))
    for name, value in vars(fitter).items():
        if name in read or isinstance(value, str | int | float | None):
            vars(bare)[name] = value if name == "regressors" else copy.deepcopy(value)  # A new fit makes new ones.
    return bare


def _require_row_by_row(fitter: Any, rows: pd.DataFrame) -> None:
    whole = _design(fitter, rows)
    for part in (slice(1), slice(-1, None), slice(3, 9)):
        alone, among = _design(fitter, rows.iloc[part]).to_numpy(), whole.to_numpy()[part]
        same = np.isclose(alone, among, 1e-12, 1e-12).all(axis=0) if alone.shape == among.shape else np.array([False])
        if not same.all():
            term = whole.columns[np.argmin(same)][-1] if len(same) > 1 else "a term"
            raise LexisError(
                f"In the lifelines formula, the value of {term} in one row depends on the other rows, so its rates "
                "would be wrong. Use center() or scale(), or compute it as a column first."
            )
