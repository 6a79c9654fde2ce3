import pytest
import sympy as sp

import symdyn as sd
from symdyn.cli import main
from symdyn.core.printing import latex, text

a, b, c = sp.symbols("a b c")


def test_a_difference_starts_with_its_positive_term():
    assert text(c / (b - a)) == "c/(b - a)"
    assert latex(b - a) == "b - a"


def test_conditions_are_words_with_the_number_last():
    condition = sp.And(sp.Eq(a, b / 4), sp.Or(sp.Gt(1, c), sp.Gt(c, 2)))
    assert text(condition) in ("a = b/4 and (c < 1 or c > 2)", "a = b/4 and (c > 2 or c < 1)")


def test_a_printed_model_can_be_parsed_again():
    rate = "Piecewise((b - a, 1 < t and (N < 2 or N > 3)), (-N, True))"
    model = sd.Model.parse(f"N' = {rate}; N(0) = 1")
    assert sd.Model.parse(str(model)) == model


def test_the_command_prints_cases_and_matrices_as_lines(capsys):
    assert main(["derive", "watt", "--ask", "extinction_time", "--ask", "jacobian"]) == 0
    shown = capsys.readouterr().out
    assert "Piecewise" not in shown and "Matrix" not in shown
    assert "   if a < b\n" in shown and "oo   otherwise\n" in shown


@pytest.mark.parametrize(
    "declared",
    [
        "N' = -pi*N; positive: pi",
        "y(x) = pi*sin(π*x) + e^x; positive: pi, e",
        "x'' = h - k*x(t - 1); history: x = 1 + 0.30000000000000004*t; real: x, h; negative: k",
        "A' = -A; B' = A; real: A0; jump: A = B, B = 0 every 2; jump: B = 1 at 1, T",
        "F(n + 2) = F(n + 1) + F(n); F(1) = 1; F(2) = second",
        "a0 = 1 - a1; y(x) = a0 + a1*exp(-x/s); positive: a0",
        "N' = r*N*(1 - N/f(X)); X' = -N; r = b - d; total = N + X; N(1990.5) = 2",
    ],
)
def test_all_that_was_declared_is_printed(declared):
    model = sd.Model.parse(declared, name="two\nlines")
    again = sd.Model.parse(str(model))
    assert again == model and again.parameters == model.parameters
    assert str(again) == str(model).removeprefix("# two\n# lines\n")


@pytest.mark.parametrize("name", sd.models.names())
def test_the_library_prints_as_model_text(name):
    assert sd.Model.parse(str(sd.models.get(name))) == sd.models.get(name)
