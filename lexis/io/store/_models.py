"""`save_model` and `load_model`."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from lexis import models
from lexis._support.arguments import as_list, positive_number
from lexis._support.arithmetic import Added, Multiplied
from lexis._support.errors import LexisError
from lexis._support.files import replacing
from lexis.fit._result import Fit
from lexis.fit.cox._baseline_fit import BaselineFit
from lexis.frame._lexis import Lexis
from lexis.io._paths import PathLike, reading, source, target
from lexis.io._values import TAG, Writer, envelope, opened, read_value
from lexis.io.store._designs import Fields, require
from lexis.io.store._fits import FITS
from lexis.io.store._panel import panel_fields, panel_from
from lexis.io.store._provenance import provenance_fields, provenance_from
from lexis.io.store._rates import RATES
from lexis.rates._interface import as_rate
from lexis.rates._statsmodels import from_statsmodels, is_statsmodels_result
from lexis.simulate._panel import PanelFit
from lexis.simulate._transitions import Transitions

_FORMAT, _VERSION = "lexis-model", 2
_KINDS: dict[str, tuple[Any, Any, Any]] = {**FITS, "panel": (PanelFit, panel_fields, panel_from), **RATES}


def save_model(model: Any, path: PathLike, *, coarsen: float | None = None) -> None:
    """Save a fitted model as JSON, without the data. A failure leaves the old file whole.

    The file holds coefficients, covariances, knots and levels, and no person's record. But a Cox model's
    baseline holds the time of each event, unless you `coarsen` it. A function cannot be saved.

    A loaded model predicts and simulates exactly as before. Only the standard errors of a Cox model's
    curves are approximate, because the risk sets' mean covariates are pooled over five events or more.

    Parameters
    ----------
    model : fit, rate, Transitions or plug-in model
    path : path
    coarsen : float, optional
        Pool the baseline of every Cox model to multiples of this step, as `CoxFit.coarsen` does.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lx.save_model(lx.Transitions({"Well": {"Dead": 0.1}}), file := pathlib.Path(folder, "model.json"))
    ...     lx.load_model(file)
    Transitions
      Well -> Dead: 0.1
    """
    file = target(path)
    if isinstance(model, dict):
        model = Transitions(model)
    writer = _ModelWriter(None if coarsen is None else positive_number(coarsen, "coarsen"))
    stored = writer.other(model)
    document = envelope(_FORMAT, _VERSION) | {"model": stored, "fits": writer.fits}
    content = f"{_laid_out(document)}\n".encode()
    _load(content, file.name, writer.classes)  # A fault shows now, and not when the data is out of reach.
    with replacing(file) as draft:
        draft.write_bytes(content)


def load_model(path: PathLike, *, classes: Any = None) -> Any:
    """Load what `save_model` saved, in this release or an earlier one. It runs no code from the file.

    Formulas are checked against a list of allowed operations, and a plug-in's class is looked up by name
    among those installed. See `save_model` for an example.

    Parameters
    ----------
    path : path
    classes : class or list, optional
        The classes of your own state models in the file, where no installed package declares them.
    """
    file = source(path)
    if not all(isinstance(own, type) and hasattr(own, "from_dict") for own in as_list(classes)):
        raise LexisError("classes must be one or more classes that have from_dict, and not their objects or names.")
    return _load(file.read_bytes(), file.name, as_list(classes))


def _load(content: bytes, name: str, classes: Iterable[Any]) -> Any:
    fits: list[Any] = []
    given, copies = {own.__name__: own for own in classes}, Counter[str]()

    def build(kind: str, fields: Fields) -> Any:
        if kind == "fit":
            require(fields["number"] in range(len(fits)), "the fits and their numbers")
            return fits[fields["number"]]
        if kind == "plug-in":
            return (given.get(fields["class"]) or _installed(fields["class"], name)).from_dict(fields["state"])
        if kind not in _KINDS:
            raise LexisError(f"{name} holds a {kind!r}, which this release does not know. Upgrade lexis-multistate.")
        built = _KINDS[kind][2](fields)
        if isinstance(built, Fit):
            # Version 1 has no identities. Equal fits in one file are separate, and across files they are the same.
            copies[numbers := built._estimates.coefficients.tobytes().hex()] += 1
            built._identity = str(fields.get("identity", f"{numbers} {copies[numbers]}"))
            if "provenance" in fields:
                built._provenance = provenance_from(fields["provenance"])
        return built

    with reading(name, "lexis model"):
        document = opened(content, _FORMAT, _VERSION, name)
        require(all(fit[TAG] not in RATES for fit in document["fits"]), "the fits and their types")
        for fit in document["fits"]:  # One may hold an earlier one as its background.
            fits.append(read_value(fit, build))
        require(TAG in document["model"], "the model and its type")
        return read_value(document["model"], build)


def _installed(name: str, file: str) -> Any:
    try:
        return models.find(name)
    except LexisError as error:
        raise LexisError(f"{error} If {file} holds a model of your own, give classes=[{name}].") from None


class _ModelWriter(Writer):
    """Each fit is stored once, so that one which serves several transitions is still one after loading."""

    def __init__(self, coarsen: float | None) -> None:
        super().__init__()
        self.coarsen = coarsen
        self.fits: list[Any] = []
        self.classes: list[type] = []
        self.numbers: dict[int, tuple[int, Any]] = {}  # It holds on to each fit, so that no id is used again.

    def other(self, value: Any) -> Any:
        if isinstance(value, Added | Multiplied):
            value = as_rate(value)
        elif is_statsmodels_result(value):
            value = from_statsmodels(value)
        if hasattr(value, "to_dict") and hasattr(value, "from_dict") and not hasattr(value, "iloc"):
            return self._plug_in(value)
        for kind, (classes, fields_of, _) in _KINDS.items():
            if isinstance(value, classes):
                return self._fit(kind, fields_of, value) if kind in FITS else self._tagged(kind, fields_of, value)
        if callable(value):
            name = getattr(value, "__name__", type(value).__name__)
            raise self.refusal(
                f"the function {name} is code, which a stored model may not hold. "
                "Give the rate as a fit, a table (rates.from_table) or a parametric rate"
            )
        hint = ". Use write_lexis for follow-up" if isinstance(value, Lexis) else ""
        raise self.refusal(f"a {type(value).__name__} is no fit, rate, Transitions or model with to_dict{hint}")

    def _fit(self, kind: str, fields_of: Any, fit: Any) -> Fields:
        if id(fit) not in self.numbers:
            coarse = fit.coarsen(self.coarsen) if self.coarsen and isinstance(fit, BaselineFit) else fit
            stored = self._tagged(kind, fields_of, coarse)
            if isinstance(fit, Fit):
                for name in _stored_ids(fit):
                    raise self.refusal(f"it reads {name!r}, the persons' id, and a stored model may name no person")
                stored |= {"identity": fit._identity, "provenance": self.write(provenance_fields(fit._provenance))}
            self.fits.append(stored)
            self.numbers[id(fit)] = len(self.fits) - 1, fit
        return {TAG: "fit", "number": self.numbers[id(fit)][0]}

    def _tagged(self, kind: str, fields_of: Any, value: Any) -> Fields:
        try:
            fields = fields_of(value)
        except LexisError as error:
            raise self.refusal(str(error).removesuffix(".")) from None
        return {TAG: kind, **{name: self.write(item) for name, item in fields.items()}}

    def _plug_in(self, model: Any) -> Fields:
        name = type(model).__name__
        if name in models.available() and models.find(name) is not type(model):
            raise self.refusal(f"an installed plug-in is named {name} too, and would be loaded. Rename your class")
        self.classes.append(type(model))
        if self.coarsen and hasattr(model, "coarsen"):  # It may hold persons' times outside its Cox fits too.
            model = model.coarsen(self.coarsen)
        return {TAG: "plug-in", "class": name, "state": self.write(model.to_dict(), name)}


def _stored_ids(fit: Fit) -> list[str]:
    """The id's other names, where the fit holds values of them. A plain slope holds none."""
    factors = (f for f in fit._design.factors if f.levels is not None or f.expression.code != "x0")
    held = {name for factor in factors for name in factor.expression.columns} | set(getattr(fit, "_strata", ()))
    return [name for name in fit._provenance.id_columns if name in held]


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON that a person can check before it leaves the server: a line for each field, and for each flat list."""
    inner = indent + "  "
    if isinstance(value, Mapping) and any(isinstance(item, dict | list) for item in value.values()):
        lines, ends = [f"{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()], "{}"
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        lines, ends = [_laid_out(item, inner) for item in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{ends[1]}"
