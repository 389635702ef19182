"""Example data: real, synthetic, and a reader for the data sets of R's Epi package."""

from lexis.datasets._chronic import load_chronic_conditions
from lexis.datasets._comorbidity import make_comorbidity_cohort
from lexis.datasets._epi import load_epi
from lexis.datasets._heart import load_heart
from lexis.datasets._hospital import HospitalCohort, make_hospital_cohort
from lexis.datasets._register import make_register, register_rates

__all__ = [
    "HospitalCohort",
    "load_chronic_conditions",
    "load_epi",
    "load_heart",
    "make_comorbidity_cohort",
    "make_hospital_cohort",
    "make_register",
    "register_rates",
]
