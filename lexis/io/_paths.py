"""Check the paths that users give, and name the cause when a file cannot be read."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from lexis._support.errors import LexisError, closest

PathLike: TypeAlias = str | os.PathLike[str]


def source(path: PathLike) -> Path:
    """The path of a file that exists."""
    file = _as_path(path)
    if not file.is_file():
        guess = (
            closest(file.name, (other.name for other in file.parent.iterdir()), 0.8) if file.parent.is_dir() else None
        )
        hint = " It is a folder." if file.is_dir() else f" Did you mean {guess!r}?" if guess else ""
        raise LexisError(f"There is no file {str(file)!r}.{hint}")
    if not file.stat().st_size:
        raise LexisError(f"{file.name} is empty.")
    return file


def target(path: PathLike) -> Path:
    """The path of a file to write, in a folder that exists."""
    file = _as_path(path)
    if file.exists() and not file.is_file():
        raise LexisError(f"{str(file)!r} is a folder or a device. Give the name of a file.")
    if not file.parent.is_dir():
        raise LexisError(f"There is no folder {str(file.parent)!r}. Make it first.")
    return file


def _as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise LexisError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a reader raises on a damaged file into an error that names the file."""
    try:
        yield
    except (LexisError, MemoryError, PermissionError, ImportError, Warning):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise LexisError(f"{name} is cut short, damaged or no {kind} file ({cause}). Save it anew.") from error


def optional_reader(module: str, extra: str, kind: str) -> ModuleType:
    """A module that comes with an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LexisError(
            f"Reading {kind} files needs the package {module}: pip install 'lexis-multistate[{extra}]'."
        ) from error
