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
