"""The stored form of each class of fit. To add a class, write its two functions and list it in `FITS`."""

from collections.abc import Callable
from typing import Any

from lexis.fit.continuous._fit import RateFit
from lexis.fit.cox._clogit import ConditionalFit
from lexis.fit.cox._fine_gray import FineGrayFit
from lexis.fit.cox._fit import CoxFit
from lexis.fit.panel._estimate import PanelRate
from lexis.fit.poisson._glm import PoissonFit
from lexis.fit.poisson._regression import GLMFit
from lexis.io.store._continuous import rate_fit_fields, rate_fit_from
from lexis.io.store._cox import conditional_fields, conditional_from, cox_fields, cox_from, fine_gray_from
from lexis.io.store._designs import Fields
from lexis.io.store._panel import panel_rate_fields, panel_rate_from
from lexis.io.store._poisson import glm_fields, glm_from, poisson_fields, poisson_from

# The stored name to the class, its fields, and the fit from those fields. A subclass stands before its base.
FITS: dict[str, tuple[type, Callable[[Any], Fields], Callable[[Fields], Any]]] = {
    "panel-rate": (PanelRate, panel_rate_fields, panel_rate_from),
    "continuous": (RateFit, rate_fit_fields, rate_fit_from),
    "poisson": (PoissonFit, poisson_fields, poisson_from),
    "glm": (GLMFit, glm_fields, glm_from),
    "fine-gray": (FineGrayFit, cox_fields, fine_gray_from),
    "conditional-logistic": (ConditionalFit, conditional_fields, conditional_from),
    "cox": (CoxFit, cox_fields, cox_from),
}
