"""Turn any function of one time scale into piecewise cubics, with its jumps and kinks in place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lexis._support.types import Floats
from lexis.formula._piecewise import Piecewise

ACCURACY = 1e-6
_MOST_PIECES = 4000
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2
_CHECKS = np.array([1e-7, 0.02, 0.13, 0.23, 0.41, 0.5, 0.59, 0.77, 0.87, 0.98, 1 - 1e-7])
_FIT = np.linalg.inv(np.vander(_NODES, 4, increasing=True))


@dataclass
class _Piece:
    low: float
    high: float
    origin: float
    coefficients: Floats

    def at(self, x: Floats) -> Floats:
        return np.vander(x - self.origin, 4, increasing=True) @ self.coefficients.T

    def can_absorb(self, other: _Piece, tolerance: float) -> bool:
        x = other.low + _CHECKS * (other.high - other.low)
        return bool(np.abs(self.at(x) - other.at(x)).max() <= tolerance)


def tabulate(
    function: Callable[[Floats], Floats], low: float, high: float, hints: Floats, tolerance: float | None = None
) -> Piecewise | None:
    """Match the columns of `function` between `low` and `high`; None if they are not finite or too rough.

    `hints` are likely breaks. Any others are found by halving the pieces that miss a check point.
    """
    finest = max(1e-9, 1e-12 * max(abs(low), abs(high)))
    edges = np.unique([low, high, *hints[(hints > low + finest) & (hints < high - finest)]])
    dense = np.linspace(low, high, 4099)
    truth = function(dense)
    if not np.isfinite(truth).all() or not np.isfinite(function(edges)).all():
        return None
    tolerance = tolerance or ACCURACY * min(1.0, float(np.abs(truth).max()))

    done: list[_Piece] = []
    left, right = edges[:-1], edges[1:]
    while len(left):
        width = right - left
        points = left[:, None] + width[:, None] * np.concatenate([_NODES, _CHECKS])
        values = function(points.ravel()).reshape(*points.shape, -1)
        if not np.isfinite(values).all() or len(done) + len(left) > _MOST_PIECES:
            return None
        unit = _FIT @ values[:, :4]  # In the share of the piece's width.
        fitted = np.vander(_CHECKS, 4, increasing=True) @ unit
        missed = (np.abs(fitted - values[:, 4:]) > tolerance + 1e-12 * np.abs(fitted)).any(axis=(1, 2))

        piece = np.searchsorted(left, dense, side="right") - 1
        share = (dense - left[piece]) / width[piece]
        within = np.flatnonzero((piece >= 0) & (share > 1e-7) & (share < 1 - 1e-7))
        fitted = np.einsum("nd,ndk->nk", np.vander(share[within], 4, increasing=True), unit[piece[within]])
        off = (np.abs(fitted - truth[within]) > tolerance + 1e-12 * np.abs(fitted)).any(axis=1)
        missed[piece[within[off]]] = True

        # Just after 0 a rate can be so high that even a sliver counts, and floats can resolve it there.
        at_jump = missed & (width <= np.clip(1e-3 * np.abs(left), 1e-18, finest))
        unit[at_jump, 0], unit[at_jump, 1:] = values[at_jump, 0], 0
        missed &= ~at_jump
        # What rounding adds to a line is dropped, so that the line is known as one.
        unit[np.abs(unit[:, 2:]).max(axis=(1, 2)) < 1e-13 * np.abs(values).max(axis=(1, 2)), 2:] = 0
        for k in np.flatnonzero(~missed):
            done.append(_Piece(left[k], right[k], left[k], unit[k].T / width[k] ** np.arange(4)))
        middle = (left + width / 2)[missed]
        left, right = np.sort([*left[missed], *middle]), np.sort([*middle, *right[missed]])

    pieces = _merged(sorted(done, key=lambda piece: piece.low), tolerance)
    return Piecewise(
        np.array([piece.low for piece in pieces[1:]]),
        np.array([piece.origin for piece in pieces]),
        np.array([piece.coefficients for piece in pieces]),
    )


def _merged(pieces: list[_Piece], tolerance: float) -> list[_Piece]:
    """Let wide pieces take over the slivers that halving leaves around a jump."""
    merged: list[_Piece] = []
    for piece in pieces:
        while merged and piece.high - piece.low > merged[-1].high - merged[-1].low:
            if not piece.can_absorb(merged[-1], tolerance):
                break
            piece.low = merged.pop().low
        if merged and merged[-1].can_absorb(piece, tolerance):
            merged[-1].high = piece.high
        else:
            merged.append(piece)
    return merged
