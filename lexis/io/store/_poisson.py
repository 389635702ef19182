"""The stored form of Poisson and other generalised linear fits."""

from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._glm import PoissonFit
from lexis.fit.poisson._regression import _FAMILY_LINKS, GLMFit
from lexis.io.store._designs import Fields, require
from lexis.io.store._shared import shared_fields, shared_from


def poisson_fields(fit: PoissonFit) -> Fields:
    return {**shared_fields(fit), "link": fit._link, "scale": fit._scale}


def poisson_from(fields: Fields) -> PoissonFit:
    require(fields["link"] in LINKS and fields["scale"] > 0, "a Poisson model and its link or scale")
    return PoissonFit(*shared_from(fields), fields["link"], fields["scale"])


def glm_fields(fit: GLMFit) -> Fields:
    own = {"response": fit.response, "family": fit.family, "link": fit.link, "dispersion": fit.dispersion}
    return shared_fields(fit) | own


def glm_from(fields: Fields) -> GLMFit:
    require(fields["link"] in _FAMILY_LINKS[fields["family"]], "the family and the link")
    design, estimates, _, goodness = shared_from(fields)
    return GLMFit(design, estimates, goodness, *(fields[name] for name in ("response", "family", "link", "dispersion")))
