"""Plug-in state models, a folder each, written on the public interface alone."""

from lexis.models._code_lists import charlson_codes, severe_conditions
from lexis.models._registry import available, find
from lexis.models.chronic import ChronicConditionsChain, life_table_survivors, survey_prevalence, survey_use
from lexis.models.comorbidity import ComorbidityModel, ComorbidityValidation, cci_scores, comorbidity_panel, dci_scores
from lexis.models.disease_free import (
    DiseaseFreeCohort,
    DiseaseFreeModel,
    add_unobserved,
    disease_free_cohort,
    disease_free_survival,
)

__all__ = [
    "ChronicConditionsChain",
    "ComorbidityModel",
    "ComorbidityValidation",
    "DiseaseFreeCohort",
    "DiseaseFreeModel",
    "add_unobserved",
    "available",
    "cci_scores",
    "charlson_codes",
    "comorbidity_panel",
    "dci_scores",
    "disease_free_cohort",
    "disease_free_survival",
    "find",
    "life_table_survivors",
    "severe_conditions",
    "survey_prevalence",
    "survey_use",
]
