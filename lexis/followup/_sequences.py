"""Name the sequences of states or events that persons go through."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lexis._support.types import Integers
from lexis.followup._records import Records

Sequence = tuple[int, ...]


def number_sequences(
    symbols: Integers, bounds: Integers, reduce: Callable[[Sequence], Sequence] = tuple
) -> tuple[Integers, list[Sequence]]:
    """For each symbol, the number of the person's sequence up to it; and the sequences.

    `bounds` divides the symbols between persons. Sequences that `reduce` makes equal share a number.
    """
    numbers = np.empty(len(symbols), dtype=np.intp)
    known: dict[Sequence, int] = {(): 0}
    sequences: list[Sequence] = [()]
    base = int(symbols.max(initial=0)) + 1
    at, end, so_far = bounds[:-1], bounds[1:], np.zeros(len(bounds) - 1, dtype=np.intp)
    while (left := at < end).any():  # A round for each position, over all persons at once.
        at, end = at[left], end[left]
        codes, steps = pd.factorize(so_far[left] * base + symbols[at])
        found = []
        for step in steps.tolist():
            sequence = reduce((*sequences[step // base], step % base))
            if sequence not in known:
                known[sequence] = len(sequences)
                sequences.append(sequence)
            found.append(known[sequence])
        numbers[at] = so_far = np.array(found)[codes]
        at = at + 1
    return numbers, sequences


def person_paths(records: Records, sep: str) -> pd.Series:
    """The states that each person visits, as a categorical by id."""
    history = records.history()
    visited = np.column_stack([records.current[history.order], records.exit[history.order]]).ravel()
    opens = np.column_stack([history.first, np.zeros_like(history.first)]).ravel()
    moves = opens | (visited != np.roll(visited, 1))
    bounds = np.append(np.flatnonzero(opens[moves]), moves.sum())
    numbers, sequences = number_sequences(visited[moves], bounds)
    whole = numbers[bounds[1:] - 1]
    used = sorted(np.unique(whole).tolist(), key=sequences.__getitem__)
    names = pd.Series([sep.join(str(records.states[code]) for code in sequences[k]) for k in used], dtype=object)
    codes, labels = pd.factorize(names)
    paths = pd.Categorical.from_codes(codes[pd.Index(used).get_indexer(whole)], labels.tolist())
    return pd.Series(paths, index=pd.Index(records.ids.take(history.order[history.first])), name="path").sort_index()
