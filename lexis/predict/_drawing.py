"""How a prediction's draws were made, so that a contrast can make two sets of them fit together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis.predict._tally import Tally
from lexis.rates._draws import Sampler


@dataclass(frozen=True)
class Detail:
    """How finely the exact method solves its draws: the halvings of the first grid, and the most persons a group."""

    level: int
    persons: int


@dataclass(frozen=True, eq=False)
class Drawing:
    """`repeat` makes the draws again, with another sampler or detail. It holds the model, so no pickle has it.

    `is_certain` says that there was nothing to draw: no fit, and no noise.
    """

    sampler: Sampler | None
    detail: Detail | None = None
    repeat: Callable[[Sampler, Detail | None], tuple[Tally, Any]] | None = None
    place: tuple[int, ...] = ()
    is_certain: bool = False

    @classmethod
    def of(cls, draw: Callable[..., Any], sampler: Sampler, draws: int, running: Any) -> tuple[list[Tally], Drawing]:
        """Make the draws, if any are asked for."""
        if not draws:
            return [], cls(None)
        tally, detail = draw(sampler, None, **running)
        # An executor may be closed by the time of a contrast.
        return [tally], cls(sampler, detail, partial(draw, **running | {"executor": None}))

    def renumbering(self, place: tuple[int, ...]) -> Drawing:
        """For a prediction that has the model's state `k` at `place[k]`."""
        return replace(self, place=place)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"repeat": None}

    def _again(self, tally: Tally, sampler: Sampler, detail: Detail | None) -> Tally:
        assert self.repeat is not None
        estimate = tally.map(lambda values: values[:1])
        return Tally.combine(np.concatenate, [estimate, self.repeat(sampler, detail)[0].renumbered(self.place)])


def matched(first: Tally, its: Drawing | None, second: Tally, theirs: Drawing | None) -> tuple[Tally, Tally]:
    """Two scenarios' tallies, in which the same fit has the same draws and separate fits have independent ones.

    That nearly always holds already. It fails for separate fits with equal numbers, which neither scenario could
    see alone. Both are also brought to the same detail, so that what it misses cancels.
    """
    if its is None or theirs is None or its.sampler is None or theirs.sampler is None:
        return first, second
    sampler = theirs.sampler.after(its.sampler)
    details = its.detail, theirs.detail
    if its.detail and theirs.detail and its.repeat and theirs.repeat:
        finest = Detail(max(its.detail.level, theirs.detail.level), max(its.detail.persons, theirs.detail.persons))
        details = finest, finest
    if details[0] != its.detail:
        first = its._again(first, its.sampler, details[0])
    if sampler.streams == theirs.sampler.streams and details[1] == theirs.detail:
        return first, second
    if theirs.repeat is not None:
        return first, theirs._again(second, sampler, details[1])
    if its.sampler.streams.keys().isdisjoint(sampler.streams):
        # With no fit in common, any other pairing of the draws is an independent one.
        return first, second.map(lambda values: np.concatenate([values[:1], np.roll(values[1:], 1, axis=0)]))
    raise LexisError(
        "Some fits of these predictions have the same numbers but are separate, and their draws must be repeated "
        "to be independent. A pickled prediction cannot do that: call predict_states again for the reference."
    )
