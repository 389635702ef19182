"""Say which rates the visits cannot identify, why, and whose visits bear on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lexis._support.errors import listed, warn
from lexis._support.types import Floats
from lexis.fit.panel._predictors import Predictors
from lexis.fit.panel._visits import Visits

# Expected moves in an interval: with fewer a rate is as good as 0, and with more a visit has forgotten the last.
_NONE, _MANY = 1e-4, 5.0
# What changes by less than this share of the largest change is not named.
_NOTABLE = 0.2


def warn_of_unidentified(
    visits: Visits, predictors: Predictors, point: Floats, free: Floats, to_effects: Floats, names: Sequence[str]
) -> None:
    """The likelihood is flat along the columns of `free`. `to_effects` takes them to the terms' effects."""
    effects = np.linalg.norm(to_effects @ free, axis=1)
    terms = listed(np.array(names)[effects > _NOTABLE * effects.max()])
    warn(
        f"The visits cannot identify {terms}: {'; '.join(_causes(visits, predictors, point, free))}. "
        "Drop the transition or the term, or merge states."
    )


def _causes(visits: Visits, predictors: Predictors, point: Floats, free: Floats) -> list[str]:
    """For each move, what happens in the intervals that begin or end in its origin and have a free rate."""
    scheme, starts = visits.scheme, visits.starts
    length = np.diff(visits.time)[starts]
    matrices = predictors.matrices(visits.frame, starts, length / 2)
    parts = zip(predictors.design_of, predictors.slices, strict=True)
    freedom = np.array([np.linalg.norm(matrices[own][0] @ free[part], axis=1) for own, part in parts])
    expected, causes = predictors.rates(matrices, point).T * length, []
    for k, (origin, target) in enumerate(scheme.moves):
        if freedom[k].max() <= _NOTABLE * freedom.max():
            continue
        seen = visits.code == scheme.states.index(origin)
        at_risk = seen[starts] | seen[starts + 1]
        bearing = at_risk & (freedom[k] > _NOTABLE * freedom[k].max()) & (visits.weight[starts] > 0)
        rate = f"the rate of {origin} -> {target}"
        if not bearing.any():
            causes.append(f"nobody {'with such covariates ' if seen.any() else ''}is seen in {origin!r}")
            continue
        none, many = bearing & (expected[k] < _NONE), bearing & (expected[k] > _MANY)
        if none.any():
            causes.append(f"{rate} goes to 0 for {visits.who(starts[none])}, whose visits do not need that move")
        if many.any():
            causes.append(f"{rate} is too fast for the time between the visits of {visits.who(starts[many])}")
        if not (none | many).any():
            causes.append(f"{rate} can be traded against other rates in the visits of {visits.who(starts[bearing])}")
    return list(dict.fromkeys(causes))
