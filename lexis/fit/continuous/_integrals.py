"""Where the integrals over panels are added up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats, Integers

# A value, its gradient and its information. They add place by place.
Sums = tuple[float, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Integrals:
    """The integrals of the rate times 1 and each of `width` columns: by record, or else their products in total.

    The kernel fills the lower triangle of `gram`, whose size is a multiple of 4. A `rotation` that has rows turns the
    design's columns into these.
    """

    width: int
    gram: Floats
    by_record: Floats
    rotation: Floats

    @classmethod
    def in_total(cls, width: int, rotation: Floats | None = None) -> Integrals:
        size = (width + 4) // 4 * 4
        turn = np.empty((0, 0)) if rotation is None else np.ascontiguousarray(rotation)
        return cls(width, np.zeros((size, size)), np.empty((0, 0)), turn)

    @classmethod
    def of_records(cls, width: int, records: int) -> Integrals:
        return cls(width, np.zeros((4, 4)), np.zeros((width + 1, records)), np.empty((0, 0)))

    def add(self, x: Floats, mass: Floats, record: Integers | None = None) -> None:
        """Add some nodes (down) of some panels (across), with the integral that each carries."""
        from lexis.fit.continuous._kernel import add_products

        if record is not None and len(self.by_record):
            sums = [mass.sum(axis=0), *np.einsum("jqi,qi->ji", x[: self.width], mass)]
            for row, values in zip(self.by_record, sums, strict=True):
                np.add.at(row, record, values)
        else:
            x = x.reshape(len(x), -1)
            add_products(np.ascontiguousarray(self.rotation @ x if len(self.rotation) else x), mass.ravel(), self.gram)

    def sums(self) -> Sums:
        """The terms of the log likelihood, which subtracts the integral."""
        lower = np.tril(self.gram[: self.width + 1, : self.width + 1])
        return -lower[0, 0], -lower[1:, 0], (lower + np.tril(lower, -1).T)[1:, 1:]
