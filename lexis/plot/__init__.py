"""Figures. Each function takes ``ax=`` and returns the axes."""

from lexis.models.chronic._figures import chronic_scenarios, chronic_states
from lexis.models.comorbidity._figures import comorbidity_calibration, comorbidity_curves, comorbidity_heat_map
from lexis.plot._boxes import boxes
from lexis.plot._calibration import against_observed
from lexis.plot._diagram import diagram
from lexis.plot._forest import forest
from lexis.plot._lines import curves
from lexis.plot._ph_test import ph_test
from lexis.plot._prevalence import prevalence
from lexis.plot._rates import rates
from lexis.plot._stacked import stacked
from lexis.plot._terms import terms

__all__ = [
    "against_observed",
    "boxes",
    "chronic_scenarios",
    "chronic_states",
    "comorbidity_calibration",
    "comorbidity_curves",
    "comorbidity_heat_map",
    "curves",
    "diagram",
    "forest",
    "ph_test",
    "prevalence",
    "rates",
    "stacked",
    "terms",
]
