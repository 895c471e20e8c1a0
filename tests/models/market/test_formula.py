import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adp.errors import InputError
from adp.models.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH
from adp.models.market.curves import Formula
from adp.models.market.formula import evaluate, parse
from adp.models.market.market import CUSTOMER, SERVER
from adp.models.market.response import Curves, table_row
from adp.models.market.shapes import Form

NUMBERS = st.sampled_from(["0", "0.5", "1", "2", "3", "10", "1e-9", "1e9", "999"])
ARITHMETIC = st.recursive(
    st.just("rate") | NUMBERS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sqrt", "exp", "log", "tanh", "-"]), inner)
    ),
    max_leaves=7,
)
PIECES = st.sampled_from([*"()[]+-*/^.,'\"=#\\ \n\0_19ej", "rate", "sqrt", "**", "if", "lambda"])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("4 / sqrt(rate)", 2),
        ("=10 − 2 × Rate", 2),
        ("2 * rate^2 + 1", 33),
        ("-rate**2", -16),
        ("2^rate^0.5", 4),
        ("LN(e * rate) - log(rate)", 1),
        ("exp(0) + tanh(0) * rate + pi", 1 + math.pi),
        (" 1 +\n rate ", 5),
    ],
)
def test_formula_reads_as_arithmetic(text, value):
    assert evaluate(parse(text), np.array([4.0])) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('__import__("os")', "not arithmetic"),
        ("rate.__class__", "not arithmetic"),
        ("[rate for rate in (1, 2)]", "not arithmetic"),
        ("rate if rate else 1", "not arithmetic"),
        ("5 - 0,5 * rate", "decimal point"),
        ("5 # - rate", "not arithmetic"),
        ("2j * rate", "not arithmetic"),
        ("", "not arithmetic"),
        ("5 - rates", 'Did you mean "rate"?'),
        ("max(0, 5 - rate)", '"max" is none of sqrt'),
        ("9**9**9**9", "too large"),
        ("(9 * rate / rate)**9**9", "exponent beyond"),
        ("exp(exp(exp(9 * rate / rate)))", "too large"),
        ("1 / (rate - rate)", "undefined"),
        ("rate" + " + 1" * MAX_FORMULA_LENGTH, f"the limit is {MAX_FORMULA_LENGTH}"),
        ("-" * (MAX_FORMULA_DEPTH + 1) + "rate", f"deeper than {MAX_FORMULA_DEPTH}"),
        ("(" * 240 + "rate" + ")" * 240, "not arithmetic"),
    ],
    ids=lambda text: text[:24],
)
def test_anything_else_is_refused_at_once(text, cause):
    assert Formula("5 - rate").faults(CUSTOMER) == []  # Loads SymPy ahead of the timing.
    start = time.process_time()
    (fault,) = Formula(text).faults(CUSTOMER)
    assert time.process_time() - start < 0.5
    assert cause in fault


def test_formula_is_never_run(tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(InputError, match="not arithmetic"):
        parse(f"open({str(witness)!r}, 'w')")
    assert not witness.exists()


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("2 * (3 - rate)", Form.LINEAR),
        ("sqrt(16 / rate)", Form.POWER),
        ("5 - log(3 * rate)", Form.LOG),
        ("8 / (1 + rate)", Form.PROGRAM),
    ],
)
def test_formula_in_a_known_family_gets_its_closed_form(text, form):
    assert Formula(text).shape.form is form


@settings(max_examples=300)
@given(st.text(max_size=30) | st.lists(PIECES, max_size=12).map("".join))
def test_any_text_gives_a_program_or_a_clean_error(text):
    try:
        program = parse(text)
    except InputError as error:
        assert str(error).startswith("the formula")
    else:
        assert evaluate(program, np.ones(3)).shape == (3,)


@settings(max_examples=120)
@given(
    ARITHMETIC, st.sampled_from(["{}", "rate + {}", "9 - rate * {}"]), st.sampled_from([None, 2])
)
def test_any_arithmetic_gives_a_working_curve_or_a_clean_error(text, frame, top):
    curve = Formula(frame.format(text), top)
    for side in (SERVER, CUSTOMER):
        if faults := curve.faults(side):
            assert faults[0].endswith((".", "?"))
            continue
        reach = curve.reach(side)
        kernels = Curves([table_row(curve.shape, side, reach)])
        rates = min(reach, 2) * np.array([0.1, 0.5, 0.9])
        prices = kernels.price(rates[:, None])[:, 0]
        assert prices == pytest.approx(evaluate(parse(curve.formula), rates), rel=1e-6)
        best = kernels.response(np.linspace(-20, 20, 9)[:, None])[:, 0]
        assert best[0] >= 0 and best[-1] <= reach
        assert (np.diff(best) >= -1e-9 * best[1:]).all()
