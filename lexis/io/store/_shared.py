"""The stored form of what every fit has."""

from typing import Any

import pandas as pd

from lexis._support.errors import LexisError
from lexis.fit._result import Estimates, Fit, Goodness
from lexis.formula._design import Design
from lexis.io.store._designs import Fields, design_fields, design_from, floats


def shared_fields(fit: Fit) -> Fields:
    estimates, goodness = fit._estimates, fit._goodness
    _refuse_values_by_row(fit._design, goodness.nobs)
    return {
        "design": design_fields(fit._design),
        "transitions": [list(pair) for pair in fit._transitions],
        "coefficients": estimates.coefficients,
        "covariance": estimates.covariance,
        "estimated": estimates.kept,
        "null_space": estimates.null_space,
        "converged": estimates.converged,
        "rows": goodness.nobs,
        "events": goodness.events,
        "log_likelihood": goodness.llf,
        "deviance": goodness.deviance,
        "parameters": goodness.df_model,
    }


def shared_from(fields: Fields) -> tuple[Design, Estimates, tuple[Any, ...], Goodness]:
    design = design_from(fields["design"])
    width = len(design.names)
    estimates = Estimates(
        floats(fields["coefficients"], width),
        floats(fields["covariance"], width, width),
        floats(fields["estimated"], width).astype(bool),
        floats(fields["null_space"], width, -1),
        bool(fields["converged"]),
    )
    goodness = Goodness(*(fields[name] for name in ("rows", "events", "log_likelihood", "deviance", "parameters")))
    return design, estimates, tuple((origin, target) for origin, target in fields["transitions"]), goodness


def _refuse_values_by_row(design: Design, rows: int) -> None:
    for expression in (factor.expression for factor in design.factors):
        if rows > 20 and any(pd.api.types.is_list_like(v) and len(v) == rows for v in expression.values.values()):
            raise LexisError(
                f"The term {expression.text!r} holds a value for each row. Make that a column of the data."
            )
