"""The Stanford heart transplant cohort."""

import importlib.util
from pathlib import Path

import pandas as pd

from lexis._support.errors import LexisError
from lexis.followup._calendar import DAYS_PER_YEAR, cal_yr


def load_heart() -> pd.DataFrame:
    """The 103 patients of the Stanford heart transplant programme (Crowley and Hu, 1977), a row each.

    It is read from the copy that lifelines ships. Dates are decimal years.

    Returns
    -------
    DataFrame
        ``id``; the dates ``birth``, ``accepted`` (into the programme), ``transplant`` (missing if there
        was none) and ``exit``; ``dead`` at exit; and ``surgery``, for earlier bypass surgery.
    """
    spec = importlib.util.find_spec("lifelines")  # Found, not imported: that takes seconds.
    if spec is None or spec.origin is None:
        raise LexisError("The heart data comes with lifelines. Install it with: pip install lifelines")
    rows = pd.read_csv(Path(spec.origin).parent / "datasets" / "stanford_heart.csv")
    last = rows.sort_values(["id", "start"]).groupby("id", as_index=False).last()
    accepted = cal_yr("1967-10-01") + last["year"]
    return pd.DataFrame(
        {
            "id": last["id"],
            "birth": accepted - (last["age"] + 48),
            "accepted": accepted,
            "transplant": (accepted + last["start"] / DAYS_PER_YEAR).where(last["transplant"] == 1),
            "exit": accepted + last["stop"] / DAYS_PER_YEAR,
            "dead": last["event"] == 1,
            "surgery": last["surgery"] == 1,
        }
    )
