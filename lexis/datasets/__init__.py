"""Example data: real, synthetic, and a reader for the data sets of R packages."""

from lexis.datasets._heart import load_heart
from lexis.datasets._r_packages import load_epi, load_r
from lexis.datasets._register import make_register, register_rates
from lexis.models.chronic._published import load_chronic_conditions
from lexis.models.comorbidity._synthetic import make_comorbidity_cohort
from lexis.models.disease_free._synthetic import HospitalCohort, make_hospital_cohort

__all__ = [
    "HospitalCohort",
    "load_chronic_conditions",
    "load_epi",
    "load_heart",
    "load_r",
    "make_comorbidity_cohort",
    "make_hospital_cohort",
    "make_register",
    "register_rates",
]
