import math
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tendon_control.core.errors import InputError
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import parse_formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 0.5*cos(t)", 1 + 0.5 * math.cos(2)),
        ("=1+0.5*COS(T)", 1 + 0.5 * math.cos(2)),
        ("2*PI()*t", 4 * math.pi),
        ("-t^2 + 2^3^2 + 2**-1", 508.5),
        ("IF(t<=2; 0,5; 1,5)", 0.5),
        ("if(and(t > 1, t <> 3), 1, 1/0)", 1),
        ("(t >= 2) * 3 + (t = 1)", 3),
        ("min(3, t, 5) + max(-1, -2) + abs(-4)", 5),
        ("mod(-1, 3) + round(2.5) + round(1.234, 2) + int(-0.5)", 5.23),
        ("sqrt(t*8) + exp(ln(3)) + log10(100) + log(8, 2)", 12),
        ("degrees(atan2(1, 1)) + sin(radians(30))", 45.5),
        ("smoothstep(t/4) + clip(t, 0, 1) + 1e-3", 1.501),
    ],
)
def test_values(text, value):
    assert value_of(parse_formula(text), 2.0) == pytest.approx(value)


_LEAVES = st.sampled_from(["t", "2", "0.5", "3.25"])
_FORMULAS = st.recursive(
    _LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map("".join),
        st.tuples(inner, st.just("/"), _LEAVES).map("".join),
        st.tuples(st.sampled_from(["sin(", "abs(", "(", "-("]), inner, st.just(")")).map("".join),
    ),
)


@settings(derandomize=True, deadline=None, database=None)
@given(_FORMULAS)
def test_precedence_is_pythons(text):
    expected = eval(text, {"t": 1.7, "sin": math.sin})
    assert value_of(parse_formula(text), 1.7) == pytest.approx(expected)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.text("t1.e+-*/^()<>=,; sinf", max_size=20))
def test_any_text_gives_a_number_or_a_message(text):
    try:
        program = parse_formula(text)
    except InputError as error:
        assert str(error).startswith("in ")
    else:
        assert isinstance(value_of(program, 1.0), float)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2t", r"products with '\*'"),
        ("coss(t)", "Did you mean 'cos'"),
        ("sin(t", "is missing"),
        ("log(t)", "log10 or ln"),
        ("0 < t < 1", "chained"),
        ("__import__('os')", "is unknown"),
        ("t.real", "out of place"),
        ("(" * 500 + "t" + ")" * 500, "nesting"),
        ("-" * 1500 + "t", "nesting"),
        ("t+" * 2000, "at most 2000 characters"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)


def test_a_tower_of_powers_is_only_infinite():
    value_of(parse_formula("t"), 0.0)
    start = time.process_time()
    assert value_of(parse_formula("9^9^9^9^9"), 0.0) == math.inf
    assert time.process_time() - start < 1
