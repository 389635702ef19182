"""A rate that is given and not fitted: the background of an excess rate, or what a ratio is relative to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats
from lexis.fit.parts._batch import Moments
from lexis.formula._expression import Expression


@dataclass(frozen=True, eq=False)
class Known:
    """`rate` is any rate of `lexis.rates`, and `argument` the name under which it was given.

    It jumps at the `edges` of its tables and bends as its `expressions` do. If `stepped`, it is constant in between.
    `digest` tells one table or number from another.
    """

    rate: Any
    argument: str
    edges: dict[str, Floats]
    expressions: tuple[Expression, ...]
    stepped: bool
    digest: tuple[str, ...]

    @property
    def adds(self) -> bool:
        """Whether the formula's part is added to it, and not multiplied."""
        return self.argument == "background"

    def at(self, moments: Moments) -> Floats:
        """Its values, checked."""
        frame = moments.frame(self.rate.columns)
        for name in frame.columns.intersection(list(moments.batch.zeroed)):
            frame[name] = frame[name].fillna(0.0)
        if "lex_dur" in frame:
            frame["lex_dur"] = 1.0  # As in a simulation.
        try:
            values = self.rate.rate(frame)
        except LexisError as error:
            raise LexisError(f"{self.argument} does not cover the follow-up. {error}") from None
        if (faulty := ~((values >= 0) & (values < np.inf))).any():
            lacking = [name for name in self.rate.required if frame[name][faulty].isna().any()]
            fault = f"needs {lacking[0]!r}, which is missing" if lacking else "is negative, infinite or missing"
            where = moments.batch.described(np.unique(moments.record[faulty]))
            raise LexisError(f"The rate in {self.argument} {fault} in {where}. Mend that, or drop those rows.")
        return values
