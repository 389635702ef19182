"""Life expectancy by age and changing comorbidity, after Van Hemelrijck et al. (2022)."""

from lexis.models.comorbidity._model import ComorbidityModel
from lexis.models.comorbidity._register import cci_scores, comorbidity_panel, dci_scores
from lexis.models.comorbidity._validation import ComorbidityValidation

__all__ = ["ComorbidityModel", "ComorbidityValidation", "cci_scores", "comorbidity_panel", "dci_scores"]
