"""What a chain was made from, so that it can be made again: with drawn prevalence, or for parts of its age groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lexis import LexisError
from lexis.models.chronic import _risks
from lexis.models.chronic._feasibility import find_faults, nearest_feasible
from lexis.models.chronic._groups import AgeGroups, default_widths
from lexis.models.chronic._inputs import read_prevalence, read_survivors
from lexis.models.chronic._life_table import LIFE_TABLE, life_table_survivors
from lexis.models.chronic._margins import Margins
from lexis.models.chronic._scaling import scale_to_margins
from lexis.models.chronic._scenarios import Change, changed
from lexis.models.chronic._states import StateSpace
from lexis.models.chronic._survey import is_from_survey, read_respondents
from lexis.toolkit import as_floats, finite_values, is_table, warn


@dataclass(frozen=True, eq=False)
class Origin:
    """The margins, the effective number of `respondents` of each group, and the scenarios since then.

    `is_assumed` says that nobody has yet chosen, or been warned of, the paper's assumption on deaths. `hazards` are
    those of death in given matrices, by age and state, which the margins alone would not tell.
    """

    margins: Margins
    respondents: np.ndarray | None = None
    is_assumed: bool = False
    changes: tuple[Change, ...] = ()
    hazards: np.ndarray | None = None

    @classmethod
    def of_matrices(cls, space: StateSpace, ages: np.ndarray, living: np.ndarray, probabilities: np.ndarray) -> Origin:
        hazards = -np.log1p(-np.clip(probabilities[:, space.deaths[:-1]], 1e-6, 1 - 1e-6))
        return cls(Margins(space, ages, living, living), hazards=np.vstack([hazards, hazards[-1]]))

    def probabilities(self) -> np.ndarray:
        margins = self.margins
        before, after, half = margins.fitted[:-1], margins.fitted[1:], margins.spared()
        return self._changed(self._flows(margins.ages, before, after, half), half)

    def drawn(self, generator: np.random.Generator) -> Origin:
        """With each group's prevalence from a Dirichlet distribution around the observed one."""
        if self.respondents is None:
            raise LexisError(
                "The chain does not know the size of its survey, so it gives no intervals. Take the prevalence from "
                "survey_prevalence, or give from_prevalence the respondents of each age group."
            )
        margins = self.margins
        alive = margins.observed.sum(axis=1, keepdims=True)
        counts = generator.standard_gamma(margins.observed / alive * self.respondents[:, None])
        living = alive * counts / counts.sum(axis=1, keepdims=True)
        drawn = Margins.of(margins.space, margins.ages, living, "nearest", margins.ratios)
        return replace(self, margins=drawn, is_assumed=False)

    def part_steps(self, groups: AgeGroups) -> np.ndarray:
        """The flows from the last node to the end, from each lower limit to its node, and from each upper limit on.

        All have the life table's deaths. They start with the prevalence of a group, and end with that of the group
        that they reach, or as near to it as those deaths allow.
        """
        space, margins, each = self.margins.space, self.margins, np.arange(len(self.margins.ages))
        rows, reached = np.r_[-1, each, each[:-1]], np.r_[-1, each, each[1:]]
        starts = np.r_[groups.nodes[-1], groups.limits[:-1], groups.limits[1:-1]]
        ends = np.r_[groups.limits[-1], groups.nodes, groups.nodes[1:]]
        surviving = np.clip(1 - groups.risk(starts, ends), 1e-6, 1)[:, None]
        shares = margins.fitted / margins.fitted.sum(axis=1, keepdims=True)
        before, after, half = shares[rows], shares[reached] * surviving, None
        if (ratios := self.hazards if margins.ratios is None else margins.ratios) is not None:
            steps = zip(starts, before, after, ratios[reached], strict=True)
            after = np.array([_risks.reachable(space, *step) for step in steps])
            half = _risks.spared(before, after, ratios[reached])
        else:
            for k in (fault.step for fault in find_faults(space, after - before)):
                before[k], after[k] = nearest_feasible(space, np.array([before[k], after[k]]), keep_first=True)
        flows = self._flows(np.r_[starts, ends[-1]], before, after, half)
        # Scaling would move everybody out of a state that is empty. They stay, or die as the others do.
        is_empty = np.column_stack([before == 0, np.zeros(len(before), dtype=bool)])
        staying = np.column_stack([surviving + 0 * before if half is None else half**2, surviving])
        flows[is_empty[:, space.flows[0]]] = 0
        flows[:, space.stays] += is_empty * staying
        flows[:, space.deaths] += is_empty * (1 - staying)
        return self._changed(flows, half)

    def _flows(self, ages: np.ndarray, before: np.ndarray, after: np.ndarray, half: np.ndarray | None) -> np.ndarray:
        if half is None:
            return scale_to_margins(self.margins.space, ages, before, after)
        return _risks.flows_with_risks(self.margins.space, ages, before, after, half)

    def _changed(self, probabilities: np.ndarray, half: np.ndarray | None) -> np.ndarray:
        for change in self.changes:
            probabilities = changed(self.margins.space, probabilities, change, half)[0]
        return probabilities

    def stored(self) -> dict[str, Any]:
        return {
            "margins": np.stack([self.margins.observed, self.margins.fitted]),
            "relative_risks": self.margins.ratios,
            "respondents": self.respondents,
            "is_assumed": self.is_assumed,
            "changes": [list(change) for change in self.changes],
            "hazards": self.hazards,
        }

    @classmethod
    def restored(cls, stored: Mapping[str, Any], space: StateSpace, ages: np.ndarray) -> Origin:
        """An early file has the margins alone."""
        observed, fitted = fractions(stored, "margins", (2, len(ages), space.dead))
        ratios, respondents, hazards = (
            None if stored.get(key) is None else finite_values(np.ravel(stored[key]), key).reshape(shape).copy()
            for key, shape in (
                ("relative_risks", observed.shape),
                ("respondents", len(ages)),
                ("hazards", observed.shape),
            )
        )
        changes = tuple(Change(str(kind), int(k), float(factor)) for kind, k, factor in stored.get("changes", ()))
        if any(values is not None and (values <= 0).any() for values in (ratios, respondents, hazards)) or not all(
            kind in ("incidence", "mortality") and k in range(len(space.conditions)) and 0 <= factor < np.inf
            for kind, k, factor in changes
        ):
            raise LexisError("The stored risks, respondents or scenarios are impossible. Save the chain again.")
        margins = Margins(space, ages, observed, fitted, ratios)
        return cls(margins, respondents, bool(stored.get("is_assumed", True)), changes, hazards)


def read_origin(
    space: StateSpace,
    prevalence: Any,
    survivors: Any,
    infeasible: str,
    relative_risks: Any,
    grouped: bool | None = None,
    respondents: Any = None,
) -> tuple[Origin, AgeGroups | None]:
    """From the arguments of `from_prevalence`."""
    ages, shares = read_prevalence(space, prevalence)
    if is_table(survivors) or (
        isinstance(survivors, Mapping) and any(isinstance(key, str) and key.lower() == "age" for key in survivors)
    ):
        where = {"ages": ages} if grouped is False else {"breaks": np.r_[ages, ages[-1] + default_widths(ages)[-1]]}
        survivors = life_table_survivors(survivors, **where)
    alive = read_survivors(survivors, ages)
    is_at_exact_ages = not any(getattr(survivors, "attrs", {}).get(LIFE_TABLE, {}).get("widths", [True]))
    if grouped is None and is_at_exact_ages and is_from_survey(prevalence) and np.diff(ages).max() > 1:
        warn(
            "The prevalence is that of age groups, but the survivors are those at their lower limits. Give "
            "life_table_survivors the same breaks as survey_prevalence, or confirm exact ages with grouped=False."
        )
    is_implied = relative_risks is None or (isinstance(relative_risks, str) and relative_risks == "paper")
    ratios = None if is_implied else _risks.read_risks(space, relative_risks, ages)
    margins = Margins.of(space, ages, shares * alive[:, None], infeasible, ratios)
    origin = Origin(margins, read_respondents(respondents, prevalence, ages, shares), relative_risks is None)
    return origin, AgeGroups.read(ages, alive, survivors, grouped)


def fractions(stored: Mapping[str, Any], key: str, shape: tuple[int, ...]) -> np.ndarray:
    values = as_floats(stored[key], f"The stored {key}")
    if values.shape != shape or not ((values >= 0) & (values <= 1 + 1e-9)).all():
        raise LexisError(f"The stored {key} must be fractions in an array of shape {shape}. Save the chain again.")
    return values.copy()
