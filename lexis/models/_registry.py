"""Find plug-ins by name: the built-in ones, and those that installed packages declare."""

import sys
from importlib.metadata import entry_points
from typing import Any

from lexis import LexisError
from lexis.toolkit import listed, unknown

GROUP = "lexis.models"


def available() -> list[str]:
    """The names that `find` knows, sorted. No plug-in is imported to list them.

    Examples
    --------
    >>> "ChronicConditionsChain" in lx.models.available()
    True
    """
    return sorted({*_built_in(), *entry_points(group=GROUP).names})


def find(name: str) -> Any:
    """The model class of that name: a built-in one, or else one from the entry-point group ``lexis.models``.

    Examples
    --------
    >>> lx.models.find("ChronicConditionsChain") is lx.models.ChronicConditionsChain
    True
    """
    if not isinstance(name, str):
        raise LexisError(f"find takes the name of a model as text, not {name!r}.")
    if name in (built_in := _built_in()):
        return built_in[name]
    declared = {point.value: point for point in entry_points(group=GROUP, name=name)}
    if not declared:
        raise LexisError(f"{unknown('model', name, available())} Install the package that provides it.")
    if len(declared) > 1:
        raise LexisError(
            f"Several packages provide a model {name!r}: {listed(sorted(declared))}. "
            "Import the one that you mean, or uninstall the others."
        )
    (point,) = declared.values()
    try:
        return point.load()
    except Exception as error:  # Importing runs the other package's code, which may fail in any way.
        raise LexisError(
            f"The model {name!r} could not be loaded from {point.value!r}: {error!r}. Reinstall its package."
        ) from error


def _built_in() -> dict[str, type]:
    """The models that `lexis.models` exports. A checkout that is not installed has no entry points for them."""
    package = sys.modules["lexis.models"]
    exported = {name: getattr(package, name) for name in package.__all__}
    return {name: value for name, value in exported.items() if hasattr(value, "step") or hasattr(value, "from_dict")}
