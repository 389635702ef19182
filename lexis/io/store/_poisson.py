"""The stored form of Poisson and other generalised linear fits."""

from typing import Any

from lexis.fit._sandwich import Freedom
from lexis.fit._smoothing import Smoothing
from lexis.fit.poisson._counts import LINKS
from lexis.fit.poisson._glm import PoissonFit
from lexis.fit.poisson._regression import _FAMILY_LINKS, GLMFit
from lexis.formula._penalties import penalties_of
from lexis.io.store._designs import Fields, floats, require
from lexis.io.store._shared import shared_fields, shared_from


def poisson_fields(fit: PoissonFit) -> Fields:
    return {**shared_fields(fit), **inference_fields(fit), "link": fit._link, "scale": fit._scale}


def poisson_from(fields: Fields) -> PoissonFit:
    require(fields["link"] in LINKS and fields["scale"] > 0, "a Poisson model and its link or scale")
    return restore_inference(PoissonFit(*shared_from(fields), fields["link"], fields["scale"]), fields)


def glm_fields(fit: GLMFit) -> Fields:
    own = {"response": fit.response, "family": fit.family, "link": fit.link, "dispersion": fit.dispersion}
    return shared_fields(fit) | inference_fields(fit) | own


def glm_from(fields: Fields) -> GLMFit:
    require(fields["link"] in _FAMILY_LINKS[fields["family"]], "the family and the link")
    design, estimates, _, goodness = shared_from(fields)
    own = (fields[name] for name in ("response", "family", "link", "dispersion"))
    return restore_inference(GLMFit(design, estimates, goodness, *own), fields)


def inference_fields(fit: PoissonFit | GLMFit) -> Fields:
    """What tests and residuals need beyond the estimates."""
    smoothing = getattr(fit, "_smoothing", None)
    return {
        "robust": fit._robust,
        "naive_covariance": fit._naive_covariance,
        "freedom": None if fit._freedom is None else dict(vars(fit._freedom)),
        "smoothing": None if smoothing is None else dict(vars(smoothing)),
        "inputs": dict(fit._inputs),
    }


def restore_inference(fit: Any, fields: Fields) -> Any:
    """The fit with its `inference_fields`, of which a file of version 1 has none."""
    width = len(fit._design.names)
    fit._robust, fit._inputs = bool(fields.get("robust", False)), dict(fields.get("inputs", {}))
    if (naive := fields.get("naive_covariance")) is not None:
        fit._naive_covariance = floats(naive, width, width)
    if (freedom := fields.get("freedom")) is not None:
        fit._freedom = Freedom(int(freedom["clusters"]), floats(freedom["degrees"], width))
    if (smoothing := fields.get("smoothing")) is not None:
        weights = floats(smoothing["weights"], len(penalties_of(fit._design).diagonals))
        fit._smoothing = Smoothing(str(smoothing["method"]), weights, floats(smoothing["information"], width, width))
    return fit
