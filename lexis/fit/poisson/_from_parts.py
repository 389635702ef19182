"""`glm_lexis` on follow-up in parts. It takes the same steps as in memory, and each is a sum over the parts."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lexis._support.arguments import as_floats, one_of, positive_number
from lexis._support.types import Floats
from lexis.fit._linear_algebra import find_rank, triangle_of
from lexis.fit._newton import Local
from lexis.fit._result import Goodness
from lexis.fit._sandwich import RegressionFit, choose_robust, first_fractional, make_robust, warn_of_few_clusters
from lexis.fit._tracing import warn_of_doubled_time
from lexis.fit.parts._batch import Batch
from lexis.fit.parts._clusters import cluster_products
from lexis.fit.parts._open import open_source
from lexis.fit.parts._source import Request, Source
from lexis.fit.parts._survey import part_of, survey
from lexis.fit.poisson._counts import LINKS, Counts, PoissonProblem
from lexis.fit.poisson._solve import solve
from lexis.formula._design import Design
from lexis.formula._expression import Expression
from lexis.formula._learn import learn_expressions

AnyFit = TypeVar("AnyFit", bound=RegressionFit)

_CHUNK_VALUES = 2**17


def fit_parts(
    result: Callable[..., AnyFit],
    L: Any,
    formula: str,
    variables: Mapping[str, Any],
    choice: Mapping[str, Any],
    link: str,
    scale: float,
    weights: Any,
    cluster: Any,
    robust: bool | None,
    executor: Any,
) -> AnyFit:
    """The arguments are those of `fit_records`. `result` is the class of the fit."""
    one_of(link, list(LINKS), "link")
    scale, is_robust = positive_number(scale, "scale"), choose_robust(robust, cluster, None, choice["event"])
    clusters = ("lex_id" if cluster is None else cluster) if is_robust else None
    request = Request(**choice, weights=weights, cluster=clusters, formula=str(formula))
    with open_source(L, request, executor, None) as source:
        parsed, expressions = learn_expressions(formula, source.head.columns, variables, partial(_all_values, source))
        design, source = survey(source, formula, parsed, expressions)
        warn_of_doubled_time(design, source.head.columns, source.head.duration)
        model = _Model(design, link, scale)
        (rows, events, time, added, saturated), odd_weights = source.total(model.totals)
        choose_robust(robust, cluster, np.array(odd_weights), choice["event"])
        found = solve(
            _PartsProblem(model, source, events / time, saturated - added),
            source.subject,
            bounded=link != "log",
            as_r=not is_robust,
        )
        llf = found.value + added
        goodness = Goodness(int(rows), events, llf, 2 * (saturated - llf), found.df)
        fit = result(design, found.estimates, source.transitions, goodness, link, scale)
        if is_robust:
            influences = partial(model.influences, found.estimates.coefficients, found.estimates.covariance)
            unchanged = np.eye(len(design.names))
            meat = cluster_products(source, influences, unchanged)
            warn_of_few_clusters(meat.count, found.df)
            make_robust(fit, meat.products, meat.freedom(unchanged))
        fit._provenance = source.trace(design.columns)
    return fit


def _all_values(source: Source, expression: Expression) -> Floats:
    """A spline's variable in all rows, since R's knots are its exact quantiles."""
    expression = part_of(expression, ast.parse(expression.code, mode="eval").body)
    return np.concatenate(source.total(partial(_values, expression)))


def _values(expression: Expression, batch: Batch) -> list[Floats]:
    return [as_floats(expression.evaluate(batch.columns), f"The variable of {expression.text}")]


class _Terms(PoissonProblem):
    """The Poisson terms of some rows, without the problem of fitting them."""

    def __init__(self, counts: Counts, link: str) -> None:
        self.counts, self.link, self.is_log = counts, LINKS[link], link == "log"


@dataclass(frozen=True, eq=False)
class _Model:
    """What a worker needs to sum over a batch."""

    design: Design
    link: str
    scale: float

    def totals(self, batch: Batch) -> tuple[Floats, list[float]]:
        counts = self._counts(batch)
        return np.array([len(batch), *counts.totals(), *counts.constants()]), first_fractional(batch.weights)

    def triangle(self, batch: Batch) -> list[Floats]:
        """The R factor of the weighted design, with glm's working response, a constant and the offset."""
        blocks = []
        for terms, part, x, offset in self._blocks(batch):
            response, weight = terms._working(part)
            blocks.append((np.vstack([x.T, response, np.ones(len(x)), offset]) * np.sqrt(weight)).T)
        return [triangle_of(blocks)]

    def sums(self, to_coefficients: Floats, point: Floats, batch: Batch) -> tuple[Any, ...]:
        found = []
        for terms, part, x, offset in self._blocks(batch):
            z = to_coefficients.T @ x.T
            with np.errstate(all="ignore"):
                value, slope, weight = terms._terms(part, point @ z + offset)
                found.append((value, z @ slope, (z * weight) @ z.T))
        return tuple(sum(own) for own in zip(*found, strict=True))

    def influences(self, coefficients: Floats, covariance: Floats, batch: Batch) -> Floats:
        """How far each row (down) moves the coefficients."""
        blocks = self._blocks(batch)
        return np.vstack([x @ covariance * own._terms(p, x @ coefficients + o)[1][:, None] for own, p, x, o in blocks])

    def _counts(self, batch: Batch) -> Counts:
        return Counts(batch.columns, batch.event, batch.duration / self.scale, batch.weights)

    def _blocks(self, batch: Batch) -> Iterator[tuple[_Terms, slice, Floats, Floats]]:
        terms = _Terms(self._counts(batch), self.link)
        for part, rows in batch.columns.chunks(max(_CHUNK_VALUES // len(self.design.names), 4096)):
            yield terms, part, *self.design.matrix(rows)


class _PartsProblem(PoissonProblem):
    """The coordinates, the start and the path of `PoissonProblem`, so that the results are the same."""

    def __init__(self, model: _Model, source: Source, crude_rate: float, saturated: float) -> None:
        self.model, self.source, self._saturated = model, source, saturated
        self.design, self.is_log = model.design, model.link == "log"
        crude = float(LINKS[model.link].forward(np.array(crude_rate)))
        root = triangle_of(source.total(model.triangle))
        self.rank = find_rank(root[:, :-3])
        size = np.linalg.norm(root[:, -2]) * (1.0 if self.is_log else crude)
        self.to_coefficients = self.rank.basis(size)
        targets = np.column_stack([root[:, -3], crude * root[:, -2]]) - root[:, -1:]
        self.first_step, self.constant = np.linalg.lstsq(root[:, :-3] @ self.to_coefficients, targets, rcond=None)[0].T

    def saturated(self) -> float:
        return self._saturated

    def local(self, point: Floats) -> Local:
        value, score, information = self.source.total(partial(self.model.sums, self.to_coefficients, point))
        if not np.isfinite(value):
            return Local(-np.inf, np.zeros(len(point)), np.zeros((len(point), len(point))))
        return Local(value, score, (information + information.T) / 2)
