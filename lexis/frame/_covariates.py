"""The methods of `Lexis` that add covariates which change over time."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import pandas as pd

from lexis._support.arguments import as_frame, as_list, one_of
from lexis._support.errors import LexisError, listed, warn
from lexis.followup._drugs import MEASURES, Rule, Supply, add_exposure
from lexis.followup._flags import flag_events
from lexis.followup._measurements import add_measurements
from lexis.followup._scales import find_scale
from lexis.followup._timeline import Roster
from lexis.followup._units import time_length
from lexis.frame._roles import Roles
from lexis.frame._subclass import FollowUpFrame


class Covariates(FollowUpFrame):
    def add_cov(
        self,
        measurements: Any,
        *,
        time_scale: str | None = None,
        exnam: str | None = "exnam",
        tfc: str | None = "tfc",
        skip_missing: bool = False,
    ) -> Self:
        """Cut follow-up at dated measurements, and carry their values forward to the next.

        The values are missing before a person's first measurement. One before entry holds from entry.

        Parameters
        ----------
        measurements : DataFrame
            ``lex_id``, the time in a column named as a time scale, and the values.
        time_scale : str, optional
            By default the first time scale that `measurements` has a column for.
        exnam : str or None
            The column that names the visits. If `measurements` lacks it, they are ``ex1``, ``ex2``, ...
        tfc : str or None
            The name of a new time scale, the time since the latest measurement.
        skip_missing : bool
            Let each column keep its last value that is not missing. Rows of one time may then hold a
            value each. By default a missing value is carried forward like any other, as in Epi.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 50}, duration=10).add_cov({"lex_id": 1, "Age": [49, 54], "bp": [120, 140]})
        Lexis: 2 records; time scales Age, tfc (since measurement)
           lex_id    Age   tfc  lex_dur lex_Cst lex_Xst exnam      bp
        0       1 50.000 1.000    4.000       0       0   ex1 120.000
        1       1 54.000 0.000    6.000       0       0   ex2 140.000
        """
        what = "the measurements"
        measurements = as_frame(measurements, what)
        scale = self._scale_in(measurements, time_scale, what)
        roster = Roster.of(self._records(), scale)
        table, timeline = roster.read(measurements, scale, what)
        columns = [name for name in table.columns if name not in ("lex_id", scale)]
        self._require_free(columns, "Rename or drop it, in the follow-up or in the measurements.")
        made = [name for name in (None if exnam in columns else exnam, tfc) if name is not None]
        self._require_free([*columns, *made], "Give exnam and tfc other names, or None.")
        return self._divided(add_measurements(roster, table, timeline, columns, exnam, tfc, skip_missing))

    def add_events(
        self,
        events: Any,
        name: str,
        *,
        time_scale: str | None = None,
        count: str | None = None,
        new_scale: str | None = None,
    ) -> Self:
        """Cut follow-up at recurrent events that change no state, and flag the records that end in one.

        Fit their rate with ``event=name``. An event at exit counts. One at or before entry is not flagged.

        Parameters
        ----------
        events : DataFrame
            ``lex_id``, and the time in a column named ``cut`` or as a time scale.
        name : str
            The new column of flags, which joins `event_flags`.
        time_scale : str, optional
            By default the time scale that `events` has a column for, or else the first.
        count : str, optional
            The name of a new column: the number of the person's events before the record.
        new_scale : str, optional
            The name of a new time scale: the time since the person's latest event, missing until the first.

        Examples
        --------
        >>> lx.Lexis(entry={"Age": 50}, duration=10).add_events({"lex_id": 1, "Age": [52, 60]}, "fall", count="falls")
        Lexis: 2 records; time scales Age
           lex_id    Age  lex_dur lex_Cst lex_Xst  fall  falls
        0       1 50.000    2.000       0       0  True      0
        1       1 52.000    8.000       0       0  True      1
        """
        what = "the events"
        events = as_frame(events, what)
        self._require_free([name, *as_list(count), *as_list(new_scale)], "Give the flag, count or scale another name.")
        scale = time_scale if "cut" in events.columns else self._scale_in(events, time_scale, what)
        roster = Roster.of(self._records(), scale)
        timeline = roster.read(events, "cut" if "cut" in events.columns else str(scale), what, undated_is_none=True)[1]
        result = self._divided(flag_events(roster, timeline, name, count, new_scale))
        result._roles |= Roles(flags=(name,))
        return result

    def add_drug(
        self,
        purchases: Mapping[str, Any],
        *,
        method: Literal["ext", "dos", "fix"] = "ext",
        time_scale: str | None = None,
        amt: str | float = "amt",
        dpt: str | float = "dpt",
        maxt: Any = None,
        grace: Any = 0,
        use_up_by_exit: bool = True,
        prefix: bool = True,
        sep: str = "_",
    ) -> Self:
        """Cut follow-up where a supply of a drug starts or runs out, and add measures of exposure.

        A drug ``A`` gets the columns ``A_ex`` (exposed in the record), ``A_tf`` (time since the first
        purchase), ``A_ct`` (cumulative time exposed) and ``A_cd`` (cumulative dose), all at the record's
        start, and 0 before the first purchase. They are no time scales: cut and split first.

        A purchase is taken evenly until it runs out or the next is made, so no stock builds up.
        Purchases of a drug at the same time count as one.

        Parameters
        ----------
        purchases : dict
            Drug to table, with ``lex_id``, the time in a column named as a time scale, and the amount.
        method : {"ext", "dos", "fix"}
            How long a purchase lasts. "ext": at the pace at which the previous one was taken, plus `grace`;
            the first lasts until the second or, if there is none, until exit. "dos": ``amt / dpt + grace``.
            "fix": `maxt`.
        time_scale : str, optional
            By default the first time scale that the first table has a column for.
        amt, dpt : column name or number
            The amount bought, and the dose per unit of time.
        maxt, grace : number or time span
        use_up_by_exit : bool
            As in Epi, a supply that would outlast follow-up is taken faster, to end at the exit. The
            cumulative dose then foretells the exit. False keeps the supply's own pace.
        prefix : bool
            False puts the drug last in the names: ``ex_A``.
        sep : str
            What joins the two parts of the names.

        Examples
        --------
        >>> packs = {"lex_id": 1, "Age": [51, 55], "amt": [200, 100]}
        >>> exposed = lx.Lexis(entry={"Age": 50}, duration=10).add_drug({"A": packs}, method="dos", dpt=100)
        >>> exposed[["Age", "A_ex", "A_tf", "A_ct", "A_cd"]]
            Age   A_ex  A_tf  A_ct   A_cd
        0  50.0  False   0.0   0.0    0.0
        1  51.0   True   0.0   0.0    0.0
        2  53.0  False   2.0   2.0  200.0
        3  55.0   True   4.0   2.0  200.0
        4  56.0  False   5.0   3.0  300.0
        """
        if not isinstance(purchases, Mapping) or not purchases:
            raise LexisError("Give the purchases as a table for each drug, as in .add_drug({'statin': table}).")
        one_of(method, ("ext", "dos", "fix"), "method")
        if method == "fix":
            maxt = time_length(maxt, "maxt, the time that a purchase lasts,", self._unit)
        unused = {"grace": method == "fix" and grace, "maxt": method != "fix" and maxt}
        unused["dpt"] = method != "dos" and dpt != "dpt"
        if any(unused.values()):
            warn(f"method={method!r} makes no use of {listed(name for name in unused if unused[name])}.")
        grace = time_length(grace, "grace", self._unit) if grace else 0
        rule = Rule(method, amt, dpt, maxt if method == "fix" else 0, grace, bool(use_up_by_exit))
        names = [tuple(f"{drug}{sep}{m}" if prefix else f"{m}{sep}{drug}" for m in MEASURES) for drug in purchases]
        self._require_free([name for group in names for name in group], "Give the drug another name.")

        tables = {f"the purchases of {drug!r}": table for drug, table in purchases.items()}
        first = next(iter(tables))
        scale = self._scale_in(as_frame(tables[first], first), time_scale, first)
        roster = Roster.of(self._records(), scale)
        exit = roster.span()[1]
        supplies = [Supply.of(*roster.read(table, scale, what), rule, exit, what) for what, table in tables.items()]
        return self._divided(add_exposure(roster, dict(zip(names, supplies, strict=True))))

    def _scale_in(self, table: pd.DataFrame, time_scale: str | None, what: str) -> str:
        """The time scale that dates the rows of a table."""
        if time_scale is not None:
            return find_scale(self._declared_scales, time_scale).name
        names = [scale.name for scale in self._declared_scales]
        for name in names:
            if name in table.columns:
                return name
        raise LexisError(f"No column of {what} is named as a time scale. Rename its times to one of {listed(names)}.")
