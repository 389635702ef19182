"""`ComorbidityModel`: fit it, simulate it, validate it and store it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from lexis import GLMFit, LexisError, Persons, Run, Step
from lexis.models.comorbidity._panel import checked_panel, persons
from lexis.models.comorbidity._parts import PARTS, fit_parts, mentioned, resolve_formulas, restored_part
from lexis.models.comorbidity._predictions import Predictions
from lexis.models.comorbidity._reach import reach_of, restored_reach, warn_of_scale
from lexis.models.comorbidity._settings import DCI_EDGES, DERIVED, STATE, Settings
from lexis.models.comorbidity._update import Update
from lexis.models.comorbidity._validation import ComorbidityValidation, stacked, validate
from lexis.toolkit import (
    as_frame,
    as_list,
    default_jobs,
    finite_values,
    listed,
    resolve_seed,
    warn,
)

_BREAKS = tuple(range(3, 19))
_RESERVED = ("dead", "cci_change", "dci_change", "at_risk", *DERIVED, *PARTS)


class ComorbidityModel(Predictions):
    """Life expectancy by age, Charlson comorbidity index (CCI) and drug comorbidity index (DCI).

    The yearly model of Van Hemelrijck et al. (2022, doi 10.1186/s12911-022-01766-0). In each year a person
    may die; a survivor's CCI may jump, and their DCI may rise or fall. Build it with `fit`.
    Fitted to a panel without a DCI it is a model of the CCI alone, and no call needs ``dci``.

    It is a `StateModel` with the states ``Alive`` and ``Dead``. `sim_lexis` needs starting persons with the
    time scale ``age`` and the columns ``cci`` and ``dci``, and gives a record for each year.

    Examples
    --------
    The cohort is synthetic, and its numbers are not for clinical use.

    >>> model = lx.models.ComorbidityModel.fit(lx.datasets.make_comorbidity_cohort(5_000, seed=1))
    >>> model.life_expectancy(age=70, cci=[0, 3], dci=1)["estimate"].round().tolist()
    [13.0, 10.0]
    """

    states = ("Alive", "Dead")
    absorbing = ("Dead",)

    @classmethod
    def fit(
        cls,
        panel: Any,
        *,
        formulas: str | Mapping[str, str] | None = None,
        qcs: str = "vertex",
        age_cut: float = 100,
        cci_cut: float = 8,
        dci_cut: float = 14,
        dci_edges: Any = DCI_EDGES,
        dci_range: Any = (-0.9, 13),
        max_age: int = 105,
        on_fault: str = "raise",
        use_dci: bool | None = None,
        ages: str = "exact",
        n_jobs: int | None = None,
    ) -> ComorbidityModel:
        """Fit the eight regressions to a yearly panel.

        A category without rows follows its nearest neighbour, and one without events gets the probability 0.
        Both give a warning.

        Parameters
        ----------
        panel : DataFrame
            One row a person-year, as from `comorbidity_panel`: ``id``, then ``age``, ``cci`` and ``dci`` at
            its start, and ``dead`` within it. A year's changes are read from the person's next row.
            ``exact_age``, if it is there, replaces whole ages. ``at_risk`` is the observed part of a last year.
        formulas : str or dict, optional
            A right-hand side for all models, or for some by name (see `formulas`). A lone dot is the
            paper's, so ``". + sex"`` extends it. They can use ``age``, ``cci``, ``dci``, the splines
            ``age_qcs``, ``cci_qcs``, ``dci_qcs``, the categories ``cci_group``, ``cci_group3``,
            ``dci_group``, and columns of the panel that stay the same through a life.
        qcs : {"vertex", "square"}
            The quadratic-constant spline: (min(x, cut) - cut)^2 as in the paper's text, or min(x, cut)^2 as
            in its Table 1.
        age_cut, cci_cut, dci_cut : float
            Where the splines turn constant.
        dci_edges : array
            The edges of the DCI's categories. Each belongs to the category below it.
        dci_range : pair
            The limits of a DCI after its yearly update. A panel that does not keep to them gives a warning.
        max_age : int
            Those who reach this age die at it.
        on_fault : {"raise", "drop"}
            What to do about persons with a repeated or missing year, a falling CCI, a year after death or a
            missing value. Either way their ids are reported.
        use_dci : bool, optional
            False for a model of the CCI alone. By default the DCI is used if the panel has one.
        ages : {"exact", "completed"}
            What ``age`` is in a panel without ``exact_age``. Completed years get half a year added, since all
            predictions are for exact ages.
        n_jobs : int, optional
        """
        panel = as_frame(panel, "panel")
        use_dci = "dci" in panel.columns if use_dci is None else use_dci
        settings = Settings(qcs, age_cut, cci_cut, dci_cut, dci_edges, dci_range, max_age, use_dci, ages)
        texts = resolve_formulas(formulas, use_dci)
        columns = mentioned(panel.columns, texts.values())
        if reserved := [name for name in columns if name in _RESERVED]:
            raise LexisError(f"The model works out {listed(reserved)} itself. Rename the panel's column to use it.")
        others = [name for name in columns if name not in STATE]
        frame = checked_panel(panel, settings, others, on_fault)
        if use_dci:
            warn_of_scale(frame["dci"].to_numpy(), settings)
        for name in others:
            if (varies := (np.diff(pd.factorize(frame[name])[0], prepend=0) != 0) & (frame["_year"] > 0)).any():
                warn(f"{name!r} changes for {persons(frame['id'], varies)}. Projections hold it at its first value.")
        variables = settings.variables(frame[[*STATE, *others]])
        with default_jobs(n_jobs):
            parts = fit_parts(texts, variables, frame)
        reach = reach_of(frame)
        return cls(Update(settings, parts, reach["age"][0], reach), texts)

    @property
    def formulas(self) -> dict[str, str]:
        """The right-hand sides of death, cci_any, cci_size, cci_large, dci_any, dci_up, dci_rise and dci_fall."""
        return dict(self._formulas)

    @property
    def fits(self) -> dict[str, GLMFit]:
        """The regressions by name. One whose outcome never varied is left out."""
        return {name: part.fit for name, part in self._update.parts.items() if part.fit is not None}

    def validate(
        self,
        panel: Any,
        *,
        years: int = 10,
        breaks: Any = _BREAKS,
        by: Any = None,
        seed: Any = None,
        on_fault: str = "raise",
        n_jobs: int | None = None,
    ) -> ComorbidityValidation:
        """Set the model's predictions, from each person's first year on, beside what the panel shows.

        Parameters
        ----------
        panel, on_fault, n_jobs
            As in `fit`.
        years : int
            How far to follow the persons.
        breaks : array
            The edges of the groups of expected lifetime.
        by : str, list or dict, optional
            Group by the first values of these columns instead, age in completed years. A dict gives each column
            its breaks, or None: ``{"age": [70, 80], "cci": None}``.
        seed : int, optional
            For the mean changes, which are simulated. Survival comes from the recursion.
        """
        frame = checked_panel(panel, self._update.settings, [*self._update.covariates, *as_list(by)], on_fault)
        with default_jobs(n_jobs):
            return self._validated(frame, by, breaks, years, resolve_seed(seed))

    def _validated(self, frame: pd.DataFrame, by: Any, breaks: Any, years: int, seed: int) -> ComorbidityValidation:
        update = replace(self._update, reach={})  # Here predictions beyond the fit's data are put to the test.
        return validate(type(self)(update, self._formulas), update, frame, by, breaks, years, seed)

    def cross_validate(
        self,
        panel: Any,
        leave_out: str,
        *,
        years: int = 10,
        breaks: Any = _BREAKS,
        by: Any = None,
        seed: Any = None,
        on_fault: str = "raise",
        n_jobs: int | None = None,
    ) -> ComorbidityValidation:
        """For each region, fit this model's formulas to all the others and `validate` the fit on it.

        `leave_out` names the column of regions, which comes first in each table. A person belongs to the
        region of their first year.
        """
        if leave_out in self._update.covariates:
            raise LexisError(f"The formulas use {leave_out!r}, so no fit can predict the part that it left out.")
        settings = self._update.settings
        frame = checked_panel(panel, settings, [*self._update.covariates, *as_list(by), leave_out], on_fault)
        first = np.arange(len(frame)) - frame["_year"].to_numpy()
        fold, regions = pd.factorize(frame[leave_out].take(first), sort=True)
        if len(regions) < 2:
            raise LexisError(f"{leave_out!r} has only one value, so nothing can be left out.")
        results, seed = {}, resolve_seed(seed)
        with default_jobs(n_jobs):
            for k, region in enumerate(regions):
                model = self.fit(frame[fold != k], formulas=self._formulas, **asdict(settings), n_jobs=n_jobs)
                results[region] = model._validated(frame[fold == k], by, breaks, years, seed)
        return stacked(results, leave_out)

    def draw(self, generator: np.random.Generator) -> ComorbidityModel:
        """The model with normal draws of its coefficients, from which `predict_states` makes its intervals."""
        return type(self)(self._update.drawn(generator), self._formulas)

    def prepare(self, run: Run) -> ComorbidityModel:
        """Check the starting persons of `sim_lexis`."""
        if "age" not in run.init.time_scales or {"cci", "dci"} & set(run.init.time_scales):
            raise LexisError(
                f"init must have the time scale 'age' and the covariates {listed(self._update.settings.scores)}."
            )
        if run.init.time_unit not in (None, "years"):
            raise LexisError(f"The model steps by years, and init is in {run.init.time_unit}. Give age in years.")
        self._update.check_starts(run.init, "in init")
        return self

    def step(self, persons: Persons) -> Step:
        """One year of each person's life, for `sim_lexis`."""
        return self._update.step(persons)

    def to_dict(self) -> dict[str, Any]:
        """The settings, formulas and fits, for `save_model`. They hold no person's record."""
        return {
            "settings": asdict(self._update.settings),
            "formulas": self.formulas,
            "parts": {name: part.stored() for name, part in self._update.parts.items()},
            "youngest": self._update.youngest,
            "reach": dict(self._update.reach),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> ComorbidityModel:
        """The model that `to_dict` described."""
        try:
            settings = Settings(**stored["settings"])
            parts = {name: restored_part(name, stored["parts"][name], settings.levels) for name in PARTS}
            names = resolve_formulas(None, settings.use_dci)
            formulas = resolve_formulas({name: stored["formulas"][name] for name in names}, settings.use_dci)
            youngest = float(finite_values(stored["youngest"], "youngest")[0])
            return cls(Update(settings, parts, youngest, restored_reach(stored.get("reach"))), formulas)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise LexisError(f"This is no stored ComorbidityModel: {cause}.") from None

    def __repr__(self) -> str:
        lines = [f"  {fit.formula} ({fit.family}, {fit.nobs:,} rows)" for fit in self.fits.values()]
        return "\n".join(
            [f"ComorbidityModel, ages {self._update.youngest:g} to {self._update.settings.max_age}", *lines]
        )
