"""The stored form of what a fit remembers of its data's clocks."""

from dataclasses import asdict, fields
from typing import Any

from lexis.fit._provenance import Clock, Provenance
from lexis.followup._scales import Scale
from lexis.io.store._designs import Fields


def provenance_fields(provenance: Provenance) -> Fields:
    return _with_sequences(asdict(provenance), list)


def provenance_from(stored: Fields) -> Provenance:
    own = _with_sequences({field.name: stored[field.name] for field in fields(Provenance)}, tuple)
    own["scales"] = tuple(Scale(**scale) for scale in own["scales"])
    own["clocks"] = {name: Clock(**clock) for name, clock in own["clocks"].items()}
    own["record_length"] = float(own["record_length"])
    return Provenance(**own)


def _with_sequences(value: Any, kind: type) -> Any:
    if isinstance(value, dict):
        return {name: _with_sequences(item, kind) for name, item in value.items()}
    return kind(_with_sequences(item, kind) for item in value) if isinstance(value, list | tuple) else value
