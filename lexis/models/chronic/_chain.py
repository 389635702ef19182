"""`ChronicConditionsChain`: how to build one, change it, simulate it and store it."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis import LexisError, Persons, Run, StateModel, Step
from lexis.models.chronic import _scenarios
from lexis.models.chronic._bootstrap import intervals, resampled_weights, tidy
from lexis.models.chronic._inputs import age_index, increasing_ages, non_negative, read_matrices
from lexis.models.chronic._margins import Margins
from lexis.models.chronic._projection import MatrixSequence
from lexis.models.chronic._scaling import scale_to_margins
from lexis.models.chronic._states import StateSpace
from lexis.models.chronic._survey import Survey
from lexis.models.chronic._walk import Walk, age_scale
from lexis.toolkit import (
    as_floats,
    as_frame,
    as_list,
    listed,
    positive_number,
    progress_bar,
    require_alpha,
    require_columns,
    resolve_seed,
    warn,
    whole_number,
)


class ChronicConditionsChain(MatrixSequence):
    """Denton and Spencer's Markov chain of irreversible conditions, with a transition matrix for each age group.

    Build it with `from_prevalence` or `from_matrices`. The states are ``H`` (none of the conditions), their
    combinations, and ``X`` (dead). One-letter conditions combine as ``CS``, longer ones as ``cancer+stroke``.
    A chain never changes: a scenario is a new chain. It is a `StateModel` on the time scale ``Age``.

    Examples
    --------
    >>> published = lx.datasets.load_chronic_conditions()
    >>> men = lx.models.ChronicConditionsChain.from_matrices(published.query("sex == 'M'"), conditions=["C", "S", "D"])
    >>> men.compare({"no cancer": men.eliminate("C")}, at=70)["survival"].round(2).to_dict()
    {'baseline': 0.73, 'no cancer': 0.8}
    """

    _margins: Margins | None = None

    @classmethod
    def from_prevalence(cls, prevalence: Any, survivors: Any, *, conditions: Any, infeasible: str = "raise") -> Self:
        """Infer the matrices from prevalence and a life table, by iterative proportional scaling.

        Parameters
        ----------
        prevalence : DataFrame
            Fractions or percentages of the living, as from `survey_prevalence`: ages down, living states
            across. A state without a column is empty.
        survivors : Series
            The life table's survivors by age, in any unit, as from `life_table_survivors`.
        conditions : list of str
        infeasible : {"raise", "nearest"}
            What to do if no irreversible flows give the prevalence. ``"raise"`` names the ages and states at
            fault. ``"nearest"`` changes as few answers as it can, warns, and lists the changes in `adjustments`.

        Examples
        --------
        >>> prevalence = pd.DataFrame({"H": [0.8, 0.7], "C": [0.2, 0.3]}, index=[60, 65])
        >>> chain = lx.models.ChronicConditionsChain.from_prevalence(prevalence, {60: 100, 65: 90}, conditions=["C"])
        >>> chain.matrix(60).loc["H"].round(4).tolist()
        [0.7875, 0.1551, 0.0574]
        """
        margins = Margins.read(StateSpace(conditions), prevalence, survivors, infeasible)
        if margins.moved:
            warn(margins.describe_move())
        return cls._from_margins(margins)

    @classmethod
    def from_matrices(cls, matrices: Any, *, conditions: Any, width: float | None = None) -> Self:
        """A chain of known matrices. Rows that sum to 1 within 0.005 count as rounded, and are rescaled.

        Parameters
        ----------
        matrices : dict or DataFrame
            The age of each group to its matrix, a data frame with from-states down and to-states across. Or
            all in one table, with the columns ``age`` and ``from``, as in `datasets.load_chronic_conditions`.
        conditions : list of str
        width : float, optional
            The years that the last matrix spans: by default as many as the one before, or 5 if it is alone.
        """
        space = StateSpace(conditions)
        ages, probabilities = read_matrices(space, matrices)
        if width is None:
            width = ages[-1] - ages[-2] if len(ages) > 1 else 5
        return cls(space, np.r_[ages, ages[-1] + positive_number(width, "width")], probabilities)

    @classmethod
    def _from_margins(cls, margins: Margins) -> Self:
        chain = cls(margins.space, margins.ages, scale_to_margins(margins.space, margins.ages, margins.fitted))
        chain._margins = margins
        return chain

    @staticmethod
    def state_names(conditions: Any) -> tuple[str, ...]:
        """The states of a chain with these conditions, to label a table with."""
        return StateSpace(conditions).names

    @property
    def margins(self) -> pd.DataFrame:
        """The stationary population that `from_prevalence` scaled the flows to: ages down, states across."""
        return self._own_margins().table()

    @property
    def adjustments(self) -> pd.DataFrame:
        """Each prevalence that was moved: ``age``, ``state``, ``observed``, ``fitted`` and ``change``."""
        return self._own_margins().adjustments()

    def _own_margins(self) -> Margins:
        if self._margins is None:
            raise LexisError("Only a chain that from_prevalence returned has margins. Use project() on this one.")
        return self._margins

    def eliminate(self, condition: str) -> Self:
        """The chain in which nobody gets the condition. Those who start with it keep it."""
        return self.scale_incidence(condition, 0)

    def scale_incidence(self, condition: str, factor: float) -> Self:
        """The chain with every probability of getting the condition multiplied by `factor`.

        The difference goes to, or comes from, the same move without the condition. Where that has too
        little to give, it gives all, with a warning.
        """
        return self._scenario(_scenarios.scale_incidence, condition, factor)

    def scale_mortality(self, condition: str, factor: float) -> Self:
        """The chain with the death probability of those who have only the condition multiplied by `factor`.

        With other conditions too, it is multiplied by ``(factor * own + rest) / (own + rest)``: the death
        probabilities with the condition alone, and with the others alone. The rest of each row changes in
        proportion. A probability stops at 1, with a warning.
        """
        return self._scenario(_scenarios.scale_mortality, condition, factor)

    def _scenario(self, change: Callable[..., Any], condition: str, factor: Any) -> Self:
        if not isinstance(factor, numbers.Real) or not 0 <= float(factor) < np.inf:
            raise LexisError(f"factor must be a finite number, 0 or more, not {factor!r}.")
        space = self._space
        probabilities, capped = change(space, self._probabilities, space.condition(condition), float(factor))
        if capped.any():
            warn(
                f"A factor of {float(factor):g} for {condition!r} asks for more than all persons of a flow from "
                f"{listed(space.index[capped.any(axis=0)])} at age "
                f"{listed(age_index(self._ages[:-1])[capped.any(axis=1)])}. It takes all there, and no more."
            )
        return type(self)(space, self._ages, probabilities)

    @classmethod
    def bootstrap(
        cls,
        records: Any,
        survivors: Any,
        statistic: Callable[[Any], Any] = MatrixSequence.life_expectancy,
        *,
        conditions: Any,
        age: str = "age",
        breaks: Any = None,
        weights: str | None = None,
        replicate_weights: Any = None,
        infeasible: str = "raise",
        draws: int = 200,
        alpha: float = 0.05,
        seed: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Percentile intervals for any result of a chain, from resamples of the survey. The life table is fixed.

        Parameters
        ----------
        records, conditions, age, breaks, weights
            As in `survey_prevalence`, for one sex.
        survivors, infeasible
            As in `from_prevalence`. Resamples are noisier than the survey, so most surveys need ``"nearest"``.
        statistic : callable
            Gets a chain, and returns a number, a Series or a data frame. By default its life expectancy by state.
        replicate_weights : list of str, optional
            Columns of bootstrap weights that came with a clustered survey. They replace the resamples.
        draws : int
            The number of resamples. Each draws respondents within their age group.
        alpha : float
            One minus the level of the intervals.
        seed : int, optional
        progress : bool, optional

        Returns
        -------
        DataFrame
            The labels of the statistic's values, ``estimate``, ``lower`` and ``upper``.
        """
        require_alpha(alpha)
        if not callable(statistic):
            raise LexisError("statistic must be a function of a chain.")
        records, replicates = as_frame(records, "records"), as_list(replicate_weights)
        require_columns(records, replicates, "in the records")
        draws = whole_number(draws if replicate_weights is None else len(replicates), "The number of resamples", 2)
        survey = Survey.read(records, StateSpace(conditions), age, breaks, weights)
        prevalence = survey.prevalence(survey.weights)
        whole = cls.from_prevalence(prevalence, survivors, conditions=survey.space.conditions, infeasible=infeasible)
        given = (non_negative(records[[name]].iloc[survey.rows], "The weight")[:, 0] for name in replicates)
        resamples = given if replicates else resampled_weights(survey, draws, resolve_seed(seed))
        moved: list[bool] = []

        def results() -> Iterator[Any]:
            with progress_bar(progress, draws, "resamples") as bar:
                for resample in resamples:
                    try:
                        margins = Margins.read(survey.space, survey.prevalence(resample), survivors, infeasible)
                    except LexisError as error:
                        raise LexisError(f"In resample {len(moved) + 1}: {error}") from None
                    moved.append(margins.moved)
                    yield statistic(cls._from_margins(margins))
                    bar.update()

        table = intervals(tidy(statistic(whole)), results(), alpha)
        if any(moved):
            warn(f"{sum(moved):,} of {draws:,} resamples admit no irreversible flows, and got the nearest that do.")
        return table

    def prepare(self, run: Run) -> StateModel:
        """Check that a simulation stays within the chain's ages, and return what the engine runs."""
        return Walk(self._space, self._ages, self._probabilities, age_scale(run, self._ages))

    def step(self, persons: Persons) -> Step:
        """Each person's next move, half way between two ages. A model that calls this often should `prepare`."""
        return Walk(self._space, self._ages, self._probabilities, "Age").step(persons)

    def to_dict(self) -> dict[str, Any]:
        """The chain as plain values and arrays, for `save_model`."""
        margins = None if self._margins is None else np.stack([self._margins.observed, self._margins.fitted])
        arrays = {"ages": self._ages.copy(), "probabilities": self._probabilities.copy(), "margins": margins}
        return {"conditions": list(self.conditions), **arrays}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The chain that `to_dict` describes."""
        keys = ("conditions", "ages", "probabilities", "margins")
        if not isinstance(stored, Mapping) or set(stored) != set(keys):
            raise LexisError(f"A stored chain must be a dict of exactly {listed(keys)}. Save it again.")
        space, ages = StateSpace(stored["conditions"]), increasing_ages(stored["ages"], "The stored ages").copy()
        probabilities = _array(stored, "probabilities", (len(ages) - 1, len(space.flows[0])))
        if (abs(space.row_sums(probabilities) - 1) > 1e-9).any():
            raise LexisError("The stored probabilities do not sum to 1 in each row. Save the chain again.")
        chain = cls(space, ages, probabilities)
        if stored["margins"] is not None:
            chain._margins = Margins(space, ages, *_array(stored, "margins", (2, len(ages), space.dead)))
        return chain

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__} of {listed(self.conditions)}: {len(self.states):,} states, "
            f"ages {self._ages[0]:g} to {self._ages[-1]:g}"
        )


def _array(stored: Mapping[str, Any], key: str, shape: tuple[int, ...]) -> np.ndarray:
    values = as_floats(stored[key], f"The stored {key}")
    if values.shape != shape or not ((values >= 0) & (values <= 1 + 1e-9)).all():
        raise LexisError(f"The stored {key} must be fractions in an array of shape {shape}. Save the chain again.")
    return values.copy()
