"""Another library's design, learnt again as an own one, so that its fit compiles and pickles as ours do."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lexis._support.types import Floats
from lexis.fit._linear_algebra import find_rank, triangle_of
from lexis.fit._result import Estimates
from lexis.formula._design import Design
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows


def relearn(
    formula: str, rows: Rows, variables: Mapping[str, Any], matrix: Floats, params: Floats, covariance: Floats
) -> tuple[Design, Estimates] | None:
    """The design and estimates that give `matrix @ params` in these rows, or None if there are none."""
    learnt = learn_design(formula, rows, variables)
    design, width = learnt.design, len(learnt.design.names)
    if not learnt.complete.all() or design.offsets:
        return None
    root = triangle_of(np.column_stack([design.matrix(chunk)[0], matrix[part]]) for part, chunk in rows.chunks(2**15))
    rank = find_rank(root[:, :width])
    to_own = np.zeros((width, len(params)))
    to_own[rank.kept] = np.linalg.lstsq(root[:, :width][:, rank.kept], root[:, width:], rcond=None)[0]
    if np.abs(design.linear_predictor(rows, to_own @ params) - matrix @ params).max() > 1e-6:
        return None
    return design, Estimates(to_own @ params, to_own @ covariance @ to_own.T, rank.kept, rank.null_space, True)
