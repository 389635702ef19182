"""What the user has said about a table's file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lexis._support.errors import LexisError, listed, unknown


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, checked."""

    table: str | None
    columns: Sequence[str] | None
    text: Sequence[str]
    dates: Mapping[str, str]
    day_first: bool | None
    decimal: str | None
    missing: list[str] | dict[str, list[str]] | None
    labels: bool
    encoding: str | None
    sep: str | None
    skip_rows: int | None
    skip_footer: int
    latest_year: int | dict[str, int] | None
    incomplete: str | None
    widths: Mapping[str, int] | None

    def markers(self, name: str) -> list[str] | None:
        """What the user says means missing in a column, if anything."""
        return self.missing.get(name) if isinstance(self.missing, dict) else self.missing

    def latest(self, name: str) -> int | None:
        """The last year that two digits can mean in a column."""
        return self.latest_year.get(name) if isinstance(self.latest_year, dict) else self.latest_year

    def chosen(self, names: Iterable[str]) -> list[str]:
        """The columns to read, of those that the file has."""
        names = list(names)
        for argument in ("columns", "text", "dates", "missing", "latest_year"):
            given = getattr(self, argument) or ()
            if argument in ("missing", "latest_year") and not isinstance(given, dict):
                continue
            for name in given:
                if name not in names:
                    raise unknown("column", name, names, f"for {argument}")
        return names if self.columns is None else list(dict.fromkeys(self.columns))


def choose_table(tables: Mapping[str, Any], name: str | None, kind: str, file_name: str) -> Any:
    """The table of that name, or the only one."""
    if name is not None:
        if name not in tables:
            raise unknown(kind, name, tables, f"in {file_name}")
        return tables[name]
    if len(tables) != 1:
        found = f"more than one {kind}: {listed(tables)}. Choose one with table=" if tables else f"no {kind}"
        raise LexisError(f"{file_name} holds {found}.")
    return next(iter(tables.values()))
