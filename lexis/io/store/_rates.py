"""The stored form of `Transitions` and of each kind of rate. To add a kind, list it in `RATES`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lexis._support.errors import LexisError
from lexis.fit._result import Fit
from lexis.followup._table import RateTable
from lexis.followup._units import stated_unit
from lexis.io.store._designs import Fields, floats, require
from lexis.io.store._lifelines import StoredLifelines, lifelines_fields, lifelines_from
from lexis.rates._after import After, after
from lexis.rates._combined import Product, Sum
from lexis.rates._constant import Constant
from lexis.rates._cox import CoxRate
from lexis.rates._fitted import Fitted
from lexis.rates._function import Function
from lexis.rates._interface import as_rate
from lexis.rates._lifelines_parametric import Parametric
from lexis.rates._parametric import Gompertz, Weibull, gompertz, weibull
from lexis.rates._table import Table
from lexis.simulate._transitions import Transitions

_MAX_SUMMANDS = 1000


def _bare(rate: Any) -> Any:
    """The number, fit or user's object that the rate wraps, or else the rate."""
    if isinstance(rate, Function):
        is_rate_method = getattr(rate.function, "__name__", "") == "rate"
        return getattr(rate.function, "__self__", rate.function) if is_rate_method else rate.function
    if isinstance(rate, Fitted | CoxRate):
        return rate.fit
    return rate.value if isinstance(rate, Constant) else rate


def _transitions_fields(model: Transitions) -> Fields:
    def bare(rates: dict[Any, Any]) -> dict[Any, Any]:
        return {state: _bare(rate) for state, rate in rates.items()}

    def exits(origin: Any) -> dict[Any, Any]:
        # A fit with a background rate is a sum to the engine, but must come back as the fit that was given.
        fits = {target: given for target, given in model[origin].items() if isinstance(given, Fit)}
        return bare(model._rates.get(origin, {})) | fits

    fields: Fields = {"rates": {origin: exits(origin) for origin in model}}
    if model._event_rates:
        fields["events"] = {name: bare(rates) for name, rates in model._event_rates.items()}
    if model._updates:
        if any(callable(value) for values in model._updates.values() for value in values.values()):
            raise LexisError("An update is a function, which a stored model may not hold. Write it as an expression.")
        fields["updates"] = [{"at": trigger, "set": values} for trigger, values in model._updates.items()]
    return fields


def _transitions_from(fields: Fields) -> Transitions:
    updates = {update["at"]: update["set"] for update in fields.get("updates", ())}
    require(not any(callable(value) for values in updates.values() for value in values.values()), "the updates")
    return Transitions(fields["rates"], events=fields.get("events"), updates=updates)


def _table_fields(rate: Table) -> Fields:
    table = rate.table
    if "lex_id" in table.levels:
        raise LexisError("The table has a rate for each lex_id, and a stored model may name no person.")
    return {
        "covariates": [{"name": name, "levels": list(levels)} for name, levels in table.levels.items()],
        "time_scales": [
            {"name": name, "edges": edges, "given_as": rate.kinds.get(name, "numbers")}
            for name, edges in table.edges.items()
        ],
        "rates": table.rates,
        "time_unit": rate.unit,
    }


def _table_from(fields: Fields) -> Table:
    levels = {covariate["name"]: tuple(covariate["levels"]) for covariate in fields["covariates"]}
    edges = {scale["name"]: floats(scale["edges"], -1) for scale in fields["time_scales"]}
    rates = floats(fields["rates"], *map(len, [*levels.values(), *edges.values()]))
    rising = all((np.diff(values) > 0).all() for values in edges.values())
    require(rising and rates.size and not (rates < 0).any(), "the edges and the rates of a table")
    kinds = {scale["name"]: _kind(scale) for scale in fields["time_scales"] if _kind(scale) != "numbers"}
    return Table(RateTable(levels, edges, rates), kinds, stated_unit(fields.get("time_unit")))


def _kind(fields: Fields) -> str:
    """Whether times were given as numbers, or as dates or time spans, which are stored in years."""
    require((kind := fields.get("given_as", "numbers")) in ("numbers", "dates", "spans"), "a time and its kind")
    return str(kind)


def _with_kind(rate: Any, fields: Fields) -> Any:
    return replace(rate, kind=_kind(fields))


def _parts_fields(rate: Sum | Product) -> Fields:
    return {"parts": [_bare(part) for part in rate.parts]}


def _combination(kind: type, fields: Fields) -> Any:
    require(len(fields["parts"]) == 2 or (kind is Sum and fields["parts"]), "a sum or product and its parts")
    rate = kind([as_rate(part) for part in fields["parts"]])
    if _summands(rate) > _MAX_SUMMANDS:
        raise LexisError(f"Multiplied out, a stored rate may have at most {_MAX_SUMMANDS:,} summands.")
    return rate


def _summands(rate: Any) -> int:
    counts = map(_summands, getattr(rate, "parts", ()))
    return sum(counts) if isinstance(rate, Sum) else math.prod(counts)


# The stored name to the class or classes, its fields, and the object from those fields.
RATES: dict[str, tuple[Any, Callable[[Any], Fields], Callable[[Fields], Any]]] = {
    "transitions": (Transitions, _transitions_fields, _transitions_from),
    "rate": (Constant | Fitted | CoxRate | Function, lambda rate: {"of": _bare(rate)}, lambda f: as_rate(f["of"])),
    "sum": (Sum, _parts_fields, lambda fields: _combination(Sum, fields)),
    "product": (Product, _parts_fields, lambda fields: _combination(Product, fields)),
    "table": (Table, _table_fields, _table_from),
    "weibull": (
        Weibull,
        lambda rate: {"shape": rate.shape, "scale": rate.scale, "time_scale": rate.time_scale, "given_as": rate.kind},
        lambda fields: _with_kind(weibull(fields["shape"], fields["scale"], time_scale=fields["time_scale"]), fields),
    ),
    "gompertz": (
        Gompertz,
        lambda rate: {"shape": rate.shape, "rate": rate.level, "time_scale": rate.time_scale},
        lambda fields: gompertz(fields["shape"], fields["rate"], time_scale=fields["time_scale"]),
    ),
    "after": (
        After,
        lambda rate: {"time": rate.time, "time_scale": rate.time_scale, "given_as": rate.kind},
        lambda fields: _with_kind(after(fields["time"], time_scale=fields["time_scale"]), fields),
    ),
    "lifelines": (Parametric | StoredLifelines, lifelines_fields, lifelines_from),
}
