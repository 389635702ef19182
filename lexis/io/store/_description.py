"""What a stored `Lexis` says of itself beyond its table: the time scales, the unit and the roles of columns."""

from typing import Any

from lexis.followup._scales import NOT_YEARS, Scale, Scales, unit_of
from lexis.frame._roles import Roles
from lexis.io._values import read_value


def describe(scales: Scales, roles: Roles) -> dict[str, Any]:
    """The fields of the stored document."""
    return {
        "time_scales": [
            {
                "name": scale.name,
                "since": scale.since,
                "breaks": scale.breaks and list(scale.breaks),
                "also": list(scale.also),
                "restarts": scale.restarts,
                "pace": scale.pace,
            }
            for scale in scales
        ],
        "time_unit": unit_of(scales),
        "event_flags": list(roles.flags),
        "id_columns": list(roles.ids),
        "values_at_exit": [list(pair) for pair in roles.changing],
    }


def version_for(scales: Scales, roles: Roles) -> int:
    """2 only where a release that knows version 1 alone would get wrong numbers by ignoring a field."""
    is_plain = all(not scale.also and scale.restarts and scale.pace == 1 for scale in scales)
    is_plain = is_plain and not roles.flags and not roles.changing
    return 1 if is_plain and unit_of(scales) in (None, "years", NOT_YEARS) else 2


def described_by(document: dict[str, Any]) -> tuple[Scales, Roles]:
    """The scales and the roles in a document of any version."""
    scales = tuple(
        Scale(
            scale["name"],
            scale["since"],
            scale["breaks"] and tuple(scale["breaks"]),
            tuple(scale.get("also", ())),
            scale.get("restarts", True),
            document.get("time_unit"),
            scale.get("pace", 1.0),
        )
        for scale in read_value(document["time_scales"])
    )
    flags, ids = (tuple(read_value(document.get(field, []))) for field in ("event_flags", "id_columns"))
    changing = tuple((start, end) for start, end in read_value(document.get("values_at_exit", [])))
    return scales, Roles(flags, ids, changing)
