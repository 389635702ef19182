"""Each person's own division of a span of time into cells, all in flat arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from lexis._support.types import Booleans, Floats, Integers
from lexis.followup._records import expand
from lexis.followup._scales import TOLERANCE

# Persons by position, and a time for each.
Points: TypeAlias = tuple[Integers, Floats]


def joined(points: Iterable[Points]) -> Points:
    """All the points together."""
    persons, times = zip((np.empty(0, np.int64), np.empty(0)), *points, strict=True)
    return np.concatenate(persons), np.concatenate(times)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells by `person` and time. One without width is a moment, at which jumps act.

    A cell is not divided into parts shorter than about `finest`.
    """

    size: int
    person: Integers
    left: Floats
    right: Floats
    finest: float

    @classmethod
    def through(cls, size: int, shared: Floats, edges: Points, moments: Points, finest: float) -> Mesh:
        """Cells between the `shared` times and each person's own. Own times that are tied with others join them."""
        own_person, own = joined([edges, moments])
        nearest = shared[np.searchsorted((shared[1:] + shared[:-1]) / 2, own)]
        own = np.where(np.abs(own - nearest) <= TOLERANCE, nearest, own)
        person, time = joined([(np.arange(size).repeat(len(shared)), np.tile(shared, size)), (own_person, own)])
        kind = np.repeat([0, 1, 2], [size * len(shared), len(edges[0]), len(moments[0])])
        order = np.flatnonzero((kind == 0) | ((time > shared[0]) & (time <= shared[-1])))
        order = order[np.lexsort((time[order], person[order]))]
        person, time, kind = person[order], time[order], kind[order]
        first = np.flatnonzero((kind == 0) | (np.diff(time, prepend=0) > TOLERANCE))
        repeats = 1 + (np.maximum.reduceat(kind, first) == 2)
        person, time = person[first].repeat(repeats), time[first].repeat(repeats)
        within = person[1:] == person[:-1]
        return cls(size, person[1:][within].astype(np.int64), time[:-1][within], time[1:][within], finest)

    def __len__(self) -> int:
        return len(self.person)

    @cached_property
    def first(self) -> Integers:
        """Where each person's cells start, and their total last."""
        return np.searchsorted(self.person, np.arange(self.size + 1)).astype(np.int64)

    @cached_property
    def width(self) -> Floats:
        return self.right - self.left

    @property
    def middle(self) -> Floats:
        return self.left + self.width / 2

    @property
    def divisible(self) -> Booleans:
        return self.width > 2 * self.finest

    def ending_from(self, person: Integers, time: Floats) -> Integers:
        """The first cell of each of these persons that ends at the time or later."""
        return np.searchsorted(self.person + 1j * self.right, person + 1j * time)

    def so_far(self, values: Floats) -> Floats:
        """Running sums within each person. A person's small values do not drown in the others' large ones."""
        place = np.arange(len(self)) - self.first[self.person]
        padded = np.zeros((self.size, int(place.max()) + 1, *values.shape[1:]))
        padded[self.person, place] = values
        return padded.cumsum(axis=1)[self.person, place]

    def halved(self) -> Mesh:
        return self.divided(np.ones(len(self), dtype=np.int64))

    def divided(self, halvings: Integers, at_end: bool = False) -> Mesh:
        """Each cell halved so many times, always in its first part or always in its last."""
        room = np.log2(np.maximum(self.width / self.finest, 1)).astype(np.int64)
        halvings = np.where(self.divisible, np.minimum(halvings, room), 0)
        cell, part = expand(0, halvings + 1)
        share = 1 - 0.5 ** (part + 1) if at_end else 0.5 ** (halvings[cell] - part)
        right = np.where(part == halvings[cell], self.right[cell], self.left[cell] + share * self.width[cell])
        left = np.where(part == 0, self.left[cell], np.roll(right, 1))
        return Mesh(self.size, self.person[cell], left, right, self.finest)

    def subset(self, persons: Integers) -> Mesh:
        """The cells of some persons, who are numbered anew."""
        person, cell = expand(self.first[persons], np.diff(self.first)[persons])
        return Mesh(len(persons), person, self.left[cell], self.right[cell], self.finest)

    def replaced(self, persons: Integers, cells: Mesh) -> Mesh:
        """With other cells for some persons."""
        kept = ~np.isin(self.person, persons)
        person = np.append(self.person[kept], persons[cells.person])
        order = np.argsort(person, kind="stable")
        left, right = np.append(self.left[kept], cells.left), np.append(self.right[kept], cells.right)
        return Mesh(self.size, person[order], left[order], right[order], self.finest)
