"""Multistate models on several time scales, after the Lexis machinery of R's Epi package.

The public interface is the names in `__all__` here and in the sub-packages listed there.
"""

from lexis._support.errors import LexisError, LexisWarning
from lexis.fit._events import event_knots
from lexis.fit._glm import PoissonFit, glm_lexis
from lexis.fit._intervals import ci_exp, ci_lin, ci_pred
from lexis.followup._calendar import cal_yr
from lexis.formula._splines import Ns
from lexis.frame._lexis import Lexis
from lexis.predict._counts import n_state, p_state
from lexis.rates import Rate, register_rate
from lexis.simulate._engine import sim_lexis
from lexis.simulate._initial import initial
from lexis.simulate._persons import Persons
from lexis.simulate._protocol import Run, StateModel, Step
from lexis.simulate._transitions import Transitions

# isort: split
# These come last, because the plug-ins import the names above as any other package would.
from lexis import datasets, models, plot, rates, toolkit

__version__ = "0.1.0"

__all__ = [
    "Lexis",
    "LexisError",
    "LexisWarning",
    "Ns",
    "Persons",
    "PoissonFit",
    "Rate",
    "Run",
    "StateModel",
    "Step",
    "Transitions",
    "cal_yr",
    "ci_exp",
    "ci_lin",
    "ci_pred",
    "datasets",
    "event_knots",
    "glm_lexis",
    "initial",
    "models",
    "n_state",
    "p_state",
    "plot",
    "rates",
    "register_rate",
    "sim_lexis",
    "toolkit",
]
