"""What follow-up remembers of its columns, beyond which of them are time scales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_floats
from lexis._support.errors import LexisError, rows_with_ids
from lexis._support.types import Booleans


@dataclass(frozen=True)
class Roles:
    """`flags` mark events at the records' ends, and `ids` hold the persons' ids as `lex_id` does.

    `changing` pairs each covariate that a simulation changed with the column of its values at the records' ends.
    `keys` holds the dtypes of categorical keys while a merge is under way.
    """

    flags: tuple[Any, ...] = ()
    ids: tuple[Any, ...] = ()
    changing: tuple[tuple[Any, Any], ...] = ()
    keys: tuple[tuple[Any, pd.CategoricalDtype], ...] = ()

    def renamed(self, names: Mapping[Any, Any]) -> Roles:
        """The roles under the columns' new names. A column that has none is gone."""
        flags, ids = (tuple(names[name] for name in old if name in names) for old in (self.flags, self.ids))
        changing = tuple((names[start], names[end]) for start, end in self.changing if start in names and end in names)
        return replace(self, flags=flags, ids=ids, changing=changing)

    def within(self, columns: pd.Index) -> Roles:
        """The roles of the columns that remain."""
        names = (*self.flags, *self.ids, *(name for pair in self.changing for name in pair))
        return self.renamed({name: name for name in names if name in columns}) if names else self

    def __or__(self, other: Roles) -> Roles:
        both = (self.flags + other.flags, self.ids + other.ids, self.changing + other.changing)
        flags, ids, changing = (tuple(dict.fromkeys(names)) for names in both)
        return replace(self, flags=flags, ids=ids, changing=changing)


def flagged(column: pd.Series, ids: Any) -> Booleans:
    """The records that end in the event of a flag."""
    values = as_floats(column, f"The event flag {column.name!r}")
    if (faulty := (values != 0) & (values != 1)).any():
        raise LexisError(
            f"The event flag {column.name!r} must be 0 or 1, or True or False, and is not in "
            f"{rows_with_ids(ids, faulty)}."
        )
    return values == 1


def flag_like(column: pd.Series, flags: Booleans) -> Any:
    """Flags in the dtype of a column."""
    return flags.astype(column.dtype) if isinstance(column.dtype, np.dtype) else pd.array(flags).astype(column.dtype)


def with_levels(key: pd.Series, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """A merged key as a categorical again. Values that only the other table had become its last levels."""
    strangers = key[~key.isin(dtype.categories)].dropna().unique().tolist()
    if strangers:
        dtype = pd.CategoricalDtype([*dtype.categories, *strangers], dtype.ordered)
    return pd.Categorical(key, dtype=dtype)
