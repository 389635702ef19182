"""Changes to the probabilities of all ages. Each also returns the states, by age, that could not take it in full."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lexis.models.chronic._states import StateSpace


class Change(NamedTuple):
    """A factor on the incidence or the mortality of the condition at this position."""

    kind: str
    condition: int
    factor: float


def changed(
    space: StateSpace, probabilities: np.ndarray, change: Change, spared: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Under known risks, who is kept from a condition is also `spared` its deaths in the rest of the step."""
    if change.kind == "mortality":
        return _scale_mortality(space, probabilities, change.condition, change.factor)
    if spared is None:
        return _scale_incidence(space, probabilities, change.condition, change.factor)
    surviving = np.column_stack([spared, np.ones(len(spared))])[:, space.flows[1]]
    onsets, capped = _scale_incidence(space, probabilities / surviving, change.condition, change.factor)
    scaled = onsets * surviving
    scaled[:, space.deaths] = np.maximum(scaled[:, space.deaths] + 1 - space.row_sums(scaled), 0)
    return scaled / space.row_sums(scaled)[:, space.flows[0]], capped


def _scale_incidence(
    space: StateSpace, probabilities: np.ndarray, condition: int, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Trade each flow that brings the condition against the same flow without it."""
    origin, target = space.flows
    has = np.r_[space.has[:, condition], False]
    onset = np.flatnonzero(has[target] & ~has[origin])
    spared = space.flow(origin[onset], space.position_of_mask[space.masks[target[onset]] ^ 1 << condition])
    wanted, both = factor * probabilities[:, onset], probabilities[:, onset] + probabilities[:, spared]
    scaled, capped = probabilities.copy(), np.zeros(probabilities.shape)
    scaled[:, onset] = np.minimum(wanted, both)
    scaled[:, spared] = both - scaled[:, onset]
    capped[:, onset] = wanted - scaled[:, onset]
    return scaled, space.row_sums(capped) > 1e-9


def _scale_mortality(
    space: StateSpace, probabilities: np.ndarray, condition: int, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Scale the condition's part in each death probability, and the rest of the row in proportion."""
    states = np.flatnonzero(space.has[:, condition])  # The first is the condition alone.
    death = probabilities[:, space.deaths]
    own = death[:, states[:1]]
    together = own + death[:, space.position_of_mask[space.masks[states] ^ 1 << condition]]
    part = np.divide(own, together, out=np.full(together.shape, 0.5), where=together > 0)
    part[:, 0] = 1
    wanted = death.copy()
    wanted[:, states] *= 1 + (factor - 1) * part
    death = np.minimum(wanted, 1)

    scaled = probabilities.copy()
    scaled[:, space.deaths] = 0
    scaled[:, space.stays] += space.row_sums(scaled) == 0  # Where all died, those who are saved stay.
    origin = space.flows[0]
    scaled = scaled / space.row_sums(scaled)[:, origin] * (1 - death)[:, origin]
    scaled[:, space.deaths] = death
    return scaled, wanted > 1 + 1e-9
