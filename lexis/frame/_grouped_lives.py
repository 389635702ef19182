"""Simulated lives grouped by person, where a covariate's records leave out the change that ends a life."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from lexis._support.errors import warn


def watched(groupby: Callable[..., Any], changing: tuple[tuple[Any, Any], ...]) -> Callable[..., Any]:
    """`groupby`, whose summaries warn where they miss a life's final value, if the groups are lives."""
    varying = {"lex_Cst", "lex_Xst", *(name for pair in changing for name in pair)}

    @wraps(groupby)
    def group(*args: Any, **kwargs: Any) -> DataFrameGroupBy:
        grouped = groupby(*args, **kwargs)
        keys = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
        names = [getattr(key, "name", None) or getattr(key, "key", key) for key in keys]
        names = [name for name in names if isinstance(name, str)]
        if "lex_id" in names and varying.isdisjoint(names):
            grouped.__class__ = _Lives
            vars(grouped).update(_whole=grouped.obj, _changing=changing)
        return grouped

    return group


def _checked(summary: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(summary)
    def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
        result = summary(self, *args, **kwargs)
        for name, at_exit in self._changing:
            if lives := _missed(self._whole, name, at_exit, summary.__name__):
                warn(
                    f"{name!r} holds the value at each record's start, so its {summary.__name__}() leaves out the "
                    f"change in the last step of {lives:,} of the lives. Use {at_exit!r}, the value at each end."
                )
        return result

    return checked


def _missed(frame: pd.DataFrame, name: Any, at_exit: Any, summary: str) -> int:
    """The lives whose summary would differ with the values at exit."""
    grouped = pd.DataFrame(frame).reset_index(drop=True).groupby("lex_id", observed=True)
    try:
        before, after = (getattr(grouped[column], summary)() for column in (name, at_exit))
        if summary == "last":  # Categories compare only where their levels are the same.
            before, after = before.astype(object), after.astype(object)
        both = before.notna() & after.notna()
        beyond = {"max": after[both].gt, "min": after[both].lt, "last": after[both].ne}[summary](before[both])
    except TypeError:  # The values have no order, or one column was recoded.
        return 0
    return int(beyond.sum() + (before.isna() & after.notna()).sum())


class _Covariate(SeriesGroupBy):
    max, min, last = map(_checked, (SeriesGroupBy.max, SeriesGroupBy.min, SeriesGroupBy.last))


class _Covariates(DataFrameGroupBy):
    max, min, last = map(_checked, (DataFrameGroupBy.max, DataFrameGroupBy.min, DataFrameGroupBy.last))


class _Lives(DataFrameGroupBy):
    def _gotitem(self, key: Any, ndim: int, subset: Any = None) -> Any:
        """Every way of choosing columns ends here, those of `agg` too."""
        chosen, names = super()._gotitem(key, ndim, subset), [key] if ndim == 1 else list(key)
        if alone := tuple(pair for pair in self._changing if pair[0] in names and pair[1] not in names):
            chosen.__class__ = _Covariate if ndim == 1 else _Covariates
            vars(chosen).update(_whole=self._whole, _changing=alone)
        return chosen
