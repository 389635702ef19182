"""The stored form of a panel model, and of each of its rates."""

import numpy as np

from lexis.fit._result import Estimates, Joint
from lexis.fit.panel._estimate import PanelRate
from lexis.fit.panel._visits import Scheme
from lexis.followup._scales import declare_scales, in_unit, unit_of
from lexis.io.store._designs import Fields, floats, require
from lexis.io.store._shared import shared_fields, shared_from
from lexis.simulate._panel import PanelFit


def panel_rate_fields(fit: PanelRate) -> Fields:
    """Each rate holds the estimates of all, so that it is drawn with the others wherever it is used."""
    assert fit._joint is not None
    whole = fit._joint.estimates
    joint = {"coefficients": whole.coefficients, "covariance": whole.covariance, "estimated": whole.kept}
    return shared_fields(fit) | {"joint": joint | {"start": fit._joint.start}}


def panel_rate_from(fields: Fields) -> PanelRate:
    fit, joint = PanelRate(*shared_from(fields), "log", 1.0), fields["joint"]
    width = len(coefficients := floats(joint["coefficients"], -1))
    covariance, kept = floats(joint["covariance"], width, width), floats(joint["estimated"], width).astype(bool)
    require(joint["start"] in range(width - len(fit.params) + 1), "a panel model and one of its rates")
    fit._joint = Joint(Estimates(coefficients, covariance, kept, np.zeros((width, 0)), fit.converged), joint["start"])
    return fit


def panel_fields(fit: PanelFit) -> Fields:
    scheme = fit._scheme
    return {
        "id": scheme.id,
        "state": scheme.state,
        "time_scales": [scale.name for scale in scheme.scales],
        "time_unit": unit_of(scheme.scales),
        "exact": list(scheme.exact),
        "unknown": {code: list(states) for code, states in scheme.unknown.items()},
        "robust": fit._robust,
        "rates": list(fit._parts),
    }


def panel_from(fields: Fields) -> PanelFit:
    parts = fields["rates"]
    require(bool(parts) and all(isinstance(part, PanelRate) for part in parts), "a panel model and its rates")
    scheme = Scheme(
        fields["id"],
        fields["state"],
        in_unit(declare_scales(fields["time_scales"], None), fields["time_unit"]),
        tuple(part.transitions[0] for part in parts),
        tuple(fields["exact"]),
        {code: tuple(states) for code, states in fields["unknown"].items()},
    )
    return PanelFit(scheme, parts, bool(fields["robust"]))
