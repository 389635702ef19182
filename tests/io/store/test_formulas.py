"""The check of formulas, through files in which one factor's code was replaced."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis as lx
from lexis.formula._functions import OWN
from lexis.io.store._allowed import function_name

X = pd.Series([0.5, 1.0, 2.0])
VALUES = {
    "v0": {"function": "tanh"},
    "v1": {"function": "maximum"},
    "v2": {"constant": [1, 2]},
    "v3": {"function": "cut"},
    "v4": {"function": "power"},
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """A fit whose rate is the value of the code."""
    path = tmp_path_factory.mktemp("formulas") / "model.json"
    table = {"d": [1, 2], "y": 1, "x": [1, 2]}
    lx.save_model(lx.poisreg(table, "x - 1", events="d", time="y", link="identity"), path)
    document = json.loads(path.read_text())
    document["fits"][0]["coefficients"] = [1.0]

    def with_code(code, values=VALUES):
        document["fits"][0]["design"]["factors"][0].update(code=code, values=values)
        path.write_text(json.dumps(document))
        return lx.load_model(path)

    return with_code


# Each shape is code around an inner expression, and what it computes.
SHAPES = {
    "({} + 1)": lambda x: x + 1,
    "(2 * {})": lambda x: 2 * x,
    "({} ** 2)": lambda x: x**2,
    "(x0 - {})": lambda x: X - x,
    "(-{})": lambda x: -x,
    "v0({})": np.tanh,
    "v1(1, {})": lambda x: np.maximum(x, 1),
    "x0.clip(upper={})": lambda x: np.minimum(X, x),
    "({} > 1).astype('float')": lambda x: 1.0 * (x > 1),
    "x0.where(x0.isin(v2), {})": lambda x: np.where([False, True, True], X, x),
}
shapes = st.lists(st.sampled_from(list(SHAPES)), max_size=6)
NOT_ALLOWED = [
    "print(x0)",
    "__import__('math').pi",
    "x0.__class__",
    "x0.to_csv()",
    "x0.values.dumps()",
    "x0.apply(v0)",
    "x0.map(v0)",
    "v0.reduce(x0)",
    "v0(x0, x0)",
    "v0(x0, out=x0)",
    "v0(*x0)",
    "x0.clip(**v2)",
    "x0.fillna(0, inplace=True)",
    "x0.astype('U99')",
    "x0.str.repeat(9)",
    "x0.str[print(1)]",
    "x0.values[:, None]",
    "v3(x0, 99)",
    "v2(x0)",
    "x0(1)",
    "x1",
    "numbers(x0)",
    "(9 ** 9)",
    "(x0 << 9)",
    "(lambda: x0)()",
    "[x for x in x0]",
    "(y := x0)",
    "f'{x0}'",
    "(x0 if x0 else x0)",
]


def wrapped(code, around):
    for shape in around:
        code = shape.format(code)
    return code


def test_every_built_in_function_of_formulas_can_be_stored():
    """But for c(), which joins constants at the fit."""
    assert [name for name, value in OWN.items() if callable(value) and not function_name(value)] == ["c"]


@given(shapes)
def test_allowed_code_computes_what_it_says(load, around):
    expected = X
    for shape in around:
        expected = SHAPES[shape](expected)
    np.testing.assert_allclose(load(wrapped("x0", around)).predict({"x": X}), expected)


@settings(max_examples=10)
@given(shapes)
def test_anything_else_is_refused_wherever_it_stands(load, around):
    for code in NOT_ALLOWED:
        with pytest.raises(lx.LexisError, match="not allowed in a stored model"):
            load(wrapped(code, around))


@given(st.text("x0v12()[].,+*-'_ :=\0", max_size=12))
def test_random_text_is_refused_or_reads_the_column(load, code):
    try:
        load(code)
    except lx.LexisError as error:
        assert "not allowed" in str(error)
    else:
        assert "x0" in code


@pytest.mark.parametrize(
    ("code", "values", "message"),
    [
        ("x0" + " + x0" * 1000, {}, "longer than 2,000"),
        ("x0" + "+x0" * 300, {}, "more than 400 parts"),
        ("-" * 40 + "x0", {}, "more than 30 deep"),
        ("(" * 500 + "x0" + ")" * 500, {}, "nested too deeply"),
        ("x0.isin(v0)", {"v0": {"constant": list(range(2001))}}, "more than 2,000 values"),
        ("x0 + v0", {"v0": {"constant": [[1], [2]]}}, "uses a list"),
        ("x0", {"__builtins__": {"constant": 1}}, "a value named"),
    ],
    ids=range(7),
)
def test_limits(load, code, values, message):
    with pytest.raises(lx.LexisError, match=message):
        load(code, values)


@pytest.mark.parametrize("code", ["x0.astype('str') * 3", "'%3d' % x0", "v4(x0.astype('str'), 2)"])
def test_only_numbers_are_multiplied(load, code):
    with pytest.raises(lx.LexisError, match="only numbers"):
        load(code).predict({"x": X})
