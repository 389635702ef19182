"""Another library's fit as an own one: its design learnt again, its identity, and what its columns were."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.types import Floats, Integers
from lexis.fit._linear_algebra import find_rank, triangle_of
from lexis.fit._provenance import Provenance
from lexis.fit._result import Estimates
from lexis.fit._tracing import trace_columns
from lexis.followup._scales import RESERVED, Scale
from lexis.formula._design import Design
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_IDENTITIES: WeakKeyDictionary[Any, tuple[Any, str]] = WeakKeyDictionary()


def identity_of(foreign: Any, params: Any) -> str:
    """The same for each conversion of one fit. A fitter that was fitted again has another `params` object."""
    if foreign not in _IDENTITIES or _IDENTITIES[foreign][0] is not params:
        _IDENTITIES[foreign] = params, uuid.uuid4().hex
    return _IDENTITIES[foreign][1]


def relearn(
    formula: str,
    rows: Rows,
    variables: Mapping[str, Any],
    matrix: Floats,
    params: Floats,
    covariance: Floats,
    learn_on_all: bool = False,
) -> tuple[Design, Estimates] | None:
    """The design and estimates that give `matrix @ params` in these rows, or None if there are none.

    With `learn_on_all`, knots and the like come from the whole frame, as patsy takes them before it drops rows.
    """
    learnt = learn_design(formula, Rows(rows.frame) if learn_on_all else rows, variables)
    design, width = learnt.design, len(learnt.design.names)
    if not (learnt.complete[rows.positions] if learn_on_all else learnt.complete).all() or design.offsets:
        return None
    root = triangle_of(np.column_stack([design.matrix(chunk)[0], matrix[part]]) for part, chunk in rows.chunks(2**15))
    rank = find_rank(root[:, :width])
    to_own = np.zeros((width, len(params)))
    to_own[rank.kept] = np.linalg.lstsq(root[:, :width][:, rank.kept], root[:, width:], rcond=None)[0]
    if not np.abs(design.linear_predictor(rows, to_own @ params) - matrix @ params).max() <= 1e-6:
        return None
    return design, Estimates(to_own @ params, to_own @ covariance @ to_own.T, rank.kept, rank.null_space, True)


def trace_plain(
    frame: pd.DataFrame,
    rows: Integers,
    columns: Sequence[str],
    ids: pd.Series,
    duration: Floats,
    own_scale: tuple[str, Floats] | None = None,
) -> Provenance:
    """The provenance of a fit to records that are no `Lexis`, with a Cox model's scale and entry times if it is one.

    A column counts as a time scale if it advances by `duration` from each of a person's records to the next.
    """
    person = pd.factorize(ids)[0]
    rows = rows[(person[rows] >= 0) & (duration[rows] > 0)]
    order = rows[np.lexsort((rows if own_scale is None else own_scale[1][rows], person[rows]))]
    follows = np.flatnonzero(person[order][1:] == person[order][:-1])
    if not len(follows):
        return Provenance(fixed=tuple(columns))
    follows = follows[:: len(follows) // 2000 + 1]
    earlier, later = order[follows], order[follows + 1]
    scales = dict([own_scale] if own_scale else [])
    for name, values in frame.items():
        if values.dtype.kind in "fiu" and name not in (*RESERVED, *scales):
            change = as_floats(values.take(later), str(name)) - as_floats(values.take(earlier), str(name))
            known = ~np.isnan(change)
            if known.sum() >= 3 and np.isclose(change, duration[earlier], 1e-4, 0)[known].mean() >= 0.9:
                scales[name] = as_floats(values, str(name))
    scales = dict(sorted(scales.items(), key=lambda scale: np.isnan(scale[1]).any()))
    if not scales or np.isnan(next(iter(scales.values()))).any():
        return Provenance()
    unknown = pd.Categorical.from_codes(np.zeros(len(frame), np.int8), [""])
    records = {"lex_Cst": unknown} | {name: frame[name].array for name in columns} | scales
    records |= {"lex_id": ids.array, "lex_dur": np.where(duration > 0, duration, 0), "lex_Xst": records["lex_Cst"]}
    L = Lexis._adopt(pd.DataFrame(records).astype(dict.fromkeys(RESERVED[2:], "category")), tuple(map(Scale, scales)))
    traced = trace_columns(L, rows, columns, time_scale=own_scale[0] if own_scale else None)
    return replace(traced, states=(), at_risk=())
