"""The public names and signatures are a promise. After adding one, run: python -m tests.test_public_api"""

import ast
import inspect
import re
from pathlib import Path

import lexis as lx
from tests.helpers import ROOT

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


def parameters(line):
    """The names of the positional parameters in order, and each parameter's default as text or None."""
    own = ast.parse(f"def f{re.sub(r'<[^>]*>', '...', line[line.index('(') :])}: pass").body[0].args
    positional = [each.arg for each in own.posonlyargs + own.args]
    defaults = [*[None] * (len(positional) - len(own.defaults)), *own.defaults, *own.kw_defaults]
    names = [*positional, *(each.arg for each in own.kwonlyargs)]
    return positional, {name: value and ast.unparse(value) for name, value in zip(names, defaults, strict=True)}


def test_every_call_that_the_release_took_is_still_taken():
    today = {line.split("(")[0]: line for line in describe(lx, "lexis")}
    changed = []
    for line in SNAPSHOT.with_name("released_api.txt").read_text(encoding="utf-8").splitlines():
        now = today[name := line.split("(")[0]]
        if "(" in line:
            (old_order, old), (order, new) = parameters(line), parameters(now)
            assert order[: len(old_order)] == old_order and old.keys() <= new.keys(), name
            assert all(default is not None for each, default in new.items() if each not in old), name
            changed += [f"{name}({each})" for each, default in old.items() if default not in (None, new[each])]
    assert changed == ["lexis.models.DiseaseFreeModel.fit(breaks)"]  # Fixed breaks gave wrong results below age 50.


def test_the_reference_lists_every_name():
    listed = re.findall(r":: lexis\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    assert set(lx.__all__) - set(listed) == {"Rate", "register_rate"}  # They stand under lexis.rates.


def test_every_public_function_and_method_is_documented():
    paths = [line.split("(")[0].split(".")[1:] for line in describe(lx, "lexis") if "(" in line]
    for path in paths:
        value = lx
        for name in path:
            value = getattr(value, name)
        assert inspect.getdoc(value), ".".join(path)


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in describe(lx, "lexis")), encoding="utf-8")
