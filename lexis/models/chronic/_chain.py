"""`ChronicConditionsChain`: how to build one, change it, simulate it and store it."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis import LexisError, Persons, Run, StateModel, Step
from lexis.models.chronic._bootstrap import intervals, resample_weights, resampled_origins, tidy
from lexis.models.chronic._groups import AgeGroups
from lexis.models.chronic._inputs import age_index, read_matrices
from lexis.models.chronic._margins import Margins
from lexis.models.chronic._origin import Origin, read_origin
from lexis.models.chronic._projection import MatrixSequence
from lexis.models.chronic._published import GROUPED
from lexis.models.chronic._scenarios import Change, changed
from lexis.models.chronic._states import StateSpace
from lexis.models.chronic._stored import StoredChain
from lexis.models.chronic._survey import Survey
from lexis.models.chronic._walk import ExactWalk, Walk, age_scale
from lexis.toolkit import (
    as_frame,
    finite_times,
    listed,
    positive_number,
    require_alpha,
    warn,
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
    _origin: Origin | None = None
    # Nobody said whether the ages are exact or name groups.
    _ages_in_doubt = False

    @classmethod
    def from_prevalence(
        cls,
        prevalence: Any,
        survivors: Any,
        *,
        conditions: Any,
        infeasible: str = "raise",
        relative_risks: Any = None,
        grouped: bool | None = None,
        respondents: Any = None,
    ) -> Self:
        """Infer the matrices from prevalence and a life table, by iterative proportional scaling.

        Parameters
        ----------
        prevalence : DataFrame
            Fractions or percentages of the living, as from `survey_prevalence`: ages down, living states
            across. A state without a column is empty.
        survivors : Series or DataFrame
            The life table's survivors by age, in any unit, as from `life_table_survivors`. Or the life table
            itself, which is then averaged from each age of `prevalence` to the next.
        conditions : list of str
        infeasible : {"raise", "nearest"}
            What to do if no irreversible flows give the prevalence. ``"raise"`` names the ages and states at
            fault. ``"nearest"`` changes as few answers as it can, warns, and lists the changes in `adjustments`.
        relative_risks : dict, DataFrame or "paper", optional
            Each condition's hazard ratio of death, such as ``{"C": 2.5}``, or a table of them with ages down. They
            multiply, unless a combination has its own. Without them the paper's assumption divides the deaths, which
            makes even a harmless condition deadly. A scenario then warns, unless you choose ``"paper"``.
        grouped : bool, optional
            Whether each age is the lower limit of a group that reaches to the next, and so describes its middle. This
            places simulated lives on the ``Age`` scale. `life_table_survivors` tells. With other survivors the ages
            are taken as exact, and a simulation warns of that.
        respondents : number, or one for each age, optional
            The effective size of each age group, for `draw`. `survey_prevalence` tells.

        Examples
        --------
        >>> prevalence = pd.DataFrame({"H": [0.8, 0.7], "C": [0.2, 0.3]}, index=[60, 65])
        >>> chain = lx.models.ChronicConditionsChain.from_prevalence(prevalence, {60: 100, 65: 90}, conditions=["C"])
        >>> chain.matrix(60).loc["H"].round(4).tolist()
        [0.7875, 0.1551, 0.0574]
        """
        space = StateSpace(conditions)
        origin, groups = read_origin(space, prevalence, survivors, infeasible, relative_risks, grouped, respondents)
        if origin.margins.moved:
            warn(origin.margins.describe_move())
        chain = cls._from_origin(origin, groups)
        chain._ages_in_doubt = groups is None and grouped is None
        return chain

    @classmethod
    def from_matrices(
        cls, matrices: Any, *, conditions: Any, width: float | None = None, grouped: bool | None = None
    ) -> Self:
        """A chain of known matrices. Rows that sum to 1 within 0.005 count as rounded, and are rescaled.

        Parameters
        ----------
        matrices : dict or DataFrame
            The age of each group to its matrix, a data frame with from-states down and to-states across. Or
            all in one table, with the columns ``age`` and ``from``, as in `datasets.load_chronic_conditions`.
        conditions : list of str
        width : float, optional
            The years that the last matrix spans: by default as many as the one before, or 5 if it is alone.
        grouped : bool, optional
            True if the matrices lead from one age group to the next, so that simulated lives have a group's shares at
            its middle. False if they lead from one exact age to the next. The published table tells. Other matrices
            are taken as exact, and a simulation warns of that.
        """
        space = StateSpace(conditions)
        ages, probabilities = read_matrices(space, matrices)
        if width is None:
            width = ages[-1] - ages[-2] if len(ages) > 1 else 5
        ages = np.r_[ages, ages[-1] + positive_number(finite_times(width, "width", dates=False)[0], "width")]
        chain = cls(space, ages, probabilities)
        if grouped is None:
            grouped = getattr(matrices, "attrs", {}).get(GROUPED)
        chain._ages_in_doubt = grouped is None
        if grouped:
            living = chain.project().to_numpy()[:, :-1]
            chain._groups = AgeGroups.around(ages, living.sum(axis=1))
            chain._origin = Origin.of_matrices(space, ages, living, probabilities)
        return chain

    @classmethod
    def _from_origin(cls, origin: Origin, groups: AgeGroups | None) -> Self:
        chain = cls(origin.margins.space, origin.margins.ages, origin.probabilities(), groups)
        chain._origin, chain._margins = origin, None if origin.changes else origin.margins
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
        return self._scenario("incidence", condition, factor)

    def scale_mortality(self, condition: str, factor: float) -> Self:
        """The chain with the death probability of those who have only the condition multiplied by `factor`.

        With other conditions too, it is multiplied by ``(factor * own + rest) / (own + rest)``: the death
        probabilities with the condition alone, and with the others alone. The rest of each row changes in
        proportion. A probability stops at 1, with a warning.
        """
        return self._scenario("mortality", condition, factor)

    def _scenario(self, kind: str, condition: str, factor: Any) -> Self:
        if not isinstance(factor, numbers.Real) or not 0 <= float(factor) < np.inf:
            raise LexisError(f"factor must be a finite number, 0 or more, not {factor!r}.")
        space, origin = self._space, self._origin
        change = Change(kind, space.condition(condition), float(factor))
        if origin is not None and origin.is_assumed:
            warn(
                f"Prevalence cannot tell how deadly {condition!r} is. This scenario rests on the paper's assumption, "
                "by which eliminating even a harmless condition gains years. Give from_prevalence the known "
                "relative_risks of death, or accept the assumption with relative_risks='paper'."
            )
        spared = None if origin is None else origin.margins.spared()
        probabilities, capped = changed(space, self._probabilities, change, spared)
        if capped.any():
            warn(
                f"A factor of {float(factor):g} for {condition!r} asks for more than all persons of a flow from "
                f"{listed(space.index[capped.any(axis=0)])} at age "
                f"{listed(age_index(self._ages[:-1])[capped.any(axis=1)])}. It takes all there, and no more."
            )
        chain = type(self)(space, self._ages, probabilities, self._groups)
        chain._ages_in_doubt = self._ages_in_doubt
        if origin is not None:
            chain._origin = replace(origin, is_assumed=False, changes=(*origin.changes, change))
        return chain

    def draw(self, generator: np.random.Generator) -> Self:
        """The chain of a prevalence drawn from its sampling error, from which `predict_states` makes its intervals.

        Each age group's shares come from a Dirichlet distribution, and move to the nearest that admit flows. A
        scenario is applied anew. The life table and the relative risks count as known.
        """
        if self._origin is None or self._origin.hazards is not None:
            raise LexisError("A chain of given matrices has no sampling error to draw from. Use draws=0.")
        return self._from_origin(self._origin.drawn(generator), self._groups)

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
        relative_risks: Any = None,
    ) -> pd.DataFrame:
        """Percentile intervals for any result of a chain, from resamples of the survey. The life table is fixed.

        Parameters
        ----------
        records, conditions, age, breaks, weights
            As in `survey_prevalence`, for one sex.
        survivors, infeasible, relative_risks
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
        records = as_frame(records, "records")
        survey = Survey.read(records, StateSpace(conditions), age, breaks, weights)
        draws, resamples = resample_weights(survey, records, replicate_weights, draws, seed)
        options = {"infeasible": infeasible, "relative_risks": relative_risks}
        prevalence = survey.prevalence(survey.weights)
        whole = cls.from_prevalence(prevalence, survivors, conditions=survey.space.conditions, **options)
        origins = resampled_origins(survey, resamples, draws, progress, survivors, **options)
        results = (statistic(cls._from_origin(origin, whole._groups)) for origin in origins)
        return intervals(tidy(statistic(whole)), results, alpha)

    def prepare(self, run: Run) -> StateModel:
        """Check that a simulation stays within the chain's ages, and return what the engine runs."""
        if self._ages_in_doubt:
            warn(
                f"The chain's ages {listed(self.ages, 3)} are taken as exact. If they are the lower limits of groups, "
                "simulated lives fall ill and die too early. Build the chain with grouped=True then, or else with "
                "grouped=False."
            )
        return self._walk(age_scale(run, self._ages if self._groups is None else self._groups.limits))

    def step(self, persons: Persons) -> Step:
        """Each person's next move. A model that calls this often should `prepare`."""
        return self._walk("Age").step(persons)

    def _walk(self, time_scale: str) -> Walk:
        if self._groups is None:
            return Walk(self._space, self._ages, self._probabilities, time_scale)
        return ExactWalk(self._space, self._groups, self._probabilities, self._part_steps, time_scale)

    @cached_property
    def _part_steps(self) -> np.ndarray:
        assert self._origin is not None and self._groups is not None
        return self._origin.part_steps(self._groups)

    def to_dict(self) -> dict[str, Any]:
        """The chain as plain values and arrays, for `save_model`."""
        parts = self._origin, self._margins, self._groups, self._ages_in_doubt
        return StoredChain(self._space, self._ages, self._probabilities, *parts).to_dict()

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The chain that `to_dict` describes."""
        read = StoredChain.read(stored)
        chain = cls(read.space, read.ages, read.probabilities, read.groups)
        chain._origin, chain._margins, chain._ages_in_doubt = read.origin, read.margins, read.ages_in_doubt
        return chain

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__} of {listed(self.conditions)}: {len(self.states):,} states, "
            f"ages {self._ages[0]:g} to {self._ages[-1]:g}"
        )
