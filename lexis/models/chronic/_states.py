"""The states that some irreversible conditions make, and the flows between them."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.toolkit import as_list, listed, require_memory, unknown

HEALTHY, DEAD = "H", "X"


class StateSpace:
    """The states in the paper's order: healthy, the combinations by size, dead.

    A living state is also a mask, with a bit for each condition. Of the 4^n cells of a matrix only about 3^n
    are admissible, so probabilities are kept as one value for each flow, in the order of `flows`.
    """

    def __init__(self, conditions: Any) -> None:
        self.conditions = _checked(conditions)
        count = len(self.conditions)
        require_memory(200 * 3 ** min(count, 99), f"The flows among {count} conditions", "Use fewer conditions.")
        members = [chosen for size in range(count + 1) for chosen in combinations(range(count), size)]
        joint = "" if all(len(name) == 1 for name in self.conditions) else "+"
        self.living = tuple(joint.join(self.conditions[k] for k in chosen) or HEALTHY for chosen in members)
        self.names = (*self.living, DEAD)
        self.dead = len(self.living)
        self.masks = np.array([sum(1 << k for k in chosen) for chosen in members])
        self.position_of_mask = np.argsort(self.masks)

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.names, name="state")

    @cached_property
    def has(self) -> np.ndarray:
        """Living states down, conditions across."""
        return (self.masks[:, None] >> np.arange(len(self.conditions)) & 1).astype(bool)

    @cached_property
    def flows(self) -> tuple[np.ndarray, np.ndarray]:
        """The origin and the target of each admissible flow, row by row. A row starts by staying, and ends in death."""
        before = after = np.zeros(1, dtype=np.int64)
        for bit in 1 << np.arange(len(self.conditions)):  # Each condition is absent, new or old.
            before, after = np.r_[before, before, before | bit], np.r_[after, after | bit, after | bit]
        size = len(self.names)
        living = self.position_of_mask[before] * size + self.position_of_mask[after]
        return np.divmod(np.sort(np.r_[living, np.arange(size) * size + self.dead]), size)

    @cached_property
    def stays(self) -> np.ndarray:
        """The first flow of each row."""
        return np.flatnonzero(np.equal(*self.flows))

    @cached_property
    def deaths(self) -> np.ndarray:
        """The last flow of each row."""
        return np.flatnonzero(self.flows[1] == self.dead)

    @cached_property
    def onsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of living states that differ by one condition: without it, and with it."""
        without, condition = np.nonzero(~self.has)
        return without, self.position_of_mask[self.masks[without] | 1 << condition]

    def flow(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Where some admissible flows stand among all."""
        size = len(self.names)
        return np.searchsorted(self.flows[0] * size + self.flows[1], origin * size + target)

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.stays, axis=-1)

    def condition(self, name: Any) -> int:
        if name not in self.conditions:
            raise unknown("condition", name, self.conditions)
        return self.conditions.index(name)

    def positions(self, labels: Any, where: str) -> np.ndarray:
        """The position of each labelled state. Conditions joined by '+' may come in any order."""
        known = {name: k for k, name in enumerate(self.names)}
        found = []
        for label in labels:
            parts = set(str(label).split("+"))
            if label in known:
                found.append(known[label])
            elif parts <= set(self.conditions):
                found.append(self.position_of_mask[sum(1 << self.condition(part) for part in parts)])
            else:
                raise unknown("state", label, self.names, f"with these conditions, but it is in {where}")
        return np.array(found, dtype=np.int64)

    def distinct_positions(self, labels: Any, where: str) -> np.ndarray:
        found = self.positions(labels, where)
        if (repeated := pd.Index(found).duplicated()).any():
            raise LexisError(f"The state {self.names[found[repeated][0]]!r} is in {where} more than once. Keep one.")
        return found


def _checked(conditions: Any) -> tuple[str, ...]:
    names = as_list(conditions)
    if isinstance(conditions, set | frozenset) or not names or len(set(map(str, names))) < len(names):
        raise LexisError(f"conditions must be a list of one or more distinct names, not {conditions!r}.")
    for name in names:
        if not isinstance(name, str) or name in ("", HEALTHY, DEAD) or "+" in name:
            raise LexisError(
                f"{listed([name])} cannot name a condition. Choose a text without '+', other than "
                f"{HEALTHY!r} (healthy) and {DEAD!r} (dead)."
            )
    return tuple(map(str, names))
