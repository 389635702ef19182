"""A parametric lifelines fit as its family, coefficients and design."""

from __future__ import annotations

import importlib
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, require_columns
from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.formula._design import Design, Part, Term
from lexis.formula._expression import learn_expression
from lexis.formula._factor import Factor
from lexis.formula._rows import Rows
from lexis.io.store._designs import Fields, design_fields, design_from, floats, require
from lexis.rates._interface import BaseRate

# The fitters that can be stored, to the argument and attribute that holds their knots.
_FITTERS = {
    **dict.fromkeys(("LogNormalFitter", "LogLogisticFitter", "GeneralizedGammaFitter")),
    **dict.fromkeys(("WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter")),
    "GeneralizedGammaRegressionFitter": None,
    "SplineFitter": "knot_locations",
    "PiecewiseExponentialRegressionFitter": "breakpoints",
    "ParametricSplinePHFitter": "knots",
    "ParametricPiecewiseBaselinePHFitter": "breakpoints",
}


@dataclass(eq=False)
class StoredLifelines(BaseRate):
    """The fitter's own hazard function. `designs` is empty for a model without covariates."""

    fitter: str
    time_scale: str
    knots: Floats | None
    coefficients: dict[str, Floats]
    designs: dict[str, Design]

    def __post_init__(self) -> None:
        covariates = [name for design in self.designs.values() for name in design.columns]
        self.fixed_columns, self.was_estimated = tuple(dict.fromkeys(covariates)), True
        self.columns = self.required = tuple(dict.fromkeys([self.time_scale, *covariates]))

    def rate(self, frame: pd.DataFrame) -> Floats:
        from lifelines.utils import DataframeSlicer

        require_columns(frame, self.required)
        model, times = self._unfitted(), as_floats(frame[self.time_scale], self.time_scale)
        if not self.designs:
            hazard = model._hazard(np.concatenate(list(self.coefficients.values())), times)
            return np.asarray(hazard, dtype=float) * np.ones(len(times))
        matrices = {name: pd.DataFrame(design.matrix(Rows(frame))[0]) for name, design in self.designs.items()}
        hazard = model._hazard(self.coefficients, times, DataframeSlicer(pd.concat(matrices, axis=1)))
        return np.asarray(hazard, dtype=float).reshape(-1)

    def _unfitted(self) -> Any:
        options: dict[str, Any] = {name: self.knots} if (name := _FITTERS[self.fitter]) else {}
        if self.fitter.endswith("PHFitter"):
            options |= {"strata": None, "strata_values": None}
            options |= {"n_baseline_knots": len(self.coefficients) - 1} if name == "knots" else {}
        module = importlib.import_module("lifelines.fitters.coxph_fitter" if "strata" in options else "lifelines")
        return getattr(module, self.fitter)(**options)

    def __repr__(self) -> str:
        return f"lifelines {self.fitter} on {self.time_scale}"


def lifelines_fields(rate: Any) -> Fields:
    """Of a parametric fitter's rate, or of one that was loaded."""
    stored = rate if isinstance(rate, StoredLifelines) else _without_data(rate)
    parameters = [
        {
            "name": name,
            "coefficients": values,
            "design": design_fields(stored.designs[name]) if stored.designs else None,
        }
        for name, values in stored.coefficients.items()
    ]
    return {"fitter": stored.fitter, "time_scale": stored.time_scale, "knots": stored.knots, "parameters": parameters}


def lifelines_from(fields: Fields) -> StoredLifelines:
    """The fitter is one of a fixed list."""
    require(fields["fitter"] in _FITTERS, "the lifelines fitter and those that can be stored")
    parameters = {parameter["name"]: parameter for parameter in fields["parameters"]}
    designs = {name: design_from(p["design"]) for name, p in parameters.items() if p["design"] is not None}
    coefficients = {
        n: floats(p["coefficients"], len(designs[n].names) if designs else 1) for n, p in parameters.items()
    }
    knots = None if fields["knots"] is None else floats(fields["knots"], -1)
    return StoredLifelines(fields["fitter"], fields["time_scale"], knots, coefficients, designs)


def _without_data(rate: Any) -> StoredLifelines:
    model, name = rate.model, type(rate.model).__name__
    if name not in _FITTERS or not type(model).__module__.startswith("lifelines."):
        raise LexisError(f"The fitter {name} has no stored form. Tabulate its rate with rates.piecewise.")
    knots = np.array(getattr(model, attribute), dtype=float) if (attribute := _FITTERS[name]) else None
    probe, names = _probe(rate), model._fitted_parameter_names
    if hasattr(model, "regressors"):
        coefficients = {part: model.params_.loc[part].to_numpy() for part in names}
        designs = {part: _design(model.params_.loc[part].index.tolist(), rate.levels, probe) for part in names}
    else:
        coefficients, designs = dict(zip(names, np.array(model._fitted_parameters_)[:, None], strict=True)), {}
    stored = StoredLifelines(name, rate.time_scale, knots, coefficients, designs)
    with np.errstate(all="ignore"):
        if not np.allclose(stored.rate(probe), rate.rate(probe), rtol=1e-10, atol=0, equal_nan=True):
            raise LexisError(f"The formula of the {name} cannot be rebuilt. Compute its columns before the fit.")
    return stored


def _probe(rate: Any) -> pd.DataFrame:
    """Made-up rows with every level, on which the stored model must give the fitter's own rates."""
    rng, size = np.random.default_rng(0), 50 + 10 * max(map(len, rate.levels.values()), default=0)
    columns: dict[str, Any] = {name: np.exp(rng.uniform(-2, 5, size)) for name in rate.columns}
    for name, levels in rate.levels.items():
        columns[name] = pd.Categorical.from_codes(rng.permutation(size) % len(levels), list(levels))
    return pd.DataFrame(columns)


def _design(names: list[Any], levels: dict[str, list[Any]], probe: pd.DataFrame) -> Design:
    """A term for each column of lifelines' design, read from a name such as ``sex[T.M]:age``."""
    factors: list[Factor] = []

    def part(text: str) -> Part:
        coded = re.fullmatch(r"(?:C\()?([^\[,()]+)[^\[]*\[(?:T\.)?(.*)\]", text)
        known = tuple(levels[coded[1]]) if coded and coded[1] in levels else None
        if coded and text not in probe.columns and known is None:
            raise LexisError(f"The lifelines term {text!r} cannot be rebuilt. Compute its columns before the fit.")
        source = coded[1] if coded and known else text
        source = f"Q({source!r})" if source in probe.columns else source
        expression = learn_expression(source, probe.columns, Rows(probe), {})
        factors.append(Factor(replace(expression, text=coded[1] if coded and known else text), known))
        coding = np.array([[str(level) == coded[2]] for level in known], dtype=float) if coded and known else None
        return Part(len(factors) - 1, coding)

    terms = []
    for name in names:
        texts = [] if name == "Intercept" else [name] if name in probe.columns else re.split(r":(?![^\[]*\])", name)
        terms.append(Term(name, tuple(map(part, texts)), (name,)))
    return Design(" + ".join(names), tuple(factors), tuple(terms))
