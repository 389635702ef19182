"""Send a user's function to another process with the global variables that it sees here.

pickle sends a function by name, so a spawned worker has the values that its script had on import. Dask sends the
variables that the code names, but not those that a formula names inside a string.
"""

import dis
import importlib
import marshal
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any


class Portable:
    """Calls `function`, or once unpickled a copy of it with the variables that it had here.

    A variable that cannot be pickled is left to the worker, so check that the worker's results agree.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.variables = function, _packed_variables(function)
        self.ready: Callable[..., Any] | None = function

    def __call__(self, *args: Any) -> Any:
        if self.ready is None:
            self.ready = _with_variables(self.function, self.variables)
        return self.ready(*args)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"ready": None}  # The variables stay packed: Dask's scheduler pickles a task anew.


def _packed_variables(function: Any) -> dict[str, tuple[str, bytes]]:
    inner = function.func if isinstance(function, partial) else function
    scope = inner.__globals__ if isinstance(inner, FunctionType) else {}
    packed: dict[str, tuple[str, bytes]] = {}
    names, seen = list(_names(function)), set()
    while names:
        if (name := names.pop()) in seen or name not in scope or name.startswith("__"):
            continue
        seen.add(name)
        value = scope[name]
        is_helper = isinstance(value, FunctionType) and value.__globals__ is scope
        if is_helper or not callable(value):
            names += _names(value)
        with suppress(Exception):
            if isinstance(value, ModuleType):
                packed[name] = "module", pickle.dumps(value.__name__)
            elif is_helper and not value.__closure__:
                parts = marshal.dumps(value.__code__), value.__defaults__, value.__kwdefaults__, vars(value)
                packed[name] = "function", pickle.dumps(parts)
            else:
                packed[name] = "value", pickle.dumps(value)
    return packed


def _names(value: Any, depth: int = 0) -> Iterator[str]:
    """The global names that code reads, and each word of a text that may be a formula."""
    parts: Any = ()
    if isinstance(value, str):
        yield from re.findall(r"[^\W\d]\w*", value)
    elif isinstance(value, CodeType):
        yield from (step.argval for step in dis.get_instructions(value) if step.opname == "LOAD_GLOBAL")
        parts = value.co_consts
    elif isinstance(value, FunctionType):
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        with suppress(ValueError):  # An empty cell.
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, dict | list | tuple) and len(value) <= 1000:
        parts = value.values() if isinstance(value, dict) else value
    for part in parts if depth < 6 else ():
        yield from _names(part, depth + 1)


def _with_variables(function: Any, packed: dict[str, tuple[str, bytes]]) -> Any:
    if not packed:
        return function
    if isinstance(function, partial):
        return partial(_with_variables(function.func, packed), *function.args, **function.keywords)
    scope = dict(function.__globals__)  # A copy: the worker's own module stays as it is.
    for name, (kind, content) in packed.items():
        with suppress(Exception):
            value = pickle.loads(content)
            if kind == "function":
                code, defaults, keywords, attributes = value
                value = FunctionType(marshal.loads(code), scope, name, defaults)
                value.__kwdefaults__, value.__dict__ = keywords, attributes
            scope[name] = importlib.import_module(value) if kind == "module" else value
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
