"""The places where parts lie: Parquet files, and the partitions of a Dask data frame."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from lexis._support.arguments import as_list, require_columns
from lexis._support.errors import LexisError
from lexis._support.parallel import run_tasks, thread_count
from lexis.frame._lexis import Lexis

# Whether a column is needed, by its name.
Wanted = Callable[[str], bool]

_SUFFIXES = (".parquet", ".pq")

# Files are read in `io`, which lies above the fits, so that fills in "part" and "adopter".
READERS: dict[str, Callable[..., Any]] = {}


class Store(Protocol):
    @property
    def names(self) -> list[str]:
        """How a message calls each part."""

    def map(self, function: Callable[[Lexis], Any], wanted: Wanted) -> Iterator[Any]:
        """The function of each part, in order. Its errors name the part."""


def is_stored(L: Any) -> bool:
    """Whether `L` is a Dask data frame, a path or a list of paths."""
    paths = L if isinstance(L, list | tuple) and L else [L]
    return _is_dask(L) or all(isinstance(path, str | os.PathLike) for path in paths)


def store_of(L: Any, executor: Any) -> Store | None:
    """The store that `L` names, or None if it names none."""
    if not is_stored(L):
        return None
    if _is_dask(L):
        return _Partitions.of(L, executor)
    files = [file for path in as_list(L) for file in _files_at(Path(path).expanduser())]
    file, times = Counter(file.resolve() for file in files).most_common(1)[0]
    if times > 1:
        raise LexisError(f"The file {file.name} is given twice among the parts, so its persons would count twice.")
    return _Files(files, executor)


def _is_dask(L: Any) -> bool:
    return hasattr(type(L), "to_delayed") and hasattr(type(L), "npartitions")


def _files_at(path: Path) -> list[Path]:
    """A file, or those in a folder and its folders. Names that begin with a dot are drafts or hidden."""
    if path.is_file():
        return [path.absolute()]
    if not path.is_dir():
        raise LexisError(f"There is no file or folder {str(path)!r}. Give a Lexis, or the folder of its Parquet parts.")
    files = sorted(_files_under(path.absolute(), ()))
    if not files:
        raise LexisError(f"The folder {str(path)!r} holds no .parquet file. Write its parts with write_lexis.")
    return files


def _files_under(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links are followed, unless they lead back to a folder above."""
    if (own := folder.resolve()) in above:
        return
    for path in (path for path in _named(str(folder), lambda: list(folder.iterdir())) if path.name[0] != "."):
        if path.is_dir():
            yield from _files_under(path, (*above, own))
        elif not path.exists():
            raise LexisError(f"The link {str(path)!r} among the parts leads nowhere. Mend it, or remove it.")
        elif path.suffix.lower() in _SUFFIXES:
            yield path


@dataclass(frozen=True, eq=False)
class _Files:
    files: Sequence[Path]
    executor: Any

    @property
    def names(self) -> list[str]:
        names = [file.name for file in self.files]
        return names if len(set(names)) == len(names) else [str(file) for file in self.files]

    def map(self, function: Callable[[Lexis], Any], wanted: Wanted) -> Iterator[Any]:
        task = partial(_on_file, function, partial(READERS["part"], wanted=wanted))
        return run_tasks(task, zip(self.files, self.names, strict=True), None, self.executor)


def _on_file(function: Callable[[Lexis], Any], read: Callable[[Path], Lexis], part: tuple[Path, str]) -> Any:
    return _named(part[1], lambda: function(read(part[0])))


def _named(name: str, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except LexisError as error:
        raise type(error)(str(error) if name in str(error) else f"In {name}: {error}") from None
    except OSError as error:
        raise LexisError(f"{name} cannot be read: {error}") from None


@dataclass(frozen=True, eq=False)
class _Partitions:
    """`adopt` makes follow-up of a partition that Dask read from Parquet, and so stripped of its time scales."""

    frame: Any
    files: Sequence[Path]
    adopt: Callable[[Any], Lexis] | None
    executor: Any

    @classmethod
    def of(cls, frame: Any, executor: Any) -> _Partitions:
        if executor is not None and not hasattr(executor, "compute"):
            raise LexisError("A Dask data frame needs a Dask client as its executor, or none.")
        steps = frame.expr.walk() if hasattr(frame, "expr") else ()
        paths = [step.path for step in steps if type(step).__name__.startswith("ReadParquet")]
        paths = [Path(own) for path in paths for own in (path if isinstance(path, list | tuple) else [path])]
        matches = (path.parent.glob(path.name) if "*" in path.name else [path] for path in paths)
        files = [file for found in matches for path in found if path.exists() for file in _files_at(path)]
        return cls(frame, files, READERS["adopter"](files), executor)

    @property
    def names(self) -> list[str]:
        return [f"partition {k}" for k in range(self.frame.npartitions)]

    def map(self, function: Callable[[Lexis], Any], wanted: Wanted) -> Iterator[Any]:
        import dask

        on_partition = dask.delayed(partial(_on_partition, function, self.adopt), pure=False, traverse=False)
        tasks = [on_partition(part, name) for part, name in zip(self.frame.to_delayed(), self.names, strict=True)]
        try:
            if self.executor is None:
                return iter(dask.compute(*tasks, num_workers=thread_count(None)))
            return iter(self.executor.compute(tasks, sync=True))
        except LexisError:
            raise
        except Exception:  # Dask does not say which file it failed to read.
            if self.adopt is not None:
                list(_Files(self.files, None).map(partial(require_columns, names=self.frame.columns), lambda _: True))
            raise


def _on_partition(function: Callable[[Lexis], Any], adopt: Callable[[Any], Lexis] | None, part: Any, name: str) -> Any:
    if isinstance(part, Lexis):
        return _named(name, lambda: function(part))
    if adopt is None:
        raise LexisError(
            f"The {name} of the Dask data frame is no Lexis, so its time scales are unknown. Make the frame with "
            "dask.dataframe.from_map(lx.read_lexis, files), or give the folder of the files itself."
        )
    return _named(name, lambda: function(adopt(part)))
