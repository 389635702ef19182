"""The eight regressions behind the yearly update."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lexis import GLMFit, LexisError, glm
from lexis.models.comorbidity._settings import ANNIVERSARY, GROUPS, LARGE_JUMP, Array
from lexis.toolkit import covariance_root, finite_values, listed, unknown, warn

_CCI = "age + dci_group + cci_group"
_DCI = "age + dci_group + cci_group + age:cci_group + age:dci_group"

# The family and the paper's formula of each. The kernels rely on this order.
PARTS = {
    "death": ("binomial", "age + age_qcs * cci_qcs * dci_qcs"),
    "cci_any": ("binomial", _CCI),
    "cci_size": ("poisson", _CCI),
    "cci_large": ("binomial", "age + dci_group + cci_group3 + cci"),
    "dci_any": ("binomial", _DCI),
    "dci_up": ("binomial", _DCI),
    "dci_rise": ("gamma", _DCI),
    "dci_fall": ("gamma", _DCI),
}
_WITHOUT_DCI = {
    "death": "age + age_qcs * cci_qcs",
    "cci_any": "age + cci_group",
    "cci_size": "age + cci_group",
    "cci_large": "age + cci_group3 + cci",
}
LINKS = {"binomial": "logit", "poisson": "log", "gamma": "log"}


def resolve_formulas(formulas: Any, use_dci: bool) -> dict[str, str]:
    """All right-hand sides, four without a DCI. A lone dot stands for the paper's, as in R's ``update``."""
    defaults = {name: usual for name, (_, usual) in PARTS.items()} if use_dci else _WITHOUT_DCI
    given = dict.fromkeys(defaults, formulas) if isinstance(formulas, str) else {} if formulas is None else formulas
    if not isinstance(given, Mapping):
        raise LexisError("formulas must be a text such as '. + sex', or a dict of them by the name of the model.")
    for name, text in given.items():
        if name not in defaults:
            raise unknown("model", name, defaults, "for a formula")
        if not isinstance(text, str) or "~" in text.lstrip(" ~"):
            raise LexisError(f"The formula of {name} must be a right-hand side such as '. + sex', not {text!r}.")
        if not use_dci and mentioned(["dci", "dci_qcs", "dci_group"], [text]):
            raise LexisError(f"The formula of {name} uses the DCI, but the panel has no 'dci' or use_dci is False.")
    return {
        name: re.sub(r"(?<![\w.'\")\]])\.(?![\w.])", f"({usual})", given[name].lstrip(" ~")) if name in given else usual
        for name, usual in defaults.items()
    }


def mentioned(names: Iterable[Any], formulas: Iterable[str]) -> list[str]:
    """The column names that occur in the formulas."""
    text = " ".join(formulas)
    return [name for name in names if isinstance(name, str) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]


def outcomes(panel: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Each regression in turn with its outcome, which is missing in the rows that it does not use."""
    jump, change = panel["cci_change"], panel["dci_change"]
    yield "death", panel["dead"]
    yield "cci_any", np.sign(jump)
    yield "cci_size", (jump - np.where(jump >= LARGE_JUMP, LARGE_JUMP, 1)).where(jump > 0)
    yield "cci_large", (jump >= LARGE_JUMP).astype(float).where(jump > 0)
    yield "dci_any", np.sign(change).abs()
    yield "dci_up", (change > 0).astype(float).where(change.abs() > 0)
    yield "dci_rise", change.where(change > 0)
    yield "dci_fall", -change.where(change < 0)


@dataclass(frozen=True, eq=False)
class Part:
    """One regression, and what it does in the categories that it could not be fitted to.

    `fixed` lists (variable, level, mean) where the outcome never varied; the first that applies holds.
    `stand_ins` gives for each variable the level that is used in place of each level. Without a fit, the
    mean is `constant`. In a drawn model, `shift` is added to the coefficients.
    """

    fit: GLMFit | None
    fixed: tuple[tuple[str, int, float], ...]
    stand_ins: dict[str, tuple[int, ...]]
    constant: float
    shift: Array | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return () if self.fit is None else self.fit.columns

    def means(self, variables: pd.DataFrame, shifts: Array | None = None) -> Array:
        """The mean of each row (across), with each row of `shifts` (down) added to the coefficients."""
        from scipy.special import expit

        values = np.full((1 if shifts is None else len(shifts), len(variables)), self.constant)
        codes = {name: variables[name].cat.codes.to_numpy() for name in self.stand_ins}
        if self.fit is not None:
            known = {
                name: pd.Categorical.from_codes(np.take(levels, codes[name]), dtype=variables[name].dtype)
                for name, levels in self.stand_ins.items()
            }
            rows = variables[list(self.columns)].assign(**known)
            values[:] = self.fit.predict(rows, type="link").to_numpy()
            if self.shift is not None:
                shifts = self.shift + (0 if shifts is None else shifts)
            if shifts is not None:
                values += shifts @ self.fit.design_matrix(rows).to_numpy().T
            if np.isnan(values).any():
                raise LexisError(f"{self.fit.formula} is undefined at some age, CCI or DCI that a life can reach.")
            values = expit(values) if self.fit.family == "binomial" else np.exp(np.clip(values, -50, 10))
        for name, level, mean in reversed(self.fixed):
            values[:, codes[name] == level] = mean
        return values

    def stored(self) -> dict[str, Any]:
        """The fields under the names of the stored format."""
        fields = {"fit": self.fit, "fixed": self.fixed, "stand_ins": dict(self.stand_ins), "constant": self.constant}
        return fields if self.shift is None else fields | {"shift": self.shift}

    def draw_shifts(self, draws: int, random: np.random.Generator) -> Array:
        """Normal draws of the coefficients' error, one a row."""
        if self.fit is None:
            return np.zeros((draws, 0))
        if not self.fit.converged:
            raise LexisError(f"{self.fit.formula} did not converge, so it gives no intervals. Simplify the formula.")
        root = covariance_root(np.nan_to_num(self.fit.cov_params().to_numpy()))
        return random.standard_normal((draws, len(root))) @ root.T


UNUSED = Part(None, (), {}, 0.0)


def years_seen(panel: pd.DataFrame) -> Array:
    """The part of each year in which a death would have been seen; 1 for the years of the dead."""
    return np.where((panel["dead"] == 1) | (panel["at_risk"] > 1 - ANNIVERSARY), 1.0, panel["at_risk"])


def censoring_weights(seen: Array, risk: Array) -> Array:
    """What a year survived in part is worth in the logistic regression, at a constant hazard within the year.

    With this weight a row adds to the score what it would with its unseen outcome replaced by the expected one,
    1 - (1 - risk)^(1 - seen). So deaths and censored years balance as they do in a Kaplan-Meier curve.
    """
    risk = np.clip(risk, 1e-12, 1 - 1e-12)
    return np.where(seen < 1, np.expm1(-seen * np.log1p(-risk)) * (1 - risk) / risk, 1.0)


def fit_parts(formulas: dict[str, str], variables: pd.DataFrame, panel: pd.DataFrame) -> dict[str, Part]:
    """All eight regressions. Those without a formula never move the DCI."""
    parts = dict.fromkeys(PARTS, UNUSED)
    for name, outcome in outcomes(panel):
        # Many code lists have no weight of 6, so a model of the CCI alone takes that for granted.
        is_plain = name == "cci_large" and len(formulas) < len(PARTS) and not outcome.any()
        if name in formulas and not is_plain:
            seen = years_seen(panel) if name == "death" else None
            parts[name] = _fit_part(name, formulas[name], variables, outcome, seen)
    return parts


def _fit_part(name: str, formula: str, variables: pd.DataFrame, outcome: pd.Series, seen: Array | None) -> Part:
    """Fit one regression, and warn of the categories that need a rule instead."""
    family = PARTS[name][0]
    used = outcome.notna().to_numpy()
    rows, values = variables.loc[used, mentioned(variables.columns, [formula])], outcome.to_numpy()[used]
    if not len(values) or _limit(values, family) is not None:
        if name == "death":
            raise LexisError("The panel must hold both deaths and years survived.")
        constant = float(values[0]) if len(values) else 0.0
        warn(f"The model {name} has {'the same outcome in all' if len(values) else 'no'} rows: it gives {constant:g}.")
        return Part(None, (), {}, constant)

    codes = {group: rows[group].cat.codes.to_numpy() for group in GROUPS if group in rows}
    fixed, left = _constant_categories(codes, values, family)
    stand_ins, notes = {}, []
    for group, code in codes.items():
        labels, present = rows[group].cat.categories, np.unique(code[left] if left.any() else code)
        nearest = present[np.abs(np.arange(len(labels))[:, None] - present).argmin(axis=1)]
        stand_ins[group] = tuple(nearest.tolist())
        settled = {level: mean for variable, level, mean in fixed if variable == group}
        for level in np.setdiff1d(np.arange(len(labels)), np.unique(code[left])):
            if level in settled:
                what = "only events" if settled[level] else "no events"
                notes.append(f"{group} {labels[level]!r} has {what}, and gets {settled[level]:g}")
            elif left.any():
                notes.append(f"{group} {labels[level]!r} has no rows, and follows {labels[nearest[level]]!r}")
        if len(present) == 1:
            formula = _without(formula, group)
    if notes:
        warn(f"In the model {name}, {'; '.join(notes)}.")
    if not left.any():
        return Part(None, fixed, stand_ins, float(values.mean()))
    data = rows.copy(deep=False)
    data[name] = values
    data, weights = data if left.all() else data[left], None if seen is None or seen.min() == 1 else seen[used][left]
    regression = partial(glm, data, f"{name} ~ {formula}", family=family, link=LINKS[family], robust=False)
    fit = regression(weights=weights)
    if weights is not None and fit.converged:
        # The weights hardly depend on the risks, so one more fit settles them.
        fit = regression(weights=censoring_weights(weights, fit.predict(data).to_numpy()))
    if not fit.dispersion > 0:
        raise LexisError(f"The model {name} has too few rows for its dispersion. Give it a simpler formula.")
    return Part(fit, fixed, stand_ins, 0.0)


def _limit(values: Array, family: str) -> float | None:
    """The mean of outcomes whose linear predictor would be infinite, or None."""
    if not values.any():
        return 0.0
    return 1.0 if family == "binomial" and values.all() else None


def _constant_categories(
    codes: dict[str, Array], values: Array, family: str
) -> tuple[tuple[tuple[str, int, float], ...], Array]:
    """The categories whose coefficient would run off to infinity, and the rows outside them.

    In the limit their rows fit perfectly and say nothing of the other coefficients, so they can be set aside.
    """
    fixed: list[tuple[str, int, float]] = []
    left, count = np.ones(len(values), dtype=bool), -1
    while count < len(fixed):
        count = len(fixed)
        for group, code in codes.items():
            for level in np.flatnonzero(np.bincount(code[left])).tolist():
                if (mean := _limit(values[left & (code == level)], family)) is not None:
                    fixed.append((group, level, mean))
                    left &= code != level
    return tuple(fixed), left


def _without(formula: str, group: str) -> str:
    """The formula without a variable that has only one level."""
    from patsy import ModelDesc

    terms = (
        ":".join(factor.code for factor in term.factors if not mentioned([group], [factor.code]))
        for term in ModelDesc.from_formula(formula).rhs_termlist
    )
    return " + ".join(dict.fromkeys(filter(None, terms))) or "1"


def restored_part(name: str, stored: Any, levels: dict[str, list[str]]) -> Part:
    """A part from the dict of its fields, checked."""
    fit, family = stored["fit"], PARTS[name][0]
    if fit is not None and not (isinstance(fit, GLMFit) and (fit.family, fit.link) == (family, LINKS[family])):
        raise LexisError(f"{name} must be a {family} fit with the {LINKS[family]} link")
    fixed = tuple((str(group), int(level), float(mean)) for group, level, mean in stored["fixed"])
    stand_ins = {group: tuple(map(int, codes)) for group, codes in stored["stand_ins"].items()}
    shift = None if stored.get("shift") is None else finite_values(stored["shift"], f"The shift of {name}")
    if shift is not None and (fit is None or len(shift) != len(fit.params)):
        raise LexisError(f"{name} has a shift that does not fit its coefficients")
    part = Part(fit, fixed, stand_ins, float(stored["constant"]), shift)
    for group, codes in stand_ins.items():
        if len(codes) != len(levels[group]) or not set(codes) <= set(range(len(codes))):
            raise LexisError(f"{name} does not have the categories {listed(levels[group])}")
    if any(level not in range(len(stand_ins[group])) or mean not in (0, 1) for group, level, mean in fixed):
        raise LexisError(f"{name} fixes an unknown category, or at an impossible value")
    if not 0 <= part.constant <= (1 if family == "binomial" else 1e3) or not (fit is None or fit.dispersion > 0):
        raise LexisError(f"{name} has an impossible mean or dispersion")
    return part
