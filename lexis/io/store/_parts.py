"""Read the parts of follow-up for a fit: only the columns that it needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from lexis._support.arguments import require_columns
from lexis._support.errors import LexisError
from lexis.fit.parts._stores import READERS, Wanted
from lexis.followup._scales import RESERVED
from lexis.frame._lexis import Lexis
from lexis.io._paths import reading, source
from lexis.io._values import opened
from lexis.io.store._description import described_by
from lexis.io.store._follow_up import _follow_up


def read_part(file: Path, wanted: Wanted) -> Lexis:
    """Follow-up with its time scales and the wanted columns."""
    from lexis.io.tables._parquet import read_frame

    description = _description(source(file))
    if description is None:
        raise LexisError(f"{file.name} names no time scales. Write each part with write_lexis.")
    scales = [scale.name for scale in description[0]]
    frame = read_frame(file, lambda names: [name for name in names if name in scales or wanted(name)])[0]
    return _adopted(description, frame)


def adopter(files: Sequence[Path]) -> Callable[[pd.DataFrame], Lexis] | None:
    """What makes follow-up of a plain frame that was read from these files; None unless `write_lexis` wrote them."""
    descriptions = [_description(source(file)) for file in files]
    if not files or descriptions[0] is None:
        return None
    scales = [own and {replace(scale, breaks=None) for scale in own[0]} for own in descriptions]
    for file, own in zip(files, scales, strict=True):
        if own != scales[0]:
            raise LexisError(f"The time scales of {file.name} differ from those of {files[0].name}.")
    return partial(_adopted, descriptions[0])


def _description(file: Path) -> Any:
    """The scales and roles, if the file has them."""
    import pyarrow.parquet as pq

    from lexis.io.tables._parquet import FORMAT, KEY, VERSION

    with reading(file.name, "Parquet"), file.open("rb") as stream:
        stored = (pq.read_schema(stream).metadata or {}).get(KEY)
        return stored and described_by(opened(stored, FORMAT, VERSION, file.name))


def _adopted(description: Any, frame: pd.DataFrame) -> Lexis:
    require_columns(frame, [*RESERVED, *(scale.name for scale in description[0])])
    return _follow_up(frame.copy(deep=False), *description)


READERS.update(part=read_part, adopter=adopter)
