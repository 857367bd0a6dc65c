import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratprec.problems.meshes.expressions import MAX_LENGTH, MAX_NESTING, parse_components, parse_expression
from ratprec.problems.meshes.fields import values_at

X = x, y = np.array([[0.0, 0.25, 2.0], [-1.0, 0.5, 3.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-05", 1e-5),
        (" -2^2 ", -4),
        ("2*3^2", 18),
        ("2**3^2", 512),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("7-2-1", 4),
        ("cos(pi)", -1),
        ("05.05", 5.05),
        ("\u22121.5", -1.5),
        ("1.", 1),
        ("max(1, 3, 2)", 3),
    ],
)
def test_constants(text, value):
    assert type(parse_expression(text)) is float
    assert parse_expression(text) == value


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-9810*y", -9810 * y),
        ("exp(-x^2)*atan2(y, x) + asin(x/2)", np.exp(-(x**2)) * np.arctan2(y, x) + np.arcsin(x / 2)),
        ("where(y > 0, log(y), 0)", np.log([1, 0.5, 3])),
        ("(x < 1) - (y < 0)", np.array([0.0, 1, 0])),
        ("x<1e-9", np.array([True, False, False])),
        ("0 < x <= 1 or not y < 3 and x == 2", np.array([False, True, True])),
        ("+".join(["x"] * (MAX_LENGTH // 2)), MAX_LENGTH // 2 * x),
    ],
    ids=range(7),
)
def test_formulas(text, values):
    function = parse_expression(text)
    for same in (function, pickle.loads(pickle.dumps(function)), copy.deepcopy(function)):
        assert same(X).dtype == values.dtype
        np.testing.assert_allclose(same(X), values)


def test_components():
    parts = parse_components("(0, -min(x, y))")
    np.testing.assert_array_equal(values_at("g", parts, X, vector=True), [0 * x, -np.minimum(x, y)])
    assert parse_components("(1), (2)") == [1, 2]
    with pytest.raises(ValueError, match="empty"):
        parse_components("1,,2")


def test_errors_at_the_points():
    with pytest.raises(ValueError, match="uses z, but the mesh is 2D"):
        values_at("p", parse_expression("x + z"), X)
    with pytest.raises(ValueError, match=r"infinite, the first at \(0.25, 0.5\)"):
        values_at("p", parse_expression("1/(y - 0.5)"), X)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("2x", "product"),
        ("2(x+1)", "product"),
        ("sin(x", "brackets"),
        ("sin", "brackets"),
        ("sin(x, y)", "takes 1 argument"),
        ("x=0", "=="),
        ("x<1 & y<1", "'and'"),
        ("1,5", "decimal"),
        ("t", "unknown"),
        ("nan", "unknown"),
        ("True", "only numbers"),
        ("1j", "only numbers"),
        ("9^9^9^9", "not a finite"),
        ("9" * 400, "not a finite"),
        ("print(1)", "not a function"),
        ("x.real", "only numbers"),
        ("x[0]", "no meaning"),
        ("lambda: 1", "no meaning"),
        ("1" * (MAX_LENGTH + 1), "characters"),
        ("(" * (MAX_NESTING + 1) + "1" + ")" * (MAX_NESTING + 1), "nested"),
        ("-" * 900 + "1", "nested"),
        ("0<(" * 30 + "x" + ")<1" * 30, "nested"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_expression(text)


PIECES = [*"xy012.e+-*/^()<>=, ", "sin", "max", "and", "or", "not", "if", "in", "pi"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_read_or_refused(text):
    try:
        value = parse_expression(text)
    except ValueError:
        return
    assert value(X).shape == (3,) if callable(value) else np.isfinite(value)
