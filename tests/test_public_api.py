"""The public names and signatures are a promise. After adding one, run: python -m tests.test_public_api"""

import inspect
import re
from pathlib import Path

import lexis as lx

SNAPSHOT = Path(__file__).with_name("public_api.txt")


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    shown = [p for p in parameters if p.name not in ("self", "cls") and not p.name.startswith("_")]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(shown)))


def members(kind):
    """What the classes of lexis define, and not what they inherit from pandas or Python."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("lexis")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    return sorted(name for name in names if not name.startswith("_"))


def describe(module, prefix):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from describe(value, f"{prefix}.{name}")
        elif inspect.isclass(value):
            is_built_by_users = name in ("Lexis", "Transitions", "Step", "Run")
            yield f"{prefix}.{name}{signature(value) if is_built_by_users else ''}"
            for member in members(value):
                attribute = getattr(value, member, None)
                yield f"{prefix}.{name}.{member}{signature(attribute) if inspect.isroutine(attribute) else ''}"
        else:
            yield f"{prefix}.{name}{signature(value)}"


def test_the_public_signatures_are_those_of_the_snapshot():
    assert list(describe(lx, "lexis")) == SNAPSHOT.read_text(encoding="utf-8").splitlines()


def test_every_public_function_and_method_is_documented():
    paths = [line.split("(")[0].split(".")[1:] for line in describe(lx, "lexis") if "(" in line]
    for path in paths:
        value = lx
        for name in path:
            value = getattr(value, name)
        assert inspect.getdoc(value), ".".join(path)


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in describe(lx, "lexis")), encoding="utf-8")
