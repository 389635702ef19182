"""The Cox model of disease-free life, with effects that depend on age."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lexis import CoxFit, Lexis, LexisError, Transitions, ci_exp, concordance, coxph_lexis, register_rate
from lexis.models.disease_free._ages import as_ages, default_breaks, quantile_knots, warn_of_flat_ends
from lexis.models.disease_free._calibration import calibration_table
from lexis.models.disease_free._population import UNOBSERVED, first_exits
from lexis.toolkit import (
    as_frame,
    as_list,
    default_jobs,
    finite_values,
    require_columns,
    unknown,
)


class DiseaseFreeModel(Transitions):
    """The hazard of a first severe condition or death, by age and risk factors. Build one with `fit`.

    It is a model of one transition for `sim_lexis` and `predict_states`, and serves as a rate in others.

    Attributes
    ----------
    cox : CoxFit
    reference : dict
        The profile that hazard ratios compare with: each covariate at its first level. A number is at 0, or at
        its rounded median if the data do not reach 0.
    breaks : ndarray
        The ages at which the coefficients step.
    """

    def __init__(self, cox: CoxFit, reference: Mapping[str, Any], breaks: Any, ages: Any) -> None:
        origins, targets = (list(dict.fromkeys(states)) for states in zip(*cox.transitions, strict=True))
        event = targets[0] if len(targets) == 1 else " or ".join(map(str, targets))
        super().__init__({origin: {event: cox} for origin in origins})
        self.cox, self.reference, self.breaks = cox, dict(reference), finite_values(breaks, "breaks")
        self._ages = finite_values(ages, "ages")

    @classmethod
    def fit(
        cls,
        L: Lexis,
        formula: str,
        *,
        time_scale: str | None = None,
        age_varying: Any = (),
        breaks: Any = None,
        df: int = 8,
        knots: Any = None,
        from_: Any = None,
        to: Any = None,
        ties: str = "efron",
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> DiseaseFreeModel:
        """Split the follow-up at `breaks`, and fit a Cox model with the Breslow baseline.

        Parameters
        ----------
        L : Lexis
        formula : str
            The constant terms and interactions.
        time_scale : str, optional
            Age; by default the first scale.
        age_varying : list of str
            The terms whose effect also depends on age. Each is multiplied by a natural spline, in the
            `nsk` basis, of the last break below the current age. So its own coefficient is its effect at
            the first knot, and the spline's are the changes from there to the other knots.
        breaks : array, optional
            By default every second year of the data's ages, up to 100. Data that cover less than 20 years and
            start before 50, or whose ages are not in years, get about 25 steps.
        df : int
            The spline's degrees of freedom. Its knots are quantiles over the split records, ends included.
        knots : array, optional
            All knots, in place of `df`.
        from_, to, ties, progress, n_jobs
            As in `coxph_lexis`. By default the event is any exit from the first state.

        Examples
        --------
        >>> hospital = lx.datasets.make_hospital_cohort(20_000, seed=1)
        >>> L = lx.models.disease_free_cohort(
        ...     hospital.persons, hospital.diagnoses, conditions=hospital.conditions, window=hospital.window
        ... ).follow_up
        >>> model = lx.models.DiseaseFreeModel.fit(L, "sex + smoking", age_varying=["sex"], df=2)
        >>> model.expectancy({"sex": "F", "smoking": [0, 2]}, at=50).columns.tolist()
        ['sex', 'smoking', 'age', 'estimate', 'lower', 'upper']
        """
        if not isinstance(L, Lexis) or not isinstance(formula, str):
            raise LexisError("fit takes a Lexis, such as the follow_up of disease_free_cohort, and a formula as text.")
        if UNOBSERVED in L.columns and L[UNOBSERVED].any():
            raise LexisError(
                "The whole-population adjustment cannot be used in a Cox model: the risk factors of persons who "
                "were never in hospital are unknown. Fit the unadjusted cohort, which describes the hospitalised."
            )
        scale, varying = L.entry(time_scale).name, as_list(age_varying)
        ages = [L[scale].min(), L.exit(scale).max()]
        edges = default_breaks(*ages) if breaks is None else np.unique(as_ages(breaks, "breaks", ages[1]))
        if varying and breaks is not None:
            warn_of_flat_ends(L[scale], edges)
        text = " + ".join([formula, *varying])
        used = [name for name in L.columns if re.search(rf"(?<![\w.]){re.escape(str(name))}(?!\w)", text)]
        own = ["lex_id", scale, "lex_dur", "lex_Cst", "lex_Xst"]
        covariates = [name for name in used if name not in own]
        require_columns(L, [term for term in re.split(r"\s*[+*:]\s*", text.strip("~ ")) if term.isidentifier()])
        split = L[own + covariates].split({scale: edges})
        if varying:
            knots = (
                quantile_knots(split[scale], edges, df) if knots is None else np.sort(as_ages(knots, "knots", ages[1]))
            )
            placed = f"knots={knots[1:-1].tolist()}, boundary_knots={knots[[0, -1]].tolist()}"
            spline = f"nsk(band(Q({scale!r}), {edges.tolist()}), {placed})"
            text = " + ".join([text, *(f"reduced({term}):{spline}" for term in varying)])
        from_, to = first_exits(L, from_, to)
        with default_jobs(n_jobs):
            cox = coxph_lexis(
                split, text, time_scale=scale, from_=from_, to=to, ties=ties, baseline="breslow", progress=progress
            )
        reference = {name: _reference_value(L[name], text) for name in covariates}
        return cls(cox, reference, edges, ages)

    @property
    def params(self) -> pd.Series:
        """The coefficients. ``sex[T.M]:knot[3]`` is the change of that effect from the first knot to knot 3."""
        return self.cox.params.rename(_short_name)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self.cox.bse.rename(_short_name)

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with ``se``, ``z``, ``p`` and a Wald interval."""
        return self.cox.summary(alpha=alpha).rename(_short_name)

    def survival(self, profiles: Any, *, at: Any, start: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of staying disease-free up to each age in `at`, from `start` or the youngest age."""
        self._require_within([] if start is None else start)
        table = self.cox.survival(self._profiles(profiles), self._require_within(at), start=start, alpha=alpha)
        return table.rename(columns={"time": "age"}).drop(columns="se")

    def expectancy(self, profiles: Any, *, at: Any, until: float = 100, alpha: float = 0.05) -> pd.DataFrame:
        """Dis-FLE: the expected disease-free years from each age in `at` to `until`, for each profile."""
        table = self.cox.residual_life(self._profiles(profiles), self._require_within(at), until=until, alpha=alpha)
        return table.rename(columns={"time": "age"}).drop(columns="se")

    def hazard_ratio(
        self,
        exposure: Mapping[str, Any],
        *,
        reference: Mapping[str, Any] | None = None,
        at: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The hazard ratio by ``age`` of a profile that differs from the reference by `exposure`.

        `reference` changes the model's reference profile, as ``{"sex": "M"}`` does for the effect among
        men. `at` is by default the start of each step.
        """
        base = self._by_age(reference or {}, at)
        return self._ratios([self._by_age({**(reference or {}), **exposure}, at), base], alpha)

    def joint_effect(
        self,
        exposure: Mapping[str, Any],
        *,
        reference: Mapping[str, Any] | None = None,
        at: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The hazard ratios of two risk factors: each ``effect`` alone, their product, and with their interaction."""
        if len(exposure) != 2:
            raise LexisError("exposure must name two risk factors, such as {'alcohol': 2, 'smoking': 2}.")
        given = dict(reference or {})
        base, both = self._by_age(given, at), self._by_age(given | dict(exposure), at)
        first, second = (self._by_age(given | {name: level}, at) for name, level in exposure.items())
        names = [f"{name} {level}" for name, level in exposure.items()] + [
            "both, without interaction",
            "both, with interaction",
        ]
        contrasts = [[first, base], [second, base], [first, base, base, second], [both, base]]
        tables = {name: self._ratios(frames, alpha) for name, frames in zip(names, contrasts, strict=True)}
        table = pd.concat(tables, names=["effect", None]).reset_index("effect").reset_index(drop=True)
        return table.astype({"effect": pd.CategoricalDtype(names)})

    def concordance(self, L: Lexis) -> float:
        """Harrell's C under delayed entry, best on persons held out of the fit."""
        return float(concordance(self.cox, self._split(L))["estimate"])

    def calibration(self, L: Lexis, *, classes: Any = (0.2, 0.7, 1.1, 1.5), at: Any = None) -> pd.DataFrame:
        """Observed and predicted survival by class of the linear predictor, best on persons held out of the fit.

        `classes` are the borders, and a person's class is that of the mean over their records. The table has
        ``class``, ``age``, the Kaplan-Meier ``estimate``, ``lower`` and ``upper``, and ``predicted``.
        """
        return calibration_table(
            self.cox, self._split(L), classes, self._steps() if at is None else self._require_within(at)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `save_model` stores. The baseline holds event times; `coarsen` removes them."""
        return {"cox": self.cox, "reference": self.reference, "breaks": self.breaks, "ages": self._ages}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> DiseaseFreeModel:
        """The inverse of `to_dict`."""
        if set(stored) != {"cox", "reference", "breaks", "ages"} or not isinstance(stored["cox"], CoxFit):
            raise LexisError("A stored DiseaseFreeModel needs a Cox fit, its reference, its breaks and its ages.")
        return cls(**stored)

    def coarsen(self, step: float) -> DiseaseFreeModel:
        """The model with its baseline pooled to multiples of `step`, so that it holds no person's event time."""
        cox, step = self.cox.coarsen(step), as_ages(step, "step", self._ages[1])[0]
        ages = [np.floor(self._ages[0] / step) * step, np.ceil(self._ages[1] / step) * step]
        return type(self)(cox, self.reference, self.breaks, ages)

    def _split(self, L: Lexis) -> Lexis:
        columns = ["lex_id", self.cox.time_scale, "lex_dur", "lex_Cst", "lex_Xst", *self.reference]
        require_columns(L, columns, "in the follow-up")
        return L[columns].split({self.cox.time_scale: self.breaks})

    def _steps(self) -> Any:
        return self.breaks[(self.breaks > self._ages[0] - 0.01) & (self.breaks < self._ages[1])]

    def _require_within(self, ages: Any) -> Any:
        ages = as_ages(ages, "at", self._ages[1]) if np.size(ages) else np.empty(0)
        low, high = self._ages
        if (outside := (ages < low - 0.01) | (ages > high + 0.01)).any():
            raise LexisError(f"The age {ages[outside][0]:g} is outside the data, which covers {low:.4g} to {high:.4g}.")
        return ages

    def _profiles(self, profiles: Any) -> pd.DataFrame:
        frame = pd.DataFrame(as_frame(profiles, "profiles"))
        require_columns(frame, self.reference, "in profiles (the model's .reference has all)")
        if clash := [name for name in (self.cox.time_scale, "age") if name in frame.columns]:
            raise LexisError(
                f"Leave {clash[0]!r} out of profiles: age advances along the curve, and `at` says where to read it."
            )
        return frame

    def _by_age(self, changes: Mapping[str, Any], at: Any) -> pd.DataFrame:
        for name in changes:
            if name not in self.reference:
                raise unknown("covariate", name, self.reference, "in the model")
        ages = self._steps() if at is None else self._require_within(at)
        return as_frame({**self.reference, **changes, self.cox.time_scale: ages}, "exposure")

    def _ratios(self, frames: list[pd.DataFrame], alpha: float) -> pd.DataFrame:
        return pd.concat([frames[0][self.cox.time_scale].rename("age"), ci_exp(self.cox, frames, alpha=alpha)], axis=1)

    def __repr__(self) -> str:
        return f"DiseaseFreeModel on {self.cox.time_scale}: {len(self.params)} coefficients, {self.cox.nobs:,} records"


def _reference_value(column: pd.Series, formula: str) -> Any:
    is_coded = re.search(rf"\b(C|factor)\(\s*{re.escape(str(column.name))}\s*[,)]", formula)
    if column.dtype.kind in "fiu" and not is_coded:
        return 0 if column.min() <= 0 <= column.max() else float(f"{column.median():.2g}")
    levels = column.dropna().drop_duplicates().sort_values().tolist()
    return (
        levels[0]
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O"
        else min(levels, key=str.casefold)
    )


def _short_name(name: str) -> str:
    """Such as `sex[T.M]:knot[3]` for the third column of the spline."""
    if (spline := re.search(r":?nsk\(band\(.*\]\)(?:\[(\d+)\])?:?", name)) is None:
        return name
    term = re.sub(r"^reduced\((.*)\)(\[.*\])?$", r"\1\2", name.replace(spline[0], ""))
    return f"{term}:knot[{int(spline[1] or 0) + 1}]"


register_rate(DiseaseFreeModel, lambda model: model.cox)
