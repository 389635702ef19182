"""Confidence intervals for coefficients and their linear functions."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats, as_frame, as_list, is_table
from lexis._support.errors import LexisError, listed, unknown, warn
from lexis._support.types import Floats
from lexis.fit._normal import INTERVAL, normal_table, standard_errors
from lexis.fit._result import Fit
from lexis.formula._rows import Rows


def ci_lin(fit: Any, contrast: Any = None, *, subset: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Linear functions of the coefficients, with ``se``, ``z``, ``p`` and a Wald interval.

    Parameters
    ----------
    fit : fitted model
        An own fit or, without prediction frames, a statsmodels result.
    contrast : matrix, frame, or list of two or four frames, optional
        A matrix has a column for each coefficient of `subset`. As a table it may name just some, in any order;
        its index labels the result. A prediction frame gives the linear predictor. Where the columns could be
        either, add ``Intercept`` to mean a matrix.
        Two frames give the first less the second, and four give (1 - 2) - (3 - 4). A frame
        of one row is repeated. Leave out of all frames the columns that cancel.
    subset : str, int or list, optional
        The coefficients whose names hold one of these texts, those at these positions, or a mask.
    alpha : float
        One less the coverage.
    """
    estimate, weights, covariance, index = linear_functions(fit, contrast, subset)
    return normal_table(estimate, standard_errors(weights, covariance, estimate), alpha, index)


def ci_exp(fit: Any, contrast: Any = None, *, subset: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Rate ratios: the ``estimate``, ``lower`` and ``upper`` of `ci_lin`, exponentiated."""
    if getattr(fit, "_link", None) in ("identity", "sqrt", "inverse", "probit"):
        raise LexisError(f"With the {fit._link} link the coefficients are no log ratios. Use ci_lin.")
    with np.errstate(over="ignore"):
        return np.exp(ci_lin(fit, contrast, subset=subset, alpha=alpha)[INTERVAL])


def refuse_whole_panel(fit: Any) -> None:
    if hasattr(fit, "_parts"):
        raise LexisError("A panel fit has a rate for each transition. Choose one, as in fit[from_state][to_state].")


def linear_functions(fit: Any, contrast: Any, subset: Any) -> tuple[Floats, Floats, Floats, Any]:
    """The estimates, their weights on the coefficients, the coefficients' covariance, and row labels."""
    if not hasattr(fit, "params") or not hasattr(fit, "cov_params"):
        raise LexisError(f"Expected a fitted model, such as that of glm_lexis, not {type(fit).__name__}.")
    params = pd.Series(fit.params)
    coefficients = np.nan_to_num(params.to_numpy(dtype=float))
    covariance = np.nan_to_num(np.asarray(fit.cov_params()))
    labels = None
    if (named := _named_matrix(fit, contrast, params.index, subset)) is not None:
        allowed = params.index[_chosen(params.index.tolist(), subset)]
        for name in named.columns.difference(allowed):
            raise unknown("coefficient", name, allowed, "for a column of contrast")
        contrast, labels = named.reindex(columns=allowed, fill_value=0).to_numpy(), named.index
    frames = contrast if isinstance(contrast, list | tuple) else [contrast]
    if frames and all(is_table(frame) or isinstance(frame, dict) for frame in frames):
        refuse_whole_panel(fit)
        if subset is not None or not isinstance(fit, Fit):
            raise LexisError("Prediction frames need an own fit, such as that of glm_lexis, and no subset.")
        weights, offset, index = _frame_contrast(fit, [as_frame(frame, "contrast") for frame in frames])
        return weights @ coefficients + offset, weights, covariance, index

    chosen = _chosen(params.index.tolist(), subset)
    weights, index = np.eye(len(params))[chosen], params.index[chosen]
    if contrast is not None:
        matrix = np.atleast_2d(as_floats(contrast, "contrast"))
        if matrix.shape[1] != len(chosen):
            raise LexisError(f"contrast has {matrix.shape[1]} columns, but there are {len(chosen)} coefficients.")
        weights, index = matrix @ weights, labels
    aliased = (weights[:, params.isna().to_numpy()] != 0).any(axis=1)
    return np.where(aliased, np.nan, weights @ coefficients), weights, covariance, index


def _named_matrix(fit: Any, contrast: Any, names: pd.Index, subset: Any) -> pd.DataFrame | None:
    """The contrast as a table, if its columns name coefficients and not columns of the data."""
    if isinstance(contrast, pd.Series):
        return contrast.to_frame(contrast.name or 0).T if contrast.index.isin(names).any() else None
    if not is_table(contrast) and not isinstance(contrast, dict):
        return None
    table = as_frame(contrast, "contrast")
    is_name = table.columns.isin(names)
    if subset is not None or not isinstance(fit, Fit):
        return table if is_name.any() else None
    given, needed = set(table.columns), set(fit._design.columns)
    if given & set(names) - needed and (is_name.all() or not needed <= given):
        return table
    # Rows with names, and too few columns for a prediction.
    is_labelled = pd.api.types.infer_dtype(table.index) == "string"
    return table if is_labelled and given and is_name.all() and not needed <= given else None


def _chosen(names: list[Any], subset: Any) -> list[int]:
    if subset is None:
        return list(range(len(names)))
    if np.asarray(subset).dtype == bool:
        if np.shape(subset) != (len(names),):
            raise LexisError(f"A mask as subset needs a value for each of the {len(names)} coefficients.")
        return np.flatnonzero(subset).tolist()
    chosen: list[int] = []
    for wanted in as_list(subset):
        found = [k for k, name in enumerate(names) if (wanted in str(name) if isinstance(wanted, str) else wanted == k)]
        if not found:
            raise unknown("coefficient like", wanted, names)
        chosen += found
    return chosen


def warn_of_loose_subset(fit: Any, subset: Any) -> None:
    """Warn where a column's name is also part of another's, as age is of stage."""
    if subset is None or not isinstance(fit, Fit):
        return
    names, wanted = fit._design.names, as_list(subset)
    columns = [text for text in wanted if isinstance(text, str) and text in fit._design.columns]
    if not columns:
        return
    whole = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, columns))})(?!\w)")
    meant = {k for k, name in enumerate(names) if whole.search(name)}
    meant.update(*(_chosen(names, other) for other in wanted if other not in columns))
    if strays := [names[k] for k in _chosen(names, columns) if k not in meant]:
        warn(f"subset also takes {listed(strays)} by part of the name. For the rest, give subset={sorted(meant)}.")


def _frame_contrast(fit: Fit, frames: list[pd.DataFrame]) -> tuple[Floats, Floats, pd.Index]:
    if len(frames) == 1:
        return fit._matrix(frames[0])
    signs = {2: (1, -1), 4: (1, -1, -1, 1)}.get(len(frames))
    longest = max(frames, key=len)
    if signs is None or any(len(frame) not in (1, len(longest)) for frame in frames):
        raise LexisError("Give two or four prediction frames, each of the same length or of one row.")
    given = {name for frame in frames for name in frame.columns}
    if absent := [name for name in fit._design.columns if name not in given]:
        for name in given - set(fit._design.columns):  # Perhaps the absent column, misspelt.
            values = [frame[name].to_numpy(dtype=object) for frame in frames if name in frame.columns]
            if any((own != values[0]).any() for own in values):
                raise unknown("column", name, absent, "in the model, yet it differs between the frames")
    parts = [fit._design.partial_matrix(Rows(frame), given) for frame in frames]
    weights: Any = sum(sign * matrix for sign, (matrix, _) in zip(signs, parts, strict=True))
    offset: Any = sum(sign * offset for sign, (_, offset) in zip(signs, parts, strict=True))
    fit._estimates.warn_unless_estimable(weights)
    return weights, offset, longest.index
