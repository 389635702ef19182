"""The choices that define a model, and the variables that its formulas can use."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lexis import LexisError
from lexis.toolkit import finite_values, one_of, positive_number, resolve_time, whole_number

Array: TypeAlias = NDArray[Any]

STATE = ["age", "cci", "dci"]
GROUPS = ("cci_group", "cci_group3", "dci_group")
DERIVED = ("age_qcs", "cci_qcs", "dci_qcs", *GROUPS)
DCI_EDGES = (-0.01, 0.0, 0.25, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0)
TOP_CCI_GROUP = 4
LARGE_JUMP = 6
# A calendar anniversary lies within three quarters of a day of a whole number of years of 365.25 days.
ANNIVERSARY = 0.76 / 365.25
# A DCI is a sum of weights, and its rounding error must neither cross an edge nor count as a change.
DCI_DECIMALS = 9


@dataclass(frozen=True)
class Settings:
    """The options of `ComorbidityModel.fit` that shape the variables and the yearly update."""

    qcs: str
    age_cut: float
    cci_cut: float
    dci_cut: float
    dci_edges: tuple[float, ...]
    dci_range: tuple[float, ...]
    max_age: int
    use_dci: bool = True
    ages: str = "exact"

    def __post_init__(self) -> None:
        one_of(self.qcs, ["vertex", "square"], "qcs")
        one_of(self.use_dci, [True, False], "use_dci")
        one_of(self.ages, ["exact", "completed"], "ages")
        checked: dict[str, Any] = {"max_age": whole_number(self.max_age, "max_age")}
        for name in ("age_cut", "cci_cut", "dci_cut"):
            checked[name] = positive_number(getattr(self, name), name)
        for name in ("dci_edges", "dci_range"):
            values = finite_values(getattr(self, name), name).round(DCI_DECIMALS)
            if (np.diff(values) <= 0).any():
                raise LexisError(f"{name} must increase.")
            checked[name] = tuple(values.tolist())
        if len(checked["dci_range"]) != 2:
            raise LexisError("dci_range must be the lowest and the highest DCI, such as (-0.9, 13).")
        vars(self).update(checked)

    @property
    def scores(self) -> list[str]:
        """The scores that users give and get. A model of the CCI alone holds the DCI at 0 within."""
        return STATE[1:] if self.use_dci else ["cci"]

    def completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with ages as numbers, and with the DCI that a model of the CCI alone uses within."""
        frame = pd.DataFrame(frame, copy=False)
        for name in {"age", "exact_age", "at_risk"}.intersection(frame.columns):
            if frame[name].dtype.kind == "m":
                frame = frame.assign(**{name: resolve_time(name, frame, name)})
        return frame if self.use_dci else frame.assign(dci=0.0)

    @property
    def levels(self) -> dict[str, list[str]]:
        """The categories of each grouped variable, in order."""
        edges = [f"{edge:.12g}" for edge in self.dci_edges]
        dci = [f"<={edges[0]}", *(f"({low},{high}]" for low, high in pairwise(edges)), f">{edges[-1]}"]
        return {"cci_group": ["0", "1", "2", "3", "4+"], "cci_group3": ["0", "1", "2+"], "dci_group": dci}

    def variables(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with the splines and categories of its age, CCI and DCI."""
        values = {name: frame[name].to_numpy(dtype=float) for name in STATE}
        values["dci"] = values["dci"].round(DCI_DECIMALS)
        added: dict[str, Any] = {}
        for name, cut in zip(STATE, (self.age_cut, self.cci_cut, self.dci_cut), strict=True):
            added[f"{name}_qcs"] = (np.minimum(values[name], cut) - (cut if self.qcs == "vertex" else 0)) ** 2
        codes = {
            "cci_group": np.minimum(values["cci"], TOP_CCI_GROUP),
            "cci_group3": np.minimum(values["cci"], 2),
            "dci_group": np.searchsorted(self.dci_edges, values["dci"]),
        }
        for name, levels in self.levels.items():
            added[name] = pd.Categorical.from_codes(codes[name].astype(np.int8), levels)
        return frame.assign(**added)
