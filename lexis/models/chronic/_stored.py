"""A chain as `save_model` stores it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from lexis import LexisError
from lexis.models.chronic._groups import AgeGroups
from lexis.models.chronic._inputs import increasing_ages
from lexis.models.chronic._margins import Margins
from lexis.models.chronic._origin import Origin, fractions
from lexis.models.chronic._states import StateSpace
from lexis.toolkit import listed

_REQUIRED = ("conditions", "ages", "probabilities", "margins")
_OPTIONAL = ("origin", "groups", "ages_in_doubt")


class StoredChain(NamedTuple):
    space: StateSpace
    ages: np.ndarray
    probabilities: np.ndarray
    origin: Origin | None
    margins: Margins | None
    groups: AgeGroups | None
    ages_in_doubt: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "conditions": list(self.space.conditions),
            "ages": self.ages.copy(),
            "probabilities": self.probabilities.copy(),
            "margins": None if self.margins is None else np.stack([self.margins.observed, self.margins.fitted]),
            **({} if self.origin is None else {"origin": self.origin.stored()}),
            **({} if self.groups is None else {"groups": asdict(self.groups)}),
            **({"ages_in_doubt": True} if self.ages_in_doubt else {}),
        }

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> StoredChain:
        if not isinstance(stored, Mapping) or set(stored) - set(_OPTIONAL) != set(_REQUIRED):
            raise LexisError(
                f"A stored chain must be a dict of exactly {listed(_REQUIRED)}, and perhaps {listed(_OPTIONAL)}. "
                "Save it again."
            )
        space, ages = StateSpace(stored["conditions"]), increasing_ages(stored["ages"], "The stored ages").copy()
        probabilities = fractions(stored, "probabilities", (len(ages) - 1, len(space.flows[0])))
        if (abs(space.row_sums(probabilities) - 1) > 1e-9).any():
            raise LexisError("The stored probabilities do not sum to 1 in each row. Save the chain again.")
        origin = margins = None
        try:
            if "origin" in stored or "groups" in stored or stored["margins"] is not None:
                origin = Origin.restored(stored.get("origin", stored), space, ages)
                margins = None if stored["margins"] is None else origin.margins
            groups = AgeGroups.restored(stored["groups"], len(ages)) if "groups" in stored else None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise LexisError(f"This is no stored chain: {error}") from None
        return cls(space, ages, probabilities, origin, margins, groups, stored.get("ages_in_doubt") is True)
