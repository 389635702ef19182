"""Changes to the probabilities of all ages. Each also returns the states, by age, that could not take it in full."""

from __future__ import annotations

import numpy as np

from lexis.models.chronic._states import StateSpace


def scale_incidence(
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


def scale_mortality(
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
