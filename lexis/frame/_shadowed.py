"""A column that has the name of a method of `Lexis`, such as `status`."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd


class ColumnOrMethod(pd.Series):
    """Is the column in `L.status == 1`, and the method in `L.status()`."""

    _method: Callable[..., Any]

    @classmethod
    def of(cls, column: pd.Series, method: Callable[..., Any]) -> "ColumnOrMethod":
        both = cls(column, copy=False)
        object.__setattr__(both, "_method", method)
        return both

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # pandas calls whatever it can call with the frame at hand, as in L.assign(dead=L.status).
        if len(args) == 1 and not kwargs and calling_module().startswith("pandas."):
            return pd.Series(self, copy=False)
        return self._method(*args, **kwargs)


def calling_module() -> str:
    """The name of the module that called the caller."""
    return str(sys._getframe(2).f_globals.get("__name__"))
