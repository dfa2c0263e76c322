import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerorisk import InputError
from aerorisk.reading.formula import Formula

SIZES = {"x": None, "v": 3}
VALUES = {"x": np.array([2.0]), "v": np.array([[1.0, -2.0, 2.0]])}


def value(text):
    return Formula(text, SIZES)(VALUES, 1)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 7 / 2", -0.5),
        ("norm(v) + sum(v) + v[-1]", 6),
        ("dot(v, [1, 1, x]) + sum(v[1:] * x)", 3),
        ("min(x, 5, v[0]) + max(x, -1)", 3),
        ("where(1 < x < 3 and not x > 2, floor(pi), 0)", 3),
        ("(x > 1) + (x > 1)", 2),
        ("sqrt(abs(-x * 8)) + log(exp(x)) + sin(0) + cos(0) + tan(0) + tanh(0)", 7),
        ("1 +\n x", 3),
        (" + ".join(["x"] * 1500), 3000),
    ],
    ids=range(9),
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["sqrt(-x) > 0", "where(log(-x) > 0, 1, 2)", "max(sqrt(-x), 1)"])
def test_nan_survives_comparisons_and_selections(text):
    assert np.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.real", "not allowed"),
        ("__import__('os')", "unknown function"),
        ("(lambda: 1)()", "not allowed"),
        ("'a' * 9", "not allowed"),
        ("import os", "not a formula"),
        ("x^2", r"x\*\*2"),
        ("xx + 1", "did you mean 'x'"),
        ("v[3]", "from 0 to 2"),
        ("v + [1, 2]", "lengths"),
        ("2 * v", "is a vector"),
        ("max(x)", "two or more"),
        ("9**9**9**9", "too large"),
        ("(" * 101 + "x" + ")" * 101, "nested"),
        ("-" * 90_000 + "x", "limit"),
        ("x+" * 60_000 + "x", "longer"),
    ],
    ids=range(15),
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        value(text)


arithmetic = st.recursive(
    st.sampled_from(["x", "1.5", "3"]),
    lambda part: st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part),
    max_leaves=12,
)


@given(arithmetic)
def test_arithmetic_agrees_with_python(text):
    assert value(text) == pytest.approx(eval(text, {"x": 2.0}))


@given(st.text("xv0123.e+-*/()[],:<>= '\\\0sum", max_size=20))
def test_any_text_gives_a_number_or_a_message(text):
    with contextlib.suppress(InputError):
        assert isinstance(value(text), float)
