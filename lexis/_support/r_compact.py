"""Expand the vectors that R stores as a recipe (ALTREP), where rdata gets them wrong."""

from dataclasses import replace
from typing import Any

import numpy as np
from rdata import parser


def expanders() -> dict[bytes, Any]:
    """For `rdata.parser.parse_data`."""
    usual = dict(parser.DEFAULT_ALTREP_MAP)
    return usual | {b"compact_intseq": _sequence, b"deferred_string": _texts, b"wrap_list": usual[b"wrap_real"]}


def _info(kind: Any, flags: int = 0) -> Any:
    return parser.RObjectInfo(type=kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _sequence(state: Any) -> tuple[Any, Any]:
    """Such as 64:60, of which rdata drops the last two."""
    length, first, step = (int(value) for value in state.value)
    return _info(parser.RObjectType.INT), (first + step * np.arange(length, dtype=np.int64)).astype(np.int32)


def _texts(state: Any) -> tuple[Any, Any]:
    """What `as.character` makes of numbers. rdata writes NA as a word, and other digits than R."""
    numbers, penalty = state.value[0].value, int(state.value[1].value[0])
    values, absent = np.ma.getdata(numbers), np.ma.getmaskarray(numbers)
    if values.dtype.kind == "f":  # R's NA is the NaN whose low word is 1954.
        absent = np.isnan(values) & (values.astype(np.float64).view(np.uint64) % 2**32 == 1954)
    blank = parser.RObject(_info(parser.RObjectType.CHAR, parser.CharFlags.ASCII), None, None, None, None)
    texts = (
        None if gone else _as_r_writes(v, penalty).encode() for v, gone in zip(values.tolist(), absent, strict=True)
    )
    return _info(parser.RObjectType.STR), [replace(blank, value=text) for text in texts]


def _as_r_writes(number: float, penalty: int) -> str:
    """With 15 digits at most, and with an exponent if that is shorter by more than R's `scipen`."""
    if isinstance(number, int):
        return str(number)
    if not np.isfinite(number):
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[str(number)]
    rounded = float(f"{number:.15g}") + 0.0  # Without the sign of -0.
    fixed = f"{number:.0f}" if abs(number) >= 1e15 else np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-").replace(".e", "e")
    return scientific if len(fixed) > len(scientific) + penalty else fixed
