"""Turn a cohort's statuses into states, and notice codings that would swap or add events."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_list, per_row
from lexis._support.errors import LexisError, counted, listed, rows_with_ids, unknown, warn
from lexis._support.types import Integers, State
from lexis.followup._state_names import ALIVE, CENSORED, EVENT, LOST, PERHAPS_WELL, WELL, first_is_in_doubt, means


def state_codes(
    data: pd.DataFrame, ids: pd.Series, entry_status: Any, exit_status: Any, states: Any, censored: Any
) -> tuple[tuple[State, ...], Integers, Integers]:
    """The states, and each row's position among them at entry and at exit."""
    given: dict[str, pd.Series] = {}
    if entry_status is not None:
        names = list(states.values()) if isinstance(states, Mapping) else as_list(states)
        is_state = isinstance(entry_status, str) and (entry_status in names or entry_status not in data.columns)
        if is_state and states is None:
            _refuse_misspelt_column(entry_status, data)
        given["entry_status"] = (
            pd.Series(entry_status, index=data.index) if is_state else per_row(entry_status, data, "entry_status")
        )
    if exit_status is not None:
        given["exit_status"] = per_row(exit_status, data, "exit_status")
    for what, values in given.items():
        if values.isna().any():
            raise LexisError(f"{what} is missing in {rows_with_ids(ids, values.isna())}. Fill it in or drop them.")

    no_event, is_listed = as_list(censored), states is not None
    if not is_listed:
        states, doubt = _states_found(given, no_event)
    labels = dict(states) if isinstance(states, Mapping) else {state: state for state in as_list(states)}
    if not labels:
        raise LexisError("states is empty. Name at least one state.")
    if is_listed:
        doubt = None if "entry_status" in given else _doubt_of_listed(labels, given)
    ordered = tuple(dict.fromkeys(labels.values()))
    lookup = {name: code for code, name in enumerate(ordered)}
    lookup |= {label: ordered.index(name) for label, name in labels.items()}

    def encode(what: str, default: Integers, skipped: list[State]) -> Integers:
        if what not in given:
            return default
        codes, found = pd.factorize(given[what])
        places = [-1 if value in skipped or labels.get(value) in skipped else lookup.get(value) for value in found]
        if None in places:
            raise unknown("state", found[places.index(None)], lookup, f"in states, but {what} holds it")
        encoded = np.array(places, dtype=np.intp)[codes]
        if skipped and -1 not in places and not any(value in lookup for value in skipped) and len(found):
            warn(f"censored is {listed(skipped)}, which {what} never is. It holds {listed(found)}.")
        return np.where(encoded < 0, default, encoded) if -1 in places else encoded

    current = encode("entry_status", np.zeros(len(data), dtype=np.intp), [])
    final = encode("exit_status", current, no_event)
    if doubt:
        warn(doubt)
    elif censored is None:
        _warn_of_censoring_as_state(ordered, current, final, is_listed)
    return ordered, current, final


def _warn_of_censoring_as_state(states: tuple[State, ...], current: Integers, final: Integers, is_listed: bool) -> None:
    words = [CENSORED] if is_listed else [CENSORED, ALIVE]
    if not is_listed and not (current == final).any():  # Beside censorings, a loss was made a state on purpose.
        words.append(LOST)
    suspects = [code for code, state in enumerate(states) if means(state, *words) and (final == code).any()]
    if codes := [code for code in suspects if not (current == code).any()]:
        names = [states[code] for code in codes]
        warn(
            f"{listed(names)} became a state, so {counted(np.isin(final, codes).sum(), 'exit')} to it will count as "
            f"events. If it means no event, give censored={names!r}. To keep it as a state, give censored=[]."
        )


def _doubt_of_listed(labels: dict[Any, State], given: dict[str, pd.Series]) -> str | None:
    """Everybody starts in the first of the listed states, which a mapping may well have put there by chance."""
    code, first = next(iter(labels.items()))
    if "exit_status" not in given or len(set(labels.values())) < 2:
        return None
    zero_is_other = 0 in labels and labels[0] != first and code != first and not means(labels[0], EVENT)
    if means(first, EVENT) or (zero_is_other and not means(first, CENSORED, ALIVE, WELL, PERHAPS_WELL)):
        return (
            f"Everybody starts in {first!r}, the first of states. Put the starting state first, or give entry_status."
        )
    return None


def _states_found(given: dict[str, pd.Series], no_event: list[State]) -> tuple[list[State], str | None]:
    """The states in Epi's order, and a warning if that leaves the starting state in doubt.

    The order is those at entry, then those at exit, each sorted or as categories.
    """
    found: list[State] = []
    for what, values in given.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.cat.categories.tolist()
        else:
            levels = (
                [False, True] if pd.api.types.is_bool_dtype(values) else pd.factorize(values, sort=True)[1].tolist()
            )
        found += [level for level in levels if what == "entry_status" or level not in no_event]
    found = list(dict.fromkeys(found))
    _refuse_two_spellings(found)
    has_categories = any(isinstance(values.dtype, pd.CategoricalDtype) for values in given.values())
    are_numbers = not has_categories and all(isinstance(state, int | float) for state in found)
    if "entry_status" in given:
        return sorted(found) if are_numbers else found, None if no_event else _doubt_of_kinds(given)  # type: ignore[type-var]
    if no_event:
        return [no_event[0], *found], None
    if are_numbers:
        return sorted({*found, 0}), _doubt_of_numbers(found, given.get("exit_status"))  # type: ignore[type-var]
    mend = "Give entry_status, or the order of the states in states, or the status that means no event as censored."
    if len(found) == 2 and means(found[1], "yes|true|1") and (doubt := _doubt_of_name(given["exit_status"], *found)):
        return found, doubt
    if not has_categories:
        return found, f"Everybody starts in {found[0]!r}, because it is the first in the alphabet. {mend}"
    status = given["exit_status"]
    # pandas makes no category that is absent from the data, so such a first one was put there.
    in_doubt = bool(found) and first_is_in_doubt(found, status.cat.ordered) and bool((status == found[0]).any())
    return found, f"Everybody starts in {found[0]!r}, the first category. {mend}" if in_doubt else None


def _doubt_of_kinds(given: dict[str, pd.Series]) -> str | None:
    """No code at exit can equal a name at entry."""
    if "exit_status" not in given:
        return None
    entry, exit = given["entry_status"].unique().tolist(), given["exit_status"].unique().tolist()
    if not all(isinstance(state, str) and not state.isdigit() for state in entry):
        return None
    if any(isinstance(state, str) and not state.isdigit() for state in exit):
        return None
    if len(exit) < 2 and not {0, "0"} & set(exit):
        return None
    exit.sort(key=lambda code: (len(str(code)), str(code)))
    return (
        f"entry_status is text and exit_status is {listed(exit)}, so every record ends in an event. Give the "
        f"code that means no event, as in censored={exit[0]!r}, or name the codes in states."
    )


def _doubt_of_numbers(codes: list[Any], status: pd.Series | None) -> str | None:
    if len(codes) > 1 and 0 not in codes and min(codes) > 0:
        return (
            f"exit_status holds {listed(codes)} and no 0, so every record ends in an event. If {codes[0]} means no "
            f"event, give censored={codes[0]}. If all are events, confirm it with entry_status=0."
        )
    if codes and min(codes) < 0:
        return (
            f"Everybody starts in {min(codes)}, the lowest exit_status, and all other codes count as events. "
            "Give the code or codes that mean no event as censored."
        )
    return None if status is None else _doubt_of_name(status, 0, 1)


def _doubt_of_name(status: pd.Series, no: State, yes: State) -> str | None:
    if not means(status.name, r"(is )?(censored|cnsr|alive|survived)"):
        return None
    return (
        f"exit_status is the column {status.name!r}, and {yes!r} in it counts as the event. "
        f"If it means no event, give censored={yes!r}. If it is the event, confirm it with censored={no!r}."
    )


def _refuse_misspelt_column(name: str, data: pd.DataFrame) -> None:
    """A text that is no column is a state's name, unless it plainly misspells a column of states."""
    columns = [str(column) for column in data.columns if len(str(column)) > 4]
    close = get_close_matches(name, columns, 1, 0.85)
    meant = [column for column in close if column.casefold() != name.casefold()]
    # A state is often named like its column of dates or flags, as Dead and dead are, but not like one of states.
    meant += [c for c in data.columns if _spelling(c) == _spelling(name) and _holds_other_states(data[c], name)]
    if meant:
        raise LexisError(
            f"entry_status {name!r} is no column. Did you mean {meant[0]!r}? If it is a state, list it in states."
        )


def _spelling(name: Any) -> Any:
    return "".join(name.split()).casefold() if isinstance(name, str) else name


def _holds_other_states(column: pd.Series, name: str) -> bool:
    values = column.dropna().unique()
    return all(isinstance(value, str) and value[:1].isalpha() and value != name for value in values) and len(values) > 0


def _refuse_two_spellings(states: list[State]) -> None:
    first: dict[Any, State] = {}
    for state in states:
        if (other := first.setdefault(_spelling(state), state)) != state:
            raise LexisError(
                f"The states {other!r} and {state!r} differ only by case or spaces. Spell them alike, map both "
                f"to one name with states={{{other!r}: {other!r}, {state!r}: {other!r}, ...}}, or list both in states."
            )
