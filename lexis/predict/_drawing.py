"""How a prediction's draws were made, so that a contrast can make two sets of them fit together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis._support.types import Floats, Integers
from lexis.predict._tally import Tally
from lexis.rates._draws import Sampler

# The draws that choose a grid and the persons for all draws.
PILOTS = 8
# What the persons who stand in for a group may miss, as a share of the spread of a contrast.
_MISSED_IN_CONTRAST = 0.07

Compare = Callable[["Floats", "Floats"], "Floats"]


@dataclass(frozen=True)
class Detail:
    """How finely the exact method solves its draws: the halvings of the first grid, and the most persons a group.

    `largest` is the most that any group has.
    """

    level: int
    persons: int
    largest: int = 0


def many_more(persons: int, largest: int) -> int:
    """Enough persons to show what so few miss."""
    return min(max(4 * persons, 512), largest)


@dataclass(frozen=True, eq=False)
class Drawing:
    """`repeat` makes the draws again, with another sampler or detail. It holds the model, so no pickle has it.

    `is_certain` says that there was nothing to draw: no fit, and no noise.
    """

    sampler: Sampler | None
    detail: Detail | None = None
    repeat: Callable[[int, Sampler, Detail | None], tuple[Tally, Any]] | None = None
    place: tuple[int, ...] = ()
    is_certain: bool = False

    @classmethod
    def of(cls, draw: Callable[..., Any], sampler: Sampler, draws: int, running: Any) -> tuple[list[Tally], Drawing]:
        """Make the draws, if any are asked for."""
        if not draws:
            return [], cls(None)
        tally, detail = draw(draws, sampler, None, **running)
        # An executor may be closed by the time of a contrast.
        return [tally], cls(sampler, detail, partial(draw, **running | {"executor": None}))

    def renumbering(self, place: tuple[int, ...]) -> Drawing:
        """For a prediction that has the model's state `k` at `place[k]`."""
        return replace(self, place=place)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"repeat": None}

    def _again(self, tally: Tally, sampler: Sampler, detail: Detail | None, draws: int | None = None) -> Tally:
        assert self.repeat is not None
        drawn = self.repeat(draws or len(tally.states) - 1, sampler, detail)[0]
        return Tally.combine(np.concatenate, [tally.map(lambda values: values[:1]), drawn.renumbered(self.place)])


def between_groups(
    tally: Tally, drawing: Drawing | None, rows: Integers, partners: Integers, compare: Compare
) -> tuple[Tally, Tally]:
    """The tallies of some groups and of their partners, in as much detail as their contrast needs."""

    def sides(both: Tally) -> tuple[Tally, Tally]:
        return both.map(lambda values: values[:, rows]), both.map(lambda values: values[:, partners])

    if drawing is None or drawing.sampler is None or drawing.detail is None or drawing.repeat is None:
        return sides(tally)
    again = partial(drawing._again, tally, drawing.sampler)
    detail = _enough_persons(lambda detail: sides(again(detail, PILOTS)), drawing.detail, compare)
    return sides(tally if detail == drawing.detail else again(detail))


def matched(
    first: Tally, its: Drawing | None, second: Tally, theirs: Drawing | None, compare: Compare, place: list[int]
) -> tuple[Tally, Tally]:
    """Two scenarios' tallies, in which the same fit has the same draws and separate fits have independent ones.

    That nearly always holds already. It fails for separate fits with equal numbers, which neither scenario could
    see alone. Both are also brought to the same detail, so that what it misses cancels. The second has the first's
    state `place[k]` at `k`.
    """
    if its is None or theirs is None or its.sampler is None or theirs.sampler is None:
        return first, second
    sampler = theirs.sampler.after(its.sampler)
    details = its.detail, theirs.detail
    if its.detail and theirs.detail and its.repeat and theirs.repeat:
        one, other = partial(its._again, first, its.sampler), partial(theirs._again, second, sampler)
        size = max(first.states.shape[-1], len(place))

        def pilots(detail: Detail) -> tuple[Tally, Tally]:
            own = one(detail, PILOTS)
            return own.renumbered(range(own.states.shape[-1]), size), other(detail, PILOTS).renumbered(place, size)

        finest = _enough_persons(pilots, Detail(*map(max, astuple(its.detail), astuple(theirs.detail))), compare)
        details = finest, finest
    if not _solves_alike(its.detail, details[0]):
        first = its._again(first, its.sampler, details[0])
    if sampler.streams == theirs.sampler.streams and _solves_alike(theirs.detail, details[1]):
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


def _solves_alike(own: Detail | None, wanted: Detail | None) -> bool:
    return (
        own is None
        or wanted is None
        or (own.level, own.persons) == (wanted.level, min(wanted.persons, max(own.persons, own.largest)))
    )


def _enough_persons(pilots: Callable[[Detail], tuple[Tally, Tally]], detail: Detail, compare: Compare) -> Detail:
    """Sides that differ in a few persons have a far narrower contrast than either, so it may need more of them."""

    @cache
    def contrast(persons: int) -> tuple[Floats, Floats]:
        """How each draw moves the contrast, and a spread that is too small to matter."""
        both = Tally.combine(np.stack, pilots(Detail(0, persons)))
        own, other = np.concatenate([v.reshape(2, 1 + PILOTS, -1) for v in (both.states, *both.moves.values())], axis=2)
        with np.errstate(all="ignore"):
            found, null = compare(own, other), compare(other[0], other[0])
            slight = 5e-3 * np.abs(found[0] - null) + np.abs(compare(other[0] * (1 + 1e-5), other[0]) - null)
            # The solver does not hold values that have all but died away.
            return found[1:] - found[0], np.where(np.minimum(own[0], other[0]) > 1e-6, slight, np.inf)

    persons = detail.persons
    while persons < detail.largest:
        fine, slight = contrast(many_more(persons, detail.largest))
        with np.errstate(all="ignore"):
            gap, spread = (np.sqrt(np.mean(v**2, axis=0)) for v in (contrast(persons)[0] - fine, fine))
        if not (gap > _MISSED_IN_CONTRAST * (spread + slight)).any():
            break
        persons = min(2 * persons, detail.largest)
    return replace(detail, persons=persons)
