"""What a fitted rate says of each record of some follow-up, for residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.fit._result import Fit
from lexis.fit.continuous._background import expected_events
from lexis.fit.continuous._census import Census
from lexis.fit.continuous._known import Known
from lexis.fit.continuous._likelihood import Likelihood
from lexis.fit.continuous._quadrature import Quadrature
from lexis.fit.parts._batch import Batch, at_middles
from lexis.fit.parts._source import Choice, Request, Source, source_of
from lexis.fit.parts._survey import complete_records
from lexis.frame._lexis import Lexis, require_lexis


@dataclass(frozen=True, eq=False)
class ByRecord:
    """The records of `L` that a fit would use, in their order."""

    batch: Batch
    source: Source
    census: Census
    likelihood: Likelihood
    coefficients: Floats

    @classmethod
    def of(cls, fit: Fit, scale: float, known: Known | None, L: Lexis) -> ByRecord:
        request = Request(event=fit._provenance.event, columns=None, continuous=True)
        batch = Choice(fit._provenance.at_risk, fit.transitions, request).batch(require_lexis(L, "L"))
        if len(batch):
            batch = complete_records([factor.expression for factor in fit._design.factors], at_middles, batch)
        if not len(batch):
            raise LexisError("L has no record that is at risk in this fit and has all its covariates.")
        census = Census.of(source := source_of(batch))
        background, ratio = (known, None) if known is not None and known.adds else (None, known)
        quadrature = Quadrature.of(fit._design, census.spans, ratio, -np.log(scale), census.typical, None)
        return cls(batch, source, census, Likelihood(quadrature, background), fit._estimates.coefficients)

    def expected(self) -> Floats:
        """The integral of the whole rate."""
        total = self._joined(partial(self.likelihood.expected, self.coefficients))
        if (background := self.likelihood.background) is not None:
            total += self._joined(expected_events(background, self.census.spans, self.census.typical).by_record)
        return total

    def scores(self) -> Floats:
        """The gradient of the log likelihood, with the records down."""
        return self._joined(partial(self.likelihood.scores, self.coefficients))

    def _joined(self, function: Callable[[Batch], Floats]) -> Floats:
        return np.concatenate(self.source.total(lambda batch: [function(batch)]))
