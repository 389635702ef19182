"""Steps of the compiled solver: take those who entered a state in earlier cells through one more.

The state's rates are constant within bands of the time since entry. Those who enter in one cell are a cohort whose
durations have the density that steady entry would give them, so a stay may be far shorter than a cell.
"""

import math
from typing import Any

from lexis._support.jit import kernel_step
from lexis._support.types import Array
from lexis.predict._linear_steps import decay

# A probability below this counts as none.
GONE = 1e-30
_TIED = 2.0**-26
# What a cohort's passage through a cell gives, after the count of each way out.
REMAIN, STAY = -1, -2


@kernel_step
def _cross(
    low: float,
    width: float,
    h: float,
    band: int,
    last: int,
    shift: int,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
) -> None:
    """Take a cohort with durations from `low` over `width` through a cell of length `h`.

    A negative `low` stands for those who enter during the cell. Band `b` has the row `b + shift` of the table.
    """
    band_left, band_right, leaves = bands
    lead = h if low < 0 else 0.0
    low, short, end = max(low, 0.0), min(width, h), width + h - lead
    y, weight, alive, before = 0.0, lead, 1.0, lead
    remain = stay = 0.0
    for k in range(ways):
        out[k] = 0.0
    while y < end and alive > GONE:
        row, total = band + shift, 0.0
        for k in range(ways):
            total += table[row, k] * leaves[k]
        if band_left[band] == band_right[band]:
            left, mean, _ = decay(total)
            for k in range(ways):
                out[k] += alive * mean * weight * table[row, k]
            alive *= left
        else:
            edge = end if band == last else min(band_right[band] - low, end)
            while y < edge:
                # The number of the cohort's members who pass a duration is linear between these corners.
                to = min(edge, short if y + lead < short else end - short if y < end - short else end)
                left, mean, moment = decay(total * (to - y))
                after, span = min(to + lead, short, end - to), alive * (to - y)
                passing = span * (weight * (mean - moment) + after * moment)
                for k in range(ways):
                    out[k] += passing * table[row, k]
                stay += passing
                before += span * mean if y + to < 2 * (width - lead) else 0.0
                remain += span * mean if y + to > 2 * (h - lead) else 0.0
                y, weight, alive = to, after, alive * left
        band += 1
    each = 1 / before
    for k in range(ways):
        out[k] *= each
    out[REMAIN], out[STAY] = remain * each, stay * each


@kernel_step
def _cross_latest(
    width: float,
    h: float,
    band: int,
    last: int,
    shifts: Any,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
    part: Array,
) -> None:
    """As `_cross`, for the cohort of the cell before, in parts whose sizes follow from the rates that it has met.

    With this cell's rates alone, a short stay would have an error that narrower cells do not lessen. `shifts` lead
    to this cell's rows, to those of the cohort's own cell, and to those of a moment between them, if they differ.
    """
    band_left, band_right, leaves = bands
    shift, shift_own, shift_moment = shifts
    end = band
    while end < last and band_right[end] < width:
        end += 1
    for k in range(len(out)):
        out[k] = 0.0
    alive, whole, size, first, together = 1.0, 0.0, 0.0, band, max(int(math.sqrt(end - band)), 3)
    for own in range(band, end + 1):
        span, total, jump = min(band_right[own], width) - band_left[own], 0.0, 0.0
        for k in range(ways):
            total += table[own + shift_own, k] * leaves[k]
            jump += table[own + shift_moment, k] if shift_moment != shift_own else 0.0
        left, mean, _ = decay(total * (span if span > 0 else 1.0))
        size, alive = size + alive * span * mean * (math.exp(-min(jump, 30)) if jump else 1.0), alive * left
        if size != 0 and (own == end or alive < 1e-12 or (span > 0 and own + 1 - first >= together)):
            low = band_left[first]
            _cross(low, min(band_right[own], width) - low, h, first, last, shift, bands, table, ways, part)
            for k in range(len(out)):
                out[k] += size * part[k]
            whole, size, first = whole + size, 0.0, own + 1
            while first < end and band_left[first] == band_right[first]:
                first += 1
        if alive < 1e-12:
            break
    for k in range(len(out)):
        out[k] /= whole


@kernel_step
def _cross_together(
    low: float,
    h: float,
    reach: float,
    band: int,
    last: int,
    shift: int,
    bands: Any,
    table: Array,
    ways: int,
    out: Array,
) -> None:
    """As `_cross`, for persons who all entered at one moment. They meet the jumps up to `reach` from now."""
    band_left, band_right, leaves = bands
    alive, stay = 1.0, 0.0
    for k in range(ways):
        out[k] = 0.0
    while band <= last and band_left[band] - low < max(h, reach) and alive > GONE:
        begin, end = band_left[band] - low, band_right[band] - low
        is_jump = band_left[band] == band_right[band]
        span = (1.0 if _TIED < begin < reach else 0.0) if is_jump else min(end, h) - max(begin, 0.0)
        if span > 0:
            total = 0.0
            for k in range(ways):
                total += table[band + shift, k] * leaves[k]
            left, mean, _ = decay(total * span)
            for k in range(ways):
                out[k] += alive * span * mean * table[band + shift, k]
            stay += 0.0 if is_jump else alive * span * mean
            alive *= left
        band += 1
    out[REMAIN], out[STAY] = alive, stay


@kernel_step
def _meet_jumps(
    low: float, width: float, band: int, last: int, shifts: Any, bands: Any, table: Array, ways: int, out: Array
) -> None:
    """Take a cohort through a moment.

    `shifts` lead to the rows of its jumps and to those of the cell before, and say if any jump is in calendar time.
    """
    band_left, band_right, leaves = bands
    shift, shift_before, in_calendar = shifts
    for k in range(len(out)):
        out[k] = 0.0
    if width == 0:
        total, own = 0.0, in_calendar
        while band <= last and band_left[band] < low + _TIED:
            is_jump = band_left[band] == band_right[band]
            for k in range(ways if is_jump or own else 0):
                out[k] += table[band + shift, k]
                total += table[band + shift, k]
            band, own = band + 1, own and is_jump
        out[REMAIN], mean, _ = decay(total)
        for k in range(ways):
            out[k] *= mean
        return
    alive, weights = 1.0, 0.0
    while in_calendar and band <= last and band_left[band] < low + width and alive > GONE:
        span, earlier, total = min(band_right[band] - low, width) - max(band_left[band] - low, 0.0), 0.0, 0.0
        for k in range(ways):
            earlier += table[band + shift_before, k] * leaves[k]
            total += table[band + shift, k]
        left, mean, _ = decay(earlier * (1.0 if band_left[band] == band_right[band] else span))
        weight, alive = alive * span * mean, alive * left
        left, mean, _ = decay(total)
        for k in range(ways):
            out[k] += weight * mean * table[band + shift, k]
        out[REMAIN] += weight * left
        band, weights = band + 1, weights + weight
    for k in range(len(out)):
        out[k] /= weights if weights != 0 else 1.0
    out[REMAIN] += weights == 0


@kernel_step
def age(
    graph: Any,
    cells: Any,
    layout: Any,
    table: Array,
    s: int,
    person: int,
    cell: int,
    oldest: int,
    mass: Array,
    young: Array,
    old: Array,
    room: Array,
) -> None:
    """Take the cohorts of a slot through a cell.

    `young[s]` gets what becomes of one who enters during it, and `old[s]` the sum for all who entered before.
    """
    _, first_edge, leaves, _, slot_state, _, timeless, closed = graph
    _, first_cell, left, right, _, _ = cells
    first_band, band_left, band_right, first_row, n_rows = layout
    state, band, h = slot_state[s], first_band[s, person], right[cell] - left[cell]
    ways, last, shift = first_edge[state + 1] - first_edge[state], band + n_rows[s, cell] - 1, first_row[s, cell] - band
    bands = (band_left, band_right, leaves[first_edge[state] :])
    passed = room[0]
    for k in range(len(passed)):
        young[s, k] = old[s, k] = 0.0
    young[s, REMAIN] = 1.0
    if n_rows[s, cell] == 0 or state == closed:
        return
    shared = -1  # Cohorts that stay within one band all fare alike. `passed` holds the result for this band.
    for cohort in range(cell if h > 0 else cell - 1, oldest - 1, -1):
        own = 1.0 if cohort == cell else mass[s, cohort]
        if own == 0:
            continue
        low, width = left[cell] - right[cohort], right[cohort] - left[cohort]
        while band < last and band_right[band] <= (low - _TIED if width == 0 else low):
            band += 1
        is_within = h > 0 and width > 0 and low > 0 and low + width + h <= band_right[band] and band_left[band] <= low
        if is_within and band == shared:
            pass
        elif h == 0:
            rows = (shift, first_row[s, cell - 1] - first_band[s, person], not timeless[s])
            _meet_jumps(low, width, band, last, rows, bands, table, ways, passed)
        elif width == 0:
            before_moment = cell + 1 < first_cell[person + 1] and right[cell + 1] == right[cell]
            _cross_together(
                low, h, h - _TIED if before_moment else h + _TIED, band, last, shift, bands, table, ways, passed
            )
        elif low == 0 and not timeless[s]:
            shifts = (shift, first_row[s, cohort] - band, first_row[s, cell - 1] - band)
            _cross_latest(width, h, band, last, shifts, bands, table, ways, passed, room[1])
        else:
            _cross(low, width, h, band, last, shift, bands, table, ways, passed)
        shared = band if is_within else -1
        for k in range(len(passed)):
            if cohort == cell:
                young[s, k] = passed[k]
            else:
                old[s, k] += own * passed[k]
        mass[s, cohort] = 0.0 if own * passed[REMAIN] < GONE else own * passed[REMAIN]
