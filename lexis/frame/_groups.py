"""The groups that a `by` argument asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, as_series, is_foreign, per_row, require_columns
from lexis._support.types import Integers

_ARRAYS = (pd.Series, np.ndarray, pd.Categorical)


@dataclass(frozen=True)
class Groups:
    """`codes` gives each row's group, and `keys` has a row for each group that occurs, sorted."""

    codes: Integers
    keys: pd.DataFrame

    def __len__(self) -> int:
        return len(self.keys)

    def labels(self) -> list[Any]:
        """Each group's value, or a tuple of them where there are several columns."""
        return [key[0] if len(key) == 1 else key for key in self.keys.itertuples(index=False, name=None)]

    def index(self, inner: pd.Index) -> pd.Index:
        """An index with the `inner` labels under each group; just those labels without groups."""
        if not len(self.keys.columns):
            return inner
        outer = self.keys.take(np.repeat(np.arange(len(self)), len(inner)))
        levels = [outer[name] for name in outer.columns]
        return pd.MultiIndex.from_arrays([*levels, inner.take(np.tile(np.arange(len(inner)), len(self)))])


def find_groups(frame: pd.DataFrame, by: Any) -> Groups:
    """Group by column names, or by arrays with a value for each row. Missing values form a group."""
    columns: dict[Any, pd.Series] = {}
    by = per_row(by, frame, "by") if is_foreign(by) else by
    for key in [by] if isinstance(by, _ARRAYS) else as_list(by):
        if not isinstance(key, _ARRAYS):
            require_columns(frame, [key], "for by")
        values = per_row(key, frame, "by") if isinstance(key, _ARRAYS) else as_series(frame[key])
        name = "by" if values.name is None else values.name
        columns[f"{name}_{len(columns)}" if name in columns and isinstance(key, _ARRAYS) else name] = values
    if not columns:
        return Groups(np.zeros(len(frame), dtype=np.intp), pd.DataFrame(index=[0]))
    table = pd.DataFrame({name: values.array for name, values in columns.items()})
    grouped = table.groupby(list(columns), observed=True, dropna=False, sort=True)
    codes = grouped.ngroup().to_numpy()
    member = np.zeros(grouped.ngroups, dtype=np.intp)
    member[codes] = np.arange(len(codes))
    return Groups(codes, table.take(member).reset_index(drop=True))
