"""Multistate models on several time scales, after the Lexis machinery of R's Epi package.

The public interface is the names in `__all__` here and in the sub-packages listed there.
"""

from lexis._support.errors import LexisError, LexisWarning
from lexis.fit._events import event_knots
from lexis.fit.continuous._fit import RateFit
from lexis.fit.cox._case_cohort import case_cohort
from lexis.fit.cox._clogit import ConditionalFit, clogit
from lexis.fit.cox._coxph import coxph_lexis
from lexis.fit.cox._fine_gray import FineGrayFit, fine_gray
from lexis.fit.cox._fit import CoxFit
from lexis.fit.cox._ph_test import ph_test
from lexis.fit.inference._concordance import concordance
from lexis.fit.inference._intervals import ci_exp, ci_lin
from lexis.fit.inference._rate_intervals import ci_cum, ci_diff, ci_pred, ci_ratio, ci_surv
from lexis.fit.inference._residuals import residuals
from lexis.fit.inference._tests import lr_test, wald
from lexis.fit.poisson._gam import gam_lexis
from lexis.fit.poisson._glm import PoissonFit, glm_lexis
from lexis.fit.poisson._regression import GLMFit, glm
from lexis.fit.poisson._tabulated import poisreg
from lexis.fit.product_limit._counts import mean_count, nelson_aalen
from lexis.fit.product_limit._estimators import aalen_johansen, kaplan_meier
from lexis.fit.product_limit._log_rank import log_rank
from lexis.fit.product_limit._results import AalenJohansen, KaplanMeier, NelsonAalen
from lexis.followup._calendar import cal_yr
from lexis.formula._splines import Ns, nsk
from lexis.frame._lexis import Lexis
from lexis.predict._bootstrap import bootstrap
from lexis.predict._competing import ci_crisk
from lexis.predict._counts import n_state, p_state
from lexis.predict._predict import predict_states
from lexis.predict._prediction import Prediction
from lexis.predict._years_lost import erl, yll
from lexis.rates import Rate, register_rate
from lexis.rates._continuous import fit_rate
from lexis.simulate._engine import sim_lexis
from lexis.simulate._fit_transitions import fit_transitions
from lexis.simulate._initial import initial
from lexis.simulate._panel import PanelFit, fit_panel
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import Run, StateModel, Step
from lexis.simulate._transitions import Transitions

# isort: split
# These come last, because the plug-ins import the names above as any other package would.
from lexis import datasets, models, plot, rates, testing, toolkit
from lexis.io.store._follow_up import read_lexis, write_lexis
from lexis.io.store._models import load_model, save_model
from lexis.io.tables._table import read_table

__version__ = "0.1.0"

__all__ = [
    "AalenJohansen",
    "ConditionalFit",
    "CoxFit",
    "FineGrayFit",
    "GLMFit",
    "KaplanMeier",
    "Lexis",
    "LexisError",
    "LexisWarning",
    "NelsonAalen",
    "Ns",
    "PanelFit",
    "Persons",
    "PoissonFit",
    "Prediction",
    "Rate",
    "RateFit",
    "Run",
    "StateModel",
    "Step",
    "Transitions",
    "aalen_johansen",
    "bootstrap",
    "cal_yr",
    "case_cohort",
    "ci_crisk",
    "ci_cum",
    "ci_diff",
    "ci_exp",
    "ci_lin",
    "ci_pred",
    "ci_ratio",
    "ci_surv",
    "clogit",
    "concordance",
    "coxph_lexis",
    "datasets",
    "erl",
    "event_knots",
    "fine_gray",
    "fit_panel",
    "fit_rate",
    "fit_transitions",
    "gam_lexis",
    "glm",
    "glm_lexis",
    "initial",
    "kaplan_meier",
    "load_model",
    "log_rank",
    "lr_test",
    "mean_count",
    "models",
    "n_state",
    "nelson_aalen",
    "nsk",
    "p_state",
    "ph_test",
    "plot",
    "poisreg",
    "predict_states",
    "rates",
    "read_lexis",
    "read_table",
    "register_rate",
    "residuals",
    "save_model",
    "sim_lexis",
    "testing",
    "toolkit",
    "wald",
    "write_lexis",
    "yll",
]
