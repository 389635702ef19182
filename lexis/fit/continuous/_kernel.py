"""The compiled steps of the integration: cut records at the breaks, evaluate a design of cubics, and add up."""

import numba
import numpy as np

from lexis._support.jit import inline, kernel
from lexis._support.types import Array

# The panels that are worked on at once: few enough for the processor's nearest caches.
_TILE = 128


@kernel
def cut(
    clocks: Array, duration: Array, breaks: Array, bounds: Array, gap: float, first: int, record: Array, ends: Array
) -> tuple[int, int]:
    """Fill `record` and `ends` with panels, from the record `first` on. Returns their number and the next record.

    Scale `s` has the breaks ``breaks[bounds[s]:bounds[s + 1]]``, of which the last is infinite. A break within `gap`
    of another, or of a record's end, makes no panel.
    """
    scales = len(clocks)
    place, due = np.empty(scales, np.int64), np.empty(scales)
    count = 0
    for i in range(first, len(duration)):
        if count + len(breaks) >= len(record):
            return count, i
        for s in range(scales):
            k, span, start = bounds[s], bounds[s + 1] - bounds[s], clocks[s, i]
            while span > 1:  # A binary search without branches.
                half = span // 2
                k += half * (breaks[k + half - 1] <= start)
                span -= half
            place[s], due[s] = k, breaks[k] - start
        low, last = 0.0, duration[i] - gap
        while True:
            high, soonest = last, -1
            for s in range(scales):
                if due[s] < high:  # Never, where the scale is missing.
                    high, soonest = due[s], s
            if soonest < 0:
                break
            place[soonest] += 1
            due[soonest] = breaks[place[soonest]] - clocks[soonest, i]
            if high > low + gap:
                record[count], ends[0, count], ends[1, count] = i, low, high
                count, low = count + 1, high
        record[count], ends[0, count], ends[1, count] = i, low, duration[i]
        count += 1
    return count, len(duration)


@kernel
def fill(times: Array, record: Array, tables: tuple[Array, ...], out: Array) -> None:
    """Fill `out[j, q, i]` with column `j` at `times[q, i]`, the node `q` of panel `i`.

    Column `j` is the record's value in row `scalings[j]` of `fixed`, times a cubic for each of its `uses`: a column, a
    scale and a first piece. On each scale, the piece after the last serves where the scale is missing. The inner loops
    run across panels, so that the processor can vectorise them.
    """
    clocks, fixed, scalings, breaks, origins, bounds, cubics, uses = tables
    nodes, size = times.shape
    piece, z = np.zeros((len(clocks), size), np.uint64), np.empty((len(clocks), nodes, size))
    at, c0, c1, c2, c3 = np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for s in range(len(clocks)):
        own, clock, first, last = piece[s], clocks[s], bounds[s], bounds[s + 1] - 1
        for i in range(size):
            c0[i] = clock[record[i]]
            at[i] = c0[i] + times[nodes // 2, i]
        for k in range(first, last - 1):
            edge = breaks[k]
            for i in range(size):
                own[i] += np.uint64(edge <= at[i])
        for i in range(size):
            if np.isnan(c0[i]):
                own[i], c0[i] = last - first, 0.0
            c0[i] -= origins[np.uint64(first) + own[i]]
        for q in range(nodes):
            row, time = z[s, q], times[q]
            for i in range(size):
                row[i] = c0[i] + time[i]
    use = 0
    for j in range(len(out)):
        values = fixed[scalings[j]]
        for i in range(size):
            at[i] = values[np.uint64(record[i])]
        started = False
        while use < len(uses) and uses[use, 0] == j:
            own, table = piece[uses[use, 1]], cubics[uses[use, 2] :]
            for i in range(size):
                p = own[i]
                c0[i], c1[i], c2[i], c3[i] = table[p, 0], table[p, 1], table[p, 2], table[p, 3]
            for q in range(nodes):
                row, x = out[j, q], z[uses[use, 1], q]
                if started:
                    for i in range(size):
                        row[i] *= c0[i] + x[i] * (c1[i] + x[i] * (c2[i] + x[i] * c3[i]))
                else:
                    for i in range(size):
                        row[i] = at[i] * (c0[i] + x[i] * (c1[i] + x[i] * (c2[i] + x[i] * c3[i])))
            use, started = use + 1, True
        for q in range(0 if started else nodes):
            row = out[j, q]
            for i in range(size):
                row[i] = at[i]


@numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _add_gram(z: Array, gram: Array) -> None:
    """Add the lower triangle of ``z @ z.T``. For so few rows, BLAS takes several times as long.

    The sums may be taken in any order, which lets the processor vectorise them. `z` has a multiple of 4 rows.
    """
    for j in range(0, len(z), 2):
        u, v = z[j], z[j + 1]
        for k in range(0, j + 1, 4):
            a, b, c, d = z[k], z[k + 1], z[k + 2], z[k + 3]
            ua = ub = uc = ud = va = vb = vc = vd = 0.0
            for i in range(len(u)):
                ua, ub, uc, ud = ua + u[i] * a[i], ub + u[i] * b[i], uc + u[i] * c[i], ud + u[i] * d[i]
                va, vb, vc, vd = va + v[i] * a[i], vb + v[i] * b[i], vc + v[i] * c[i], vd + v[i] * d[i]
            for place, value in enumerate((ua, ub, uc, ud, va, vb, vc, vd)):
                gram[j + place // 4, k + place % 4] += value


@kernel
def add_products(x: Array, mass: Array, gram: Array) -> None:
    """Add to `gram` the products of 1 and the rows of `x`, weighted by `mass`."""
    z = np.zeros((len(gram), 4 * _TILE))
    for start in range(0, len(mass), 4 * _TILE):
        weights, root = mass[start : start + 4 * _TILE], z[0]
        for i in range(len(weights)):
            root[i] = np.sqrt(weights[i])
        for j in range(len(x)):
            row, values = z[j + 1], x[j, start : start + 4 * _TILE]
            for i in range(len(weights)):
                row[i] = values[i] * root[i]
        for j in range(len(z)):
            for i in range(len(weights), 4 * _TILE):
                z[j, i] = 0.0
        _add_gram(z, gram)


@inline
def _exp_of_half(x: float) -> float:
    """exp(x / 2), to 14 digits where x is within 8 of 0. Unlike the library's, it can be vectorised."""
    u = min(max(x / 16, -3.0), 3.0)
    y = 1 / 720 + u * (
        1 / 5040 + u * (1 / 40320 + u * (1 / 362880 + u * (1 / 3628800 + u * (1 / 39916800 + u / 479001600))))
    )
    y = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * y)))))
    y *= y
    y *= y
    return y * y


@kernel
def sweep(
    panels: tuple[Array, Array, Array, Array],
    weights: Array,
    tables: tuple[Array, ...],
    coefficients: Array,
    rule: tuple[Array, ...],
    log_typical: float,
    log_error: float,
    rotation: Array,
    gram: Array,
    by_record: Array,
    failed: Array,
) -> int:
    """Integrate over the panels on which the rule is accurate, and mark the others as `failed`.

    The log rate is the columns of `fill` times the coefficients, plus each panel's offset. The integrals are those of
    the rate times 1 and each column: by record, as far as `by_record` has rows, or else their products, in `gram`. The
    columns are first turned by `rotation`, if it has rows. Returns a panel where the rate is infinite or NaN, or -1.
    """
    records, lows, highs, offsets = panels
    shares, roots, to_legendre, growth, decay = rule
    nodes, width = len(shares), len(coefficients)
    record, times = np.empty(_TILE, np.int64), np.empty((nodes, _TILE))
    x, z = np.empty((width, nodes, _TILE)), np.zeros((len(gram), nodes * _TILE))
    level, series, bound = np.empty((nodes, _TILE)), np.empty((nodes, _TILE)), np.empty((len(decay) + 1, _TILE))
    low, length, scale = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    flat_x, flat_level, root = x.reshape(width, -1), level.reshape(-1), z[0]
    for start in range(0, len(records), _TILE):
        size = min(_TILE, len(records) - start)
        for i in range(_TILE):  # The last tile is filled up with copies that carry no weight.
            p = start + min(i, size - 1)
            record[i], low[i], length[i] = records[p], lows[p], highs[p] - lows[p]
        for q in range(nodes):
            for i in range(_TILE):
                times[q, i] = low[i] + shares[q] * length[i]
        fill(times, record, tables, x)
        _combine(coefficients.reshape(1, width), flat_x, flat_level.reshape(1, -1), False)
        _combine(to_legendre, level, series, False)
        _combine(growth, series, bound, True)
        for i in range(_TILE):
            scale[i] = 0.0
        for i in range(size):
            centre, error = series[0, i] + offsets[start + i], 0.0
            if not centre + bound[-1, i] < 600:
                return start + i
            for r in range(len(decay)):
                error = min(error, bound[r, i] - decay[r])
            if error > log_error:  # A panel with little mass may err by more.
                error += min(centre + bound[-1, i] + np.log(length[i]) - log_typical, 0.0)
            failed[start + i] = error > log_error
            if error <= log_error:
                scale[i] = np.sqrt(np.exp(centre) * length[i] * weights[record[i]])
        for q in range(nodes):
            row = root[q * _TILE : (q + 1) * _TILE]
            for i in range(_TILE):
                row[i] = roots[q] * scale[i] * _exp_of_half(level[q, i] - series[0, i])
        for j in range(len(by_record)):
            for i in range(size):
                total = 0.0
                for q in range(nodes):
                    total += root[q * _TILE + i] ** 2 * (x[j - 1, q, i] if j else 1.0)
                by_record[j, record[i]] += total
        if not len(by_record):
            if len(rotation):
                _combine(rotation, flat_x, z[1:], False)
            for j in range(len(rotation) if len(rotation) else min(width, len(z) - 1)):
                row, values = z[j + 1], flat_x[j]
                if len(rotation):
                    for i in range(len(row)):
                        row[i] *= root[i]
                else:
                    for i in range(len(row)):
                        row[i] = values[i] * root[i]
            _add_gram(z, gram)
    return -1


@kernel
def _combine(matrix: Array, values: Array, out: Array, sizes: bool) -> None:
    """The first rows of `out` become the matrix times the first rows of `values`, or times their `sizes`."""
    for j in range(len(matrix)):
        row = out[j]
        for i in range(len(row)):
            row[i] = 0.0
        for k in range(matrix.shape[1]):
            factor, other = matrix[j, k], values[k]
            if sizes:
                for i in range(len(row)):
                    row[i] += factor * abs(other[i])
            else:
                for i in range(len(row)):
                    row[i] += factor * other[i]
