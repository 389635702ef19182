"""Denton and Spencer's chain of irreversible chronic conditions."""

from lexis.models.chronic._chain import ChronicConditionsChain
from lexis.models.chronic._life_table import life_table_survivors
from lexis.models.chronic._survey import survey_prevalence, survey_use

__all__ = ["ChronicConditionsChain", "life_table_survivors", "survey_prevalence", "survey_use"]
