"""The compiled forward equations of a panel model, and their adjoint.

A chain runs from one visit with a known state to the next, in stages. A stage multiplies the state probabilities
by the exponential of a matrix of rates, or for an exact entry by the rates themselves. The exponential is the
series of that matrix plus a multiple of the identity, which has no negative terms, so rare paths keep their digits.
"""

import math

import numpy as np

from lexis._support.jit import kernel
from lexis._support.types import Array

# The expected number of moves in one stage beyond which the series would overflow.
_MOST_MOVES, _MOST_TERMS = 500.0, 800


@kernel
def sweep(
    rates: Array,
    mix: Array,
    partner: Array,
    seen: Array,
    masks: Array,
    bounds: Array,
    first: Array,
    moves: Array,
    slopes: Array,
    after: Array,
) -> Array:
    """The log likelihood of each chain. `slopes` gets its gradient in the log rates, and `after` each stage's result.

    Stage `i` has ``mix[i, 0] * rates[i] + mix[i, 1] * rates[partner[i]]``; with no partner it is an exact entry.
    It ends with the states that ``masks[seen[i]]`` allows. Without rows in `slopes` no gradient is found.
    """
    size, n_moves = masks.shape[1], len(moves)
    values, total = np.zeros(len(first)), np.empty(len(rates))
    terms, flow, stay = np.empty((_MOST_TERMS + size, size)), np.empty(n_moves), np.empty(size)
    back, carry, spare, slope = np.empty(size), np.empty(size), np.empty(size), np.empty(n_moves)
    for chain in range(len(first)):
        low, count = bounds[chain], bounds[chain + 1] - bounds[chain]
        # The stages in order, then in reverse. The last one's terms serve both passes.
        for turn in range(2 * count if len(slopes) else count):
            i = low + turn if turn < count else low + 2 * count - 1 - turn
            exact, other = partner[i] < 0, max(partner[i], 0)
            if turn != count:
                for s in range(size):
                    stay[s] = 0.0
                    terms[0, s] = after[i - 1, s] if i > low else 1.0 * (s == first[chain])
                for k in range(n_moves):
                    flow[k] = mix[i, 0] * rates[i, k] + mix[i, 1] * rates[other, k]
                    stay[moves[k, 0]] += flow[k]
                most = summed = 0.0
                for s in range(size):
                    most, summed = max(most, stay[s]), summed + stay[s]
                if not (summed < np.inf and (exact or most < _MOST_MOVES)):
                    values[chain] = -np.inf
                    break
                order, shrink = 1, 1.0 if exact else math.exp(-most)
                if not exact:
                    tail = shrink * most
                    while tail > 1e-13 or order < most:
                        order += 1
                        tail *= most / order
                    order += min(size - 2, 3)  # A path through several states starts so many terms later.
                for s in range(size):
                    stay[s] = 0.0 if exact else most - stay[s]
                    spare[s] = 0.0 if exact else terms[0, s]
                for n in range(1, order + 1):
                    for s in range(size):
                        terms[n, s] = terms[n - 1, s] * stay[s]
                    for k in range(n_moves):
                        terms[n, moves[k, 1]] += terms[n - 1, moves[k, 0]] * flow[k]
                    for s in range(size):
                        terms[n, s] *= 1 / n
                        spare[s] += terms[n, s]
            if turn < count:
                summed = 0.0
                for s in range(size):
                    summed += spare[s] * masks[seen[i], s]
                total[i] = summed
                if not summed > 0:
                    values[chain] = -np.inf
                    break
                values[chain] += math.log(summed * shrink)
                for s in range(size):
                    after[i, s], back[s] = spare[s] * masks[seen[i], s] / summed, 1.0
                continue
            for s in range(size):
                carry[s] = back[s] = back[s] * masks[seen[i], s] / total[i]
            for k in range(n_moves):
                slope[k] = 0.0
            for n in range(order, 0, -1):
                for s in range(size):
                    carry[s] *= 1 / n
                    spare[s] = 0.0 if exact else back[s] + stay[s] * carry[s]
                for k in range(n_moves):
                    origin, onward = moves[k, 0], carry[moves[k, 1]]
                    slope[k] += terms[n - 1, origin] * (onward if exact else onward - carry[origin])
                    spare[origin] += flow[k] * onward
                for s in range(size):
                    carry[s] = spare[s]
            for s in range(size):
                back[s] = carry[s]
            for k in range(n_moves):
                slopes[i, k] += slope[k] * mix[i, 0] * rates[i, k]
                slopes[other, k] += slope[k] * mix[i, 1] * rates[other, k]
    return values
