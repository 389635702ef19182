"""Denton and Spencer's published transition matrices."""

from importlib.resources import files

import pandas as pd

# Under this key of `attrs`, a table tells `from_matrices` that its ages name groups.
GROUPED = "grouped"


def load_chronic_conditions() -> pd.DataFrame:
    """Five-year transition probabilities among cancer, stroke or heart disease, diabetes and death in Canada.

    They are Tables A1 to A11 of Frank T. Denton and Byron G. Spencer, "Modelling the age dynamics of chronic
    health conditions: life-table-consistent transition probabilities and their application" (Canadian Journal
    on Aging), who derived them from Statistics Canada's Community Health Surveys of 2005 and 2007-2008 and its
    life tables of 2000-2002. They are rounded as printed, so a row sums to 1 within 0.0002.

    Returns
    -------
    DataFrame
        ``sex`` (``M`` or ``F``); ``age``, which starts the group, from 20 to 70; the state ``from``; and the
        probability of each state five years on. ``H`` is healthy, ``C`` cancer, ``S`` stroke or heart disease,
        ``D`` diabetes and ``X`` dead. `ChronicConditionsChain.from_matrices` takes the rows of one sex.

    Examples
    --------
    >>> lx.datasets.load_chronic_conditions().query("sex == 'F' and age == 70").set_index("from").loc["C", "X"].item()
    0.2091
    """
    with (files("lexis.models.chronic") / "published_matrices.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file)
    table.attrs[GROUPED] = True
    return table
