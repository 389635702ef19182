"""The code lists that come with lexis."""

from __future__ import annotations

import functools
from importlib.resources import files
from typing import Any

import pandas as pd

from lexis.toolkit import one_of


def charlson_codes(icd: int = 10, *, weights: str = "charlson") -> pd.DataFrame:
    """The 17 conditions of the Charlson index, as the table that `cci_scores` takes.

    The codes are those of Quan et al. (2005, doi 10.1097/01.mlr.0000182534.19832.83). The mild and the severe
    form of liver disease, of diabetes and of cancer share a ``group``, so that only the severe one counts.

    Parameters
    ----------
    icd : {10, 9}
        ICD-10, or their enhanced ICD-9-CM.
    weights : {"charlson", "quan"}
        The original weights of 1987, or the update of Quan et al. (2011).

    Returns
    -------
    DataFrame
        ``condition``, ``group``, ``prefix`` and ``weight``, with a row for each prefix or range.

    Examples
    --------
    >>> lx.models.charlson_codes().query("condition == 'Myocardial infarction'")["prefix"].tolist()
    ['I21', 'I22', 'I25.2']
    """
    one_of(icd, [10, 9], "icd")
    one_of(weights, ["charlson", "quan"], "weights")
    table = _read("charlson")
    table = table[["condition", "group"]].assign(prefix=table[f"icd{icd:.0f}"].str.split(), weight=table[weights])
    return table.explode("prefix", ignore_index=True).astype({"weight": int})


def severe_conditions() -> dict[str, list[str]]:
    """The 36 severe conditions of the French study of disease-free life, for `disease_free_cohort`.

    The conditions are those of the study's Table 2, which prints no codes. **The ICD-10 codes here are
    model-labelled from the conditions' names**: they are not the study's, and no clinician has checked them.
    Review them for your register. Where a code fits two conditions, the first counts.

    Examples
    --------
    >>> lx.models.severe_conditions()["Atrial fibrillation"]
    ['I48']
    """
    table = _read("severe_conditions")
    return dict(zip(table["condition"], table["icd10"].str.split(), strict=True))


def is_supplied(name: Any, entry: str) -> bool:
    """Whether a supplied list has this entry for this condition or group."""
    return (name, entry) in _supplied()


@functools.cache
def _supplied() -> frozenset[tuple[str, str]]:
    pairs = [(name, entry) for name, entries in severe_conditions().items() for entry in entries]
    table = pd.concat([charlson_codes(9), charlson_codes(10)])
    for column in ("condition", "group"):
        pairs += zip(table[column], table["prefix"], strict=True)
    return frozenset(pairs)


def _read(name: str) -> pd.DataFrame:
    with (files("lexis.models") / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=str, comment="#")
