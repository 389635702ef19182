"""What a sequence of transition matrices says about a cohort."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import LexisError
from lexis.models.chronic._groups import AgeGroups, default_widths
from lexis.models.chronic._inputs import age_index, read_ratios, read_start
from lexis.models.chronic._states import DEAD, StateSpace
from lexis.toolkit import unknown


class MatrixSequence:
    """Transition matrices by age. `probabilities` has a row for each age but the last, and the flows across."""

    def __init__(
        self, space: StateSpace, ages: np.ndarray, probabilities: np.ndarray, groups: AgeGroups | None = None
    ) -> None:
        self._space, self._ages, self._probabilities, self._groups = space, ages, probabilities, groups

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of the conditions."""
        return self._space.conditions

    @property
    def states(self) -> tuple[str, ...]:
        """``H``, the combinations of conditions from the smallest to the largest, and ``X``."""
        return self._space.names

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The dead state, ``X``."""
        return (DEAD,)

    @property
    def ages(self) -> tuple[float, ...]:
        """The ages that name the groups. A matrix leads from each to the next."""
        return tuple(age_index(self._ages).tolist())

    @property
    def admissible(self) -> pd.DataFrame:
        """Which flows lose no condition: from-states down, to-states across."""
        return self._square(np.ones(len(self._space.flows[0]), dtype=bool))

    def matrix(self, age: float) -> pd.DataFrame:
        """The probabilities of moving from this age group to the next: from-states down, to-states across."""
        return self._square(self._probabilities[_find_age(age, self.ages[:-1])])

    def project(self, start: Any = None, *, age: float | None = None) -> pd.DataFrame:
        """The fractions of a cohort in each state: ages down, states across.

        Parameters
        ----------
        start : state, or shares by state, optional
            The cohort at first, in any unit. By default all are healthy, as in the paper; ``margins.iloc[0]``
            gives the surveyed population instead.
        age : float, optional
            The age group to start in, by default the first.
        """
        first = 0 if age is None else _find_age(age, self.ages)
        (origin, target), shares = self._space.flows, [read_start(self._space, start)]
        for probabilities in self._probabilities[first:]:
            shares.append(np.bincount(target, shares[-1][origin] * probabilities))
        return pd.DataFrame(np.array(shares), index=age_index(self._ages)[first:], columns=self._space.index)

    def survival(self, start: Any = None, *, age: float | None = None) -> pd.Series:
        """The fraction alive at each age, of the cohort that `project` follows."""
        return self.project(start, age=age).drop(columns=DEAD).sum(axis=1).rename("survival")

    def prevalence(self, start: Any = None, *, age: float | None = None) -> pd.DataFrame:
        """The fraction of that cohort's living who have each condition, alone or with others, by age."""
        living = self.project(start, age=age).drop(columns=DEAD)
        having = (living @ self._space.has.astype(float)).set_axis(pd.Index(self.conditions, name="condition"), axis=1)
        return having.div(living.sum(axis=1), axis=0)

    def life_expectancy(self, start: Any = None, *, age: float | None = None) -> pd.DataFrame:
        """The years that a living member of that cohort can expect in each living state, up to the last age.

        Moves count as made half way between two ages. The columns are ``state`` and ``estimate``, whose sum
        is the life expectancy up to the chain's last age; nothing is assumed about the years beyond it.
        For age groups that is from the middle of the first to the middle of the last.
        """
        living = self.project(start, age=age).drop(columns=DEAD)
        shares = living.to_numpy()
        first = len(self._ages) - len(shares)
        spans = (np.diff(self._ages) if self._groups is None else self._groups.spans)[first : len(self._ages) - 1]
        years = spans @ (shares[:-1] + shares[1:]) / 2 / shares[0].sum()
        return pd.DataFrame({"state": self._space.living, "estimate": years})

    def compare(self, scenarios: Mapping[Any, Any], *, start: Any = None, at: float | None = None) -> pd.DataFrame:
        """This chain, as ``baseline``, and some scenarios, a row each: the paper's Tables 5 and 6.

        The columns are the fraction in each state at the age `at` (by default the last), ``survival`` to that
        age, ``life_expectancy`` up to it, ``healthy_years`` of that, and ``years_gained`` over the baseline.
        """
        last = len(self._ages) - 1 if at is None else _find_age(at, self.ages)
        chains = self._with_baseline(scenarios)
        chains = {
            k: MatrixSequence(c._space, c._ages[: last + 1], c._probabilities[:last], c._groups)
            for k, c in chains.items()
        }
        table = _by_scenario({name: chain.project(start).iloc[-1] for name, chain in chains.items()})
        years = np.array([chain.life_expectancy(start)["estimate"] for chain in chains.values()])
        total = years.sum(axis=1)
        return table.assign(
            survival=1 - table[DEAD], life_expectancy=total, healthy_years=years[:, 0], years_gained=total - total[0]
        )

    def care_index(self, scenarios: Mapping[Any, Any], ratios: Any, *, start: Any = None) -> pd.DataFrame:
        """The use of health care in each scenario, with this chain as 100: scenarios down, services across.

        The use is summed over the living of all age groups, each weighted by its width, as in the paper's
        Table 7. `survey_use` gives the ratios. The paper's own are not published.

        Parameters
        ----------
        scenarios : dict of chains
        ratios : DataFrame
            The use per person and year, with a column for each service, and a row for each living ``state``
            (a column, or the index). With a column ``age``, it has those rows for each age of the chain.
        start : optional
            As in `project`.
        """
        services, use = read_ratios(self._space, ratios, self._ages)
        widths = default_widths(self._ages) if self._groups is None else self._groups.widths
        totals = {
            name: pd.Series(np.einsum("a,as,asu->u", widths, chain.project(start).iloc[:, :-1], use), index=services)
            for name, chain in self._with_baseline(scenarios).items()
        }
        if (unused := totals["baseline"] == 0).any():
            raise LexisError(f"Nobody uses {unused.idxmax()!r} in the baseline, so it has no index. Drop that column.")
        return _by_scenario(totals) / totals["baseline"] * 100

    def _with_baseline(self, scenarios: Mapping[Any, Any]) -> dict[Any, MatrixSequence]:
        if not isinstance(scenarios, Mapping) or scenarios.get("baseline", self) is not self:
            raise LexisError("Give the scenarios as {name: chain}, and leave the name 'baseline' to this chain.")
        for name, chain in scenarios.items():
            if not isinstance(chain, MatrixSequence) or (chain.states, chain.ages) != (self.states, self.ages):
                raise LexisError(f"The scenario {name!r} must be a chain with the same conditions and ages.")
        return {"baseline": self, **scenarios}

    def _square(self, values: np.ndarray) -> pd.DataFrame:
        matrix, states = np.zeros((len(self.states),) * 2, dtype=values.dtype), self._space.index
        matrix[self._space.flows] = values
        return pd.DataFrame(matrix, index=states.rename("from"), columns=states.rename("to"))


def _find_age(age: Any, ages: tuple[float, ...]) -> int:
    if np.ndim(age) or age not in ages:
        raise unknown("age group", age, ages, "for this")
    return ages.index(age)


def _by_scenario(rows: dict[Any, pd.Series]) -> pd.DataFrame:
    names = pd.Index(list(rows), name="scenario", tupleize_cols=False)
    return pd.DataFrame(np.array(list(rows.values())), index=names, columns=rows["baseline"].index.rename(None))
