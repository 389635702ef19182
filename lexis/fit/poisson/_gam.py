"""Poisson models with penalised smooths, whose smoothness is chosen from the data."""

from __future__ import annotations

from typing import Any

from lexis._support.parallel import default_jobs
from lexis.fit.poisson._glm import PoissonFit, fit_records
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
    event: str | None = None,
    cluster: Any = None,
    robust: bool | None = None,
    n_jobs: int | None = None,
) -> PoissonFit:
    """Fit a Poisson model with smooth terms, as Epi's ``gam.Lexis`` does. Other arguments are `glm_lexis`'s.

    ``s(x, k=10)`` is a thin plate regression spline of rank `k`, as in mgcv, and with ``bs="cr"`` a cubic one.
    ``s(x, by=sex)`` gives each sex a smooth of its own. ``te(x, y, k=5)`` is a surface, and ``ti(x, y)`` its
    interaction alone. Squared second derivatives are penalised. Intervals are Bayesian, as mgcv's are.

    Parameters
    ----------
    method : {"AIC", "REML"}
        What chooses the smoothness. AIC is mgcv's default. REML is steadier, and less often too wiggly.

    Examples
    --------
    >>> cohort = lx.datasets.make_register(3000, seed=1)
    >>> L = lx.Lexis(cohort, entry={"Age": "dodm - dobth"}, duration="dox - dodm", exit_status=cohort.dodth.notna())
    >>> fit = lx.gam_lexis(L.split(Age=range(120)), "s(Age) + sex")
    >>> fit.predict({"Age": [60, 80], "sex": "M"}).round(2).tolist()
    [0.02, 0.09]
    """
    choice, variables = {"from_": from_, "to": to, "paired": paired, "event": event}, with_smooths(caller_variables())
    with default_jobs(n_jobs):
        return fit_records(L, formula, variables, choice, link, scale, weights, cluster, robust, method)
