"""Where a chain's age groups lie on the scale of exact age."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lexis import LexisError
from lexis.models.chronic._life_table import LIFE_TABLE
from lexis.toolkit import finite_values, warn


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Each group runs between two `limits`, and its shares hold at its `node`, near its middle.

    `alive` gives the life table at `knots`. A node is the age at which the table has the group's survivors, so lives
    that meet the margins at the nodes meet the table too. `spans` are the years from one group's middle to the
    next, and `widths` the years that a group's survivors count for.
    """

    limits: np.ndarray
    nodes: np.ndarray
    spans: np.ndarray
    widths: np.ndarray
    knots: np.ndarray
    alive: np.ndarray

    @classmethod
    def read(cls, ages: np.ndarray, living: np.ndarray, survivors: Any, grouped: bool | None) -> AgeGroups | None:
        """From what `life_table_survivors` noted, or else as `grouped` says. None if only the ages are known."""
        noted = {name: np.array(v) for name, v in getattr(survivors, "attrs", {}).get(LIFE_TABLE, {}).items()}
        if not noted or not np.isin(ages, noted["ages"]).all():
            return cls.around(ages, living) if grouped else None
        rows = np.searchsorted(noted["ages"], ages)
        ends, middles, widths, values = (noted[name][rows] for name in ("ends", "middles", "widths", "values"))
        is_grouped = bool(widths.all())
        if grouped not in (None, is_grouped) or not np.allclose(values, living * values[0], rtol=1e-3, atol=0):
            return cls.around(ages, living) if (is_grouped if grouped is None else grouped) else None
        knots, alive = noted["knots"], noted["alive"]
        if is_grouped and (other := ~np.isclose(ends[:-1], ages[1:])).any():
            k = other.argmax()
            warn(
                f"The survivors at age {ages[k]:g} are those of a group that ends at {ends[k]:g}, but the next group "
                f"of the prevalence starts at {ages[k + 1]:g}. Give life_table_survivors the same breaks."
            )
        if not is_grouped:
            limits = np.r_[ages[0], (ages[1:] + ages[:-1]) / 2, ages[-1]]
            return cls(limits, ages, np.diff(ages), default_widths(ages), knots, alive)
        is_flat = np.abs(np.interp(middles, knots, alive) - values) < 1e-12
        nodes = np.where(is_flat, middles, np.interp(-values, -alive, knots))
        limits = np.r_[ages[0], np.clip(ages[1:], nodes[:-1], nodes[1:]), ends[-1]]
        return cls(limits, nodes, np.diff(middles), np.r_[np.diff(ages), widths[-1]], knots, alive)

    @classmethod
    def around(cls, ages: np.ndarray, living: np.ndarray) -> AgeGroups:
        """Groups from each age to the next, with a smooth life table through their survivors at the middles."""
        from scipy.interpolate import PchipInterpolator

        if not living.all():
            raise LexisError(f"Nobody lives to the group of age {ages[living == 0][0]:g}. Leave it out.")
        widths = default_widths(ages)
        limits, nodes = np.r_[ages, ages[-1] + widths[-1]], ages + widths / 2
        curve = PchipInterpolator(nodes, np.log(living))
        knots = np.union1d(np.linspace(limits[0], limits[-1], 10 * len(limits)), nodes)
        inside = np.clip(knots, nodes[0], nodes[-1])
        alive = np.exp(curve(inside) + np.minimum(curve(inside, 1), 0) * (knots - inside))
        return cls(limits, nodes, np.diff(nodes), widths, knots, np.minimum.accumulate(alive))

    @classmethod
    def restored(cls, stored: Mapping[str, Any], count: int) -> AgeGroups:
        self = cls(*(finite_values(stored[field.name], f"The stored {field.name}").copy() for field in fields(cls)))
        sizes = [len(self.limits) - 1, len(self.nodes), len(self.spans) + 1, len(self.widths)]
        if sizes != [count] * 4 or len(self.knots) != len(self.alive) or (np.diff(self.nodes) <= 0).any():
            raise LexisError("The stored age groups do not fit the ages. Save the chain again.")
        return self

    def survivors(self, ages: Any) -> np.ndarray:
        return np.interp(ages, self.knots, self.alive)

    def risk(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The life table's risk of death from each start to its end."""
        alive = self.survivors(starts)
        return 1 - np.divide(self.survivors(ends), alive, out=np.ones(len(alive)), where=alive > 0)


def default_widths(ages: np.ndarray) -> np.ndarray:
    """From each age to the next; the last group is as wide as the one before."""
    return np.r_[np.diff(ages), ages[-1] - ages[-2]]
