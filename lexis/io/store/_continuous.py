"""The stored form of a fit in continuous time."""

import lexis.io.store._parts  # noqa: F401  It lets the fits read files.
from lexis.fit.continuous._fit import RateFit
from lexis.io.store._designs import Fields, require
from lexis.io.store._poisson import inference_fields, restore_inference
from lexis.io.store._shared import shared_fields, shared_from
from lexis.rates._continuous import known_rate

_GIVEN = ("background", "relative_to")


def rate_fit_fields(fit: RateFit) -> Fields:
    given = {} if fit._given is None else {fit._given.argument: fit._given.rate}
    return {**shared_fields(fit), "scale": fit._scale, **inference_fields(fit), **given}


def rate_fit_from(fields: Fields) -> RateFit:
    given = [known_rate(fields[name], name) for name in _GIVEN if name in fields]
    require(fields["scale"] > 0 and len(given) < 2, "a rate in continuous time and its scale or background")
    fit = RateFit(*shared_from(fields), fields["scale"], *given)
    restore_inference(fit, fields)
    return fit
