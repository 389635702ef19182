"""The methods of `Lexis` that tabulate rates and compare them with a population's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis._support.arguments import as_frame, as_list, is_foreign, positions, positive_number, require_columns
from lexis._support.errors import LexisError, counted, warn
from lexis._support.types import Floats, Integers
from lexis.followup._expected import expected_events, through_table
from lexis.followup._records import Records
from lexis.followup._scales import NOT_YEARS, RESERVED, find_scale
from lexis.followup._table import RateTable
from lexis.followup._units import DAYS_IN, STATE_THE_UNIT, days_in, stated_unit
from lexis.frame._groups import Groups, find_groups
from lexis.frame._poisson import Outcome, exact_ratio, gamma_interval
from lexis.frame._splitting import Splitting


class Tabulating(Splitting):
    def rates(
        self,
        by: Any = None,
        *,
        from_: Any = None,
        to: Any = None,
        scale: float = 1,
        alpha: float = 0.05,
        event: str | None = None,
    ) -> pd.DataFrame:
        """Events, risk time and rates with exact Poisson intervals.

        Parameters
        ----------
        by : column names or array, optional
            A time scale stands for its bands, so split on it first.
        from_ : state or list, optional
            The states at risk. By default, those from which somebody makes the transition.
        to : state or list, optional
            Without it each transition gets its own rows. With it, the transitions from any of `from_` to
            any of `to` are pooled, as in `glm_lexis`.
        scale : float
            1000 gives rates per 1000 units of time.
        alpha : float
            One minus the intervals' coverage.
        event : str, optional
            One of `event_flags`, to count in place of transitions. The interval takes a person's events as independent.

        Returns
        -------
        DataFrame
            The `by` columns, ``from``, ``to``, ``events``, ``risk_time``, ``estimate``, ``lower`` and
            ``upper``, for each group that has risk time.

        Examples
        --------
        >>> L = lx.Lexis(entry={"Age": [50, 55]}, duration=[15, 10], exit_status=[1, 1], states={0: "Well", 1: "Dead"})
        >>> L.split(Age=[50, 60, 70]).rates("Age", scale=100).round(1)
                Age  from    to  events  risk_time  estimate  lower  upper
        0  (50, 60]  Well  Dead       0       15.0       0.0    0.0   24.6
        1  (60, 70]  Well  Dead       2       10.0      20.0    2.4   72.2
        """
        records, groups, scale = self._records(), self._groups(by), positive_number(scale, "scale")
        if event is not None:
            outcomes = iter([Outcome.flagged(records, from_, to, event, self._flag(event))])
        elif to is not None:
            outcomes = iter([Outcome.pooled(records, from_, to)])
        else:
            origins = positions("state", from_, records.states) or records.transient
            pairs = [(origin, target) for origin, target in records.transitions() if origin in origins]
            if not pairs:
                raise LexisError("Nobody makes such a transition. To get its rate of 0, name the event with to=.")
            outcomes = (Outcome.of(records, [origin], [target]) for origin, target in pairs)
        tables = []
        for outcome in outcomes:
            counts = _count(records, groups, outcome)
            ratio = exact_ratio(counts["events"], counts["risk_time"] / scale, alpha)
            tables.append(_tidy(groups, outcome, counts | ratio))
        return pd.concat(tables, ignore_index=True)

    def expected(
        self,
        table: Any,
        *,
        time_scales: Any,
        rate: str,
        match: Any = None,
        per: float = 1,
        time_unit: str | None = None,
    ) -> pd.Series:
        """The events expected in each record at a population's rates. The records need not be split.

        Parameters
        ----------
        table : DataFrame
            A row for each cell. A band reaches from its lower edge to the next, and the last has no end.
        time_scales : list or dict
            The table's columns of lower edges, or a mapping from our time scales to those columns.
        rate : str
            The table's column of rates.
        match : list or dict, optional
            The covariates to match on, given likewise. By default all other columns of the table.
        per : float
            1000 says that the table's rates are per 1000 units of time.
        time_unit : str, optional
            The unit of the table's edges and rates, such as ``"years"``, where the follow-up has another.

        Examples
        --------
        >>> table = pd.DataFrame({"Age": [50, 60], "deaths": [10, 30]})
        >>> lx.Lexis(entry={"Age": 55}, duration=10).expected(table, time_scales="Age", rate="deaths", per=1000)
        0    0.2
        Name: expected, dtype: float64
        """
        population = self._read_table(table, time_scales, rate, match, time_unit)
        events = self._expected(population, np.arange(len(self)), per, time_unit)
        return pd.Series(events, index=self.index, name="expected")

    def smr(
        self,
        table: Any,
        *,
        time_scales: Any,
        rate: str,
        match: Any = None,
        per: float = 1,
        by: Any = None,
        from_: Any = None,
        to: Any = None,
        alpha: float = 0.05,
        time_unit: str | None = None,
    ) -> pd.DataFrame:
        """Observed over expected events, with an exact interval: the SMR, or for a disease the SIR.

        Parameters
        ----------
        table, time_scales, rate, match, per, time_unit
            The population's rates, as in `expected`. `match` names the covariates that link persons to it.
        by : column names or array, optional
            The rows of the result, as in `rates`.
        from_, to : state or list, optional
            Pooled as in `rates`. By default, all follow-up and all absorbing states.
        alpha : float

        Returns
        -------
        DataFrame
            The columns of `rates`, with ``expected`` before the ratio.

        Examples
        --------
        >>> table = pd.DataFrame({"Age": [50, 60], "rate": [0.01, 0.03]})
        >>> L = lx.Lexis(entry={"Age": [55, 60]}, duration=10, exit_status=[0, 1], states={0: "Well", 1: "Dead"})
        >>> L.smr(table, time_scales="Age", rate="rate").round(2)
           from    to  events  risk_time  expected  estimate  lower  upper
        0  Well  Dead       1       20.0       0.5       2.0   0.05  11.14
        """
        population = self._read_table(table, time_scales, rate, match, time_unit)
        records, groups = self._records(), self._groups(by)
        outcome = Outcome.pooled(records, from_, to)
        each = self._expected(population, outcome.rows, per, time_unit)
        counts = _count(records, groups, outcome)
        counts["expected"] = np.bincount(groups.codes[outcome.rows], each, len(groups))
        return _tidy(groups, outcome, counts | exact_ratio(counts["events"], counts["expected"], alpha))

    def standardize(
        self,
        table: Any,
        *,
        time_scales: Any,
        weight: str,
        match: Any = None,
        by: Any = None,
        from_: Any = None,
        to: Any = None,
        scale: float = 1,
        alpha: float = 0.05,
        time_unit: str | None = None,
    ) -> pd.DataFrame:
        """Directly standardised rates: the mean of the cells' rates, weighted as in a standard population.

        The interval is Fay and Feuer's gamma interval. A group without risk time in a cell that has
        weight gets no estimate, and a warning.

        Parameters
        ----------
        table, time_scales, match, time_unit
            The standard population, as in `expected`.
        weight : str
            The table's column of weights, in any unit.
        by, from_, to, alpha
            As in `smr`.
        scale : float
            As in `rates`, whose columns the result has.

        Examples
        --------
        >>> standard = pd.DataFrame({"Age": [50, 60], "persons": [3, 1]})
        >>> L = lx.Lexis(entry={"Age": [50, 55]}, duration=[15, 10], exit_status=[1, 1], states={0: "Well", 1: "Dead"})
        >>> L.standardize(standard, time_scales="Age", weight="persons")["estimate"].tolist()
        [0.05]
        """
        standard = self._read_table(table, time_scales, weight, match, time_unit)
        self._warn_of_years(standard, time_unit)
        weights = np.nan_to_num(standard.rates.ravel())
        if not weights.any():
            raise LexisError(f"All of {weight!r} is 0. Give the cells their weights.")
        # Looking up a table of cell numbers tells each piece's cell.
        numbers = np.arange(len(weights)).reshape(standard.rates.shape) + 0 * standard.rates
        records, groups = self._records(), self._groups(by)
        outcome, size = Outcome.pooled(records, from_, to), len(groups) * len(weights)
        events, time = np.zeros(size), np.zeros(size)
        for at, duration, ends, cell in through_table(records, self, outcome.rows, replace(standard, rates=numbers)):
            place = groups.codes[outcome.rows[at]] * len(weights) + cell.astype(np.intp)
            events += np.bincount(place, ends & outcome.event[at], size)
            time += np.bincount(place, duration, size)
        events, time = (values.reshape(len(groups), len(weights))[:, weights > 0] for values in (events, time))
        shares = positive_number(scale, "scale") * weights[weights > 0] / weights.sum()
        steps = shares / np.where(time > 0, time, np.nan)
        counts = _count(records, groups, outcome)
        if (lacking := (time == 0).any(axis=1) & (counts["risk_time"] > 0)).any():
            warn(
                f"No standardised rate for {counted(lacking.sum(), 'group')} without risk time in some cell of the "
                "standard. Use wider bands, or give the weight 0 to cells outside the follow-up."
            )
        sums = (steps * events).sum(axis=1), (steps**2 * events).sum(axis=1)
        return _tidy(groups, outcome, counts | gamma_interval(*sums, steps.max(axis=1), alpha))

    def _read_table(self, table: Any, time_scales: Any, values: str, match: Any, time_unit: str | None) -> RateTable:
        table, own_unit = as_frame(table, "table"), stated_unit(time_unit)
        if not isinstance(match, Mapping):
            require_columns(table, as_list(match), "in the table (to group the result, use by=)")
        if own_unit is not None and self._unit not in DAYS_IN and (own_unit != "years" or self._unit == NOT_YEARS):
            raise LexisError(
                f"The table is in {own_unit}, but the unit of the follow-up is not known. {STATE_THE_UNIT}"
            )
        return RateTable.read(table, time_scales, values, match, self._unit, own_unit)

    def _expected(self, table: RateTable, rows: Integers, per: float, time_unit: str | None) -> Floats:
        events = expected_events(self._records(), self, rows, table) / positive_number(per, "per")
        if time_unit is not None:
            return events * days_in(self._unit) / days_in(stated_unit(time_unit))
        self._warn_of_years(table, time_unit, events.sum())
        return events

    def _warn_of_years(self, table: RateTable, time_unit: str | None, expected: float = 0) -> None:
        """A table in years puts follow-up in days in its last band, and expects everybody to die many times.

        One in days puts follow-up in years in its first.
        """
        if time_unit is not None or self._unit is None:
            return
        if self._unit == "years":
            for name, bounds in table.edges.items():
                if 200 < bounds[-1] < np.inf and self[name].max() < 150 and np.median(bounds) > 150:
                    warn(
                        f"The table's {name!r} reaches {bounds[-1]:.6g}, and the follow-up is in years. "
                        "Give the table's unit here, as in time_unit='days'."
                    )
            return
        times = self._records().times
        edges = {name: times[find_scale(self._declared_scales, name).name] for name in table.edges}
        if table.seems_in_years(edges) or expected > 2 * self["lex_id"].nunique():
            state = "State the follow-up's unit in Lexis(..., time_unit='days'). " if self._unit == NOT_YEARS else ""
            warn(
                f"The table seems to be in years, and the follow-up in a shorter unit. {state}Give the table's "
                "unit here, as time_unit='years'."
            )

    def _groups(self, by: Any) -> Groups:
        """As `find_groups`, with each time scale replaced by its bands."""
        if isinstance(by, pd.Series | np.ndarray | pd.Categorical) or is_foreign(by):
            return find_groups(self, by)
        if isinstance(by, Mapping):
            raise LexisError("Group by a list of names. For time bands, split first: .split(Age=breaks).rates('Age').")
        require_columns(self, as_list(by), "to group by")
        plain = {*RESERVED, *self._covariates()}
        columns = {
            name: (self[name] if name in plain else self.time_band(name, "factor")).array for name in as_list(by)
        }
        return find_groups(pd.DataFrame(columns, index=pd.RangeIndex(len(self))), list(columns))


def _count(records: Records, groups: Groups, outcome: Outcome) -> dict[str, Any]:
    group = groups.codes[outcome.rows]
    return {
        "events": np.bincount(group[outcome.event], minlength=len(groups)),
        "risk_time": np.bincount(group, records.duration[outcome.rows], len(groups)).astype(float),
    }


def _tidy(groups: Groups, outcome: Outcome, columns: dict[str, Any]) -> pd.DataFrame:
    columns = outcome.labels | columns
    for name in groups.keys.columns.intersection(list(columns)):
        raise LexisError(f"Cannot group by {name!r}, since the result has a column of that name. Rename it.")
    table = groups.keys.assign(**columns)
    return table[(table["risk_time"] > 0) | (table["events"] > 0)].reset_index(drop=True)
