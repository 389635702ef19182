"""From visits and formulas to a fit for each transition, with one covariance for all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.errors import LexisError, listed, warn
from lexis._support.parallel import progress_bar
from lexis._support.types import Floats
from lexis.fit._linear_algebra import Rank, find_rank, triangle_of
from lexis.fit._provenance import Provenance
from lexis.fit._result import Estimates, Goodness, Joint
from lexis.fit._tracing import trace_columns
from lexis.fit.panel._block import Block, Intervals
from lexis.fit.panel._predictors import Predictors, advanced, breaks_in, pieces
from lexis.fit.panel._problem import PanelProblem, free_directions
from lexis.fit.panel._unidentified import warn_of_unidentified
from lexis.fit.panel._visits import Visits
from lexis.fit.poisson._glm import PoissonFit
from lexis.followup._records import state_column
from lexis.followup._scales import TOLERANCE, unit_of
from lexis.formula._design import Design
from lexis.formula._learn import learn_design
from lexis.formula._rows import Rows
from lexis.frame._lexis import Lexis

_INTERVALS_IN_A_BLOCK = 8192


class PanelRate(PoissonFit):
    """One transition of a panel model. Its `llf` and the like are those of the whole model."""

    def _heading(self) -> list[str]:
        return [self._title("Panel model's rate")]


def estimate(
    visits: Visits,
    formulas: Sequence[str],
    variables: Mapping[str, Any],
    robust: bool,
    n_jobs: int | None,
    executor: Any,
    progress: bool | None,
) -> list[PanelRate]:
    """The fit of each of the scheme's moves."""
    from scipy.linalg import block_diag

    scheme, distinct = visits.scheme, list(dict.fromkeys(formulas))
    visits, designs, sample = _learn(visits, distinct, variables)
    visits.require_possible()
    visits.warn_of_clocks_that_stand(dict.fromkeys(name for design in designs for name in design.columns))
    matrices = [design.matrix(Rows(sample)) for design in designs]
    ranks = [find_rank(triangle_of([matrix])) for matrix, _ in matrices]
    bases = tuple(rank.basis(np.sqrt(len(sample))) for rank in ranks)
    scales, design_of = tuple(scale.name for scale in scheme.scales), tuple(map(distinct.index, formulas))
    predictors = Predictors(designs, bases, design_of, scales, breaks_in(designs, visits))
    # The columns of each basis are orthonormal, so a projection is a mean of products.
    level = [(matrix @ basis).mean(axis=0) for (matrix, _), basis in zip(matrices, bases, strict=True)]
    shift = [offset @ matrix @ basis / len(sample) for (matrix, offset), basis in zip(matrices, bases, strict=True)]
    start = np.concatenate([level[k] * rate - shift[k] for k, rate in zip(design_of, _crude(visits), strict=True)])
    del matrices, sample

    unit = float(visits.weight[visits.starts].mean())
    if not unit > 0:
        raise LexisError("All weights are 0.")
    with progress_bar(progress, None, "passes") as bar:
        blocks = make_blocks(replace(visits, weight=visits.weight / unit), predictors)
        problem = PanelProblem(blocks, n_jobs, executor, bar.update)
        optimum = problem.solve(start)
        covariance = optimum.covariance / unit
        if robust:
            covariance = optimum.covariance @ sum(problem.each("score_products", optimum.point, True))
            covariance = covariance @ optimum.covariance

    names = [
        f"{a} -> {b}: {name}" for (a, b), k in zip(scheme.moves, design_of, strict=True) for name in designs[k].names
    ]
    basis, kept = block_diag(*(bases[k] for k in design_of)), np.concatenate([ranks[k].kept for k in design_of])
    sizes = np.concatenate([_column_sizes(ranks[k], bases[k]) for k in design_of])
    if not kept.all():
        aliased = listed(np.array(names)[~kept])
        warn(f"The design is singular: earlier terms determine {aliased}, which cannot be estimated and get NaN.")
    free = free_directions(optimum)
    if not (identified := not free.size):
        warn_of_unidentified(visits, predictors, optimum.point, free, basis * sizes[:, None], names)
    whole = Estimates(basis @ optimum.point, basis @ covariance @ basis.T, kept, np.zeros((len(kept), 0)), identified)
    llf, starts = optimum.local.value * unit, visits.starts
    changes = float((visits.code[starts] != visits.code[starts + 1]).sum())
    goodness, known = Goodness(len(starts), changes, llf, -2 * llf, int(kept.sum())), _provenance(visits, designs)

    fits, first = list[PanelRate](), 0
    for move, k in zip(scheme.moves, design_of, strict=True):
        own = slice(first, first + len(designs[k].names))
        part = Estimates(
            whole.coefficients[own], whole.covariance[own, own], kept[own], ranks[k].null_space, identified
        )
        fits.append(fit := PanelRate(designs[k], part, (move,), goodness, "log", 1.0))
        fit._joint, fit._identity, first = Joint(whole, first), fits[0]._identity, own.stop
        fit._provenance = replace(known, at_risk=move[:1])
    return fits


def _learn(
    visits: Visits, formulas: list[str], variables: Mapping[str, Any]
) -> tuple[Visits, tuple[Design, ...], pd.DataFrame]:
    """The visits with all covariates, the designs, and rows that sample the intervals."""
    starts, scales = visits.starts, [scale.name for scale in visits.scheme.scales]
    length, unit = np.diff(visits.time)[starts], unit_of(visits.scheme.scales)
    edge = np.minimum(1e-7, length / 2)
    sample = advanced(visits.frame, scales, np.tile(starts, 2), np.append(edge, length - edge))
    learnt = [learn_design(formula, Rows(sample, unit=unit), variables) for formula in formulas]
    complete = np.logical_and.reduce([own.complete for own in learnt]).reshape(2, -1).all(axis=0)
    if not complete.all():
        lacking = " or ".join(dict.fromkeys(name for own in learnt for name in own.incomplete_factors))
        advice = f"To keep them, carry the latest value forward, as visits.groupby({visits.scheme.id!r}).ffill() does"
        dropped = np.isin(np.arange(len(visits.code)), starts[~complete])
        fewer = visits.without(dropped, f"{lacking} is missing. {advice} on sorted visits")
        return _learn(fewer.from_known_states(), formulas, variables)
    for design in (own.design for own in learnt):
        if visits.scheme.state in design.columns:
            raise LexisError(f"{design.formula} reads the state at the last visit, which a Markov rate cannot.")
    # A band may lie wholly between visits, as one calendar year does between two waves.
    interval, offset = pieces(
        breaks_in([own.design for own in learnt], visits), scales, visits.frame.take(starts), length
    )
    if len(inner := np.flatnonzero((offset[:-1] > 0) & (np.diff(offset) > 1e-7))):
        middles = advanced(visits.frame, scales, starts[interval[inner]], (offset[inner] + offset[inner + 1]) / 2)
        sample = pd.concat([sample, middles], ignore_index=True)
        learnt = [learn_design(formula, Rows(sample, unit=unit), variables) for formula in formulas]
    return visits, tuple(own.design for own in learnt), sample


def _column_sizes(rank: Rank, basis: Floats) -> Floats:
    """The root mean square of what each column adds to those before it."""
    sizes = np.zeros(len(rank.kept))
    sizes[rank.kept] = 1 / np.abs(np.diag(basis[rank.kept]))
    return sizes


def _crude(visits: Visits) -> Floats:
    """The log rates if each change between visits were one direct move, with half a move more."""
    starts, size = visits.starts, len(visits.scheme.codes)
    before, after, length = visits.code[starts], visits.code[starts + 1], np.diff(visits.time)[starts]
    counts = np.bincount(before * size + after, minlength=size * size).reshape(size, size)
    exposure = np.bincount(before, length, size) + length.mean()
    origin, target = visits.scheme.pairs.T
    return np.log((counts[origin, target] + 0.5) / exposure[origin])


def make_blocks(visits: Visits, predictors: Predictors, opening: Any = None, ending: Any = None) -> list[Block]:
    """The intervals in blocks of whole persons. By default each known state opens a chain and ends one."""
    scheme, starts = visits.scheme, visits.starts
    if opening is None:
        opening = np.where(visits.code[starts] < len(scheme.states), visits.code[starts], -1)
        ending = visits.code[starts + 1]
    columns = list(dict.fromkeys(name for design in predictors.designs for name in design.columns))
    frame, length = visits.frame[columns].take(starts), np.diff(visits.time)[starts]
    length[length <= TOLERANCE] = 0
    person = np.cumsum(np.diff(starts, prepend=-2) > 1) - 1
    exact = np.isin(ending, scheme.exact_codes)
    edges = np.unique([*np.searchsorted(person, person[::_INTERVALS_IN_A_BLOCK]), len(person)])
    weight, graph = visits.weight[starts], (scheme.masks, scheme.pairs)
    parts = (slice(*edges[k : k + 2]) for k in range(len(edges) - 1))
    spans = (
        Intervals(frame.iloc[p], person[p], length[p], opening[p], ending[p], exact[p], weight[p], *graph)
        for p in parts
    )
    return [Block.of(predictors, own) for own in spans]


def _provenance(visits: Visits, designs: Sequence[Design]) -> Provenance:
    scheme, starts = visits.scheme, visits.starts
    columns = list(dict.fromkeys(name for design in designs for name in design.columns))
    frame = visits.frame[list(dict.fromkeys([*(scale.name for scale in scheme.scales), *columns]))].take(starts)
    state = state_column(np.zeros(len(starts), dtype=np.int8), scheme.states)
    ids, length = visits.frame[scheme.id].array.take(starts), np.diff(visits.time)[starts]
    spans = Lexis._adopt(frame.assign(lex_id=ids, lex_dur=length, lex_Cst=state, lex_Xst=state), scheme.scales)
    return trace_columns(spans, np.arange(len(starts)), columns, continuous=True)
