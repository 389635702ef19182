"""Poisson models with penalised smooths, whose smoothness is chosen from the data."""

from __future__ import annotations

from typing import Any

from lexis.fit.poisson._counts import PoissonProblem
from lexis.fit.poisson._glm import PoissonFit, lexis_counts, poisson_fit
from lexis.formula._functions import caller_variables
from lexis.formula._smooth_bases import with_smooths
from lexis.frame._lexis import Lexis


def gam_lexis(
    L: Lexis,
    formula: str,
    *,
    from_: Any = None,
    to: Any = None,
    paired: bool = False,
    link: str = "log",
    scale: float = 1,
    weights: Any = None,
    method: str = "AIC",
) -> PoissonFit:
    """Fit a Poisson model with smooth terms, as Epi's ``gam.Lexis`` does. The arguments are `glm_lexis`'s.

    ``s(x)`` or ``s(x, k=15)`` is a thin plate regression spline of rank `k`, 10 by default, as in mgcv.
    Its squared second derivative is penalised, as strongly as minimises the AIC.
    ``sex + sex:s(Age)`` gives each sex a smooth of its own. Intervals are Bayesian, as mgcv's are.

    Examples
    --------
    >>> cohort = lx.datasets.make_register(3000, seed=1)
    >>> L = lx.Lexis(cohort, entry={"Age": "dodm - dobth"}, duration="dox - dodm", exit_status=cohort.dodth.notna())
    >>> fit = lx.gam_lexis(L.split(Age=range(120)), "s(Age) + sex")
    >>> fit.predict({"Age": [60, 80], "sex": "M"}).round(2).tolist()
    [0.02, 0.09]
    """
    variables = with_smooths(caller_variables())
    design, counts, transitions = lexis_counts(L, formula, from_, to, paired, link, scale, weights, variables)
    return poisson_fit(PoissonProblem(design, counts, link), transitions, link, scale, method)
