"""Disease-free life expectancy from hospital discharge data."""

from lexis.models.disease_free._cohort import disease_free_cohort
from lexis.models.disease_free._model import DiseaseFreeModel
from lexis.models.disease_free._population import add_unobserved, disease_free_survival
from lexis.models.disease_free._tables import DiseaseFreeCohort

__all__ = ["DiseaseFreeCohort", "DiseaseFreeModel", "add_unobserved", "disease_free_cohort", "disease_free_survival"]
