"""Plug-in state models, a folder each, written on the public interface alone."""

from lexis.models._registry import available, find
from lexis.models.chronic import ChronicConditionsChain, life_table_survivors, survey_prevalence

__all__ = ["ChronicConditionsChain", "available", "find", "life_table_survivors", "survey_prevalence"]
