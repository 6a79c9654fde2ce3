import contextlib
import warnings

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symdyn as sd
from symdyn.core.printing import text
from symdyn.core.text.expressions import Scope

x, y = sp.symbols("x y", positive=True)


def read(line):
    return Scope(sp.Symbol("t")).read(line)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^-x^2", 2 ** -(x**2)),
        ("x/y/2 - 1 - x", x / y / 2 - 1 - x),
        ("x**3 × y − x²", x**3 * y - x**2),
        ("ln(x) + sqrt(y) + pi", sp.log(x) + sp.sqrt(y) + sp.pi),
        (
            "Piecewise((1, 1 < x <= 2 or y > 3), 0)",
            sp.Piecewise((1, (x > 1) & (x <= 2) | (y > 3)), (0, True)),
        ),
    ],
)
def test_precedence_and_spellings(line, expected):
    assert read(line) == expected


def test_any_identifier_is_a_plain_name():
    model = sd.Model.parse("I' = beta*S*I/N - gamma*I + E*lambda*τ*N_{0}; S' = 0")
    names = {"beta", "N", "gamma", "E", "lambda", "τ", "N_{0}", "I0", "S0"}
    assert {parameter.name for parameter in model.parameters} == names


def test_e_as_a_base_is_not_silently_a_parameter():
    with pytest.warns(sd.SymdynWarning, match=r"exp\(x\)"):
        sd.Model.parse("y(x) = e^(r*x)")


def test_text_never_runs(tmp_path):
    target = tmp_path / "touched"
    for attack in (f"open('{target}', 'w')", "__import__('os').getcwd()", "N.__class__", "[N]"):
        with pytest.raises(sd.ModelError):
            sd.Model.parse(f"N' = {attack}")
    assert not target.exists()
    with pytest.raises(sd.ModelError):
        sd.Model.parse("N' = -N", initial={"N": f"open('{target}', 'w')"})


@pytest.mark.parametrize(
    "model",
    [
        "N' = 9^9^9",
        "N' = 9.0^9.0^9.0",
        "N' = ((2*N)^999)^999",
        "N' = exp(exp(exp(100)))",
        "N' = exp(10^9*log(9))",
        "N' = gamma(10^9)",
        "N' = 1e999",
        "c = 9; N' = c^c^c",
        "N' = " + "(" * 500 + "N" + ")" * 500,
        "N' = " + "-" * 500 + "N",
        "N" + "'" * 500 + " = N",
        "N' = " + "+".join("N" * 200_000),
        "\n".join(f"x{i}' = 0" for i in range(1001)),
        "N' = q40; q0 = N\n" + "\n".join(f"q{i + 1} = sin(q{i}) + cos(q{i})" for i in range(40)),
    ],
    ids=lambda model: model[:20],
)
def test_limits(model):
    with pytest.raises(sd.ModelError, match="limit"):
        sd.Model.parse(model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("N' = r*N\nK' = 2N", r"Line 2.*Write products with \*"),
        ("N' = (N", r"Expected '\)'"),
        ("N' = N; N(0) = 1; N(0) = 2", "already"),
        ("N' = N; K' = 0; N(1911) = 1; K(0) = 1", "starts at 0"),
        ("d/dt(V*C) = -C; V' = 1", "takes one state"),
        ("d^2y/dt^3 = -y", "higher derivative"),
        ("N' = N; jump: N = 0 every 1 from 5 to 2", "before its first time"),
        ("N' = N; jump: N = 0, N = 1 at 2", "twice"),
        ("N' = N; M(0) = 1", "'M', a state with no equation"),
        ("N' = h*N; real: hh", "Did you mean 'h'"),
        ("N' = 1; K = 1/Mod(N, Mod(N' + 9, 0.5))", "not valid"),
        ("N' = 1/0", "division by zero"),
        ("N' = N; jump: N = 1", "every"),
        ("y = a*x", r"y\(x\)"),
    ],
)
def test_errors_say_where_and_what_to_do(model, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.Model.parse(model)


def test_text_that_sympy_labours_over_is_given_up(monkeypatch):
    monkeypatch.setattr("symdyn.core.limits.MAX_SECONDS", 0.2)
    with pytest.raises(sd.ModelError, match="took over"):
        sd.Model.parse("N' = sin(9) + sinh(N'^999)/arccos(0.5)")


EXPRESSIONS = st.recursive(
    st.sampled_from([x, y, sp.Integer(2), sp.Rational(1, 3)]),
    lambda inner: st.one_of(
        st.builds(sp.Add, inner, inner),
        st.builds(lambda p, q: p / (1 + q**2), inner, inner),
        st.builds(lambda p: sp.exp(-p), inner),
        st.builds(lambda p: sp.sqrt(p) * y, inner),
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_printed_expressions_read_back(expression):
    point = {x: 0.7, y: 1.3}
    assert float(read(text(expression)).subs(point)) == pytest.approx(float(expression.subs(point)))


WORDS = (
    "N N' K x(t-1) N(0) N(t+1) dN/dt t r 0 1 9 2.5 1e308 + - * / ^ ( ) , = = ; < exp( Max( diff( f("
)
PIECES = [*WORDS.split(), "Piecewise((", "real:", "history:", "jump:", " at ", " every ", "\n"]


@settings(max_examples=400)
@given(
    st.sampled_from(["", "N' = ", "y(t) = "]),
    st.lists(st.sampled_from(PIECES), max_size=12),
    st.text(max_size=2),
)
def test_any_text_gives_a_model_or_a_model_error(opening, pieces, tail):
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(sd.ModelError):
        assert sd.Model.parse(opening + " ".join(pieces) + tail).states


@pytest.mark.parametrize(
    ("written", "primed"),
    [
        ("d/dt(a) = -k*a", "a' = -k*a"),
        ("d/dt a = -k*a; d(b)/dt = -d/dt (a(t))", "a' = -k*a; b' = -a'"),
        ("diff(N(x), x) = d*N/dx0", "N'(x) = d*N/dx0"),
        ("d^2y/dt^2 = -y", "y'' = -y"),
        ("d²y/dt² + c*dy/dt = -y", "y'' + c*y' = -y"),
        ("d2y/dx2 = -y", "y''(x) = -y"),
        ("d**3/dt**3 (y) = -d^2*y/dt", "y''' = -d^2*y/dt"),
        ("dx2/dt = d2*x2/dt2", "x2' = d2*x2/dt2"),
    ],
)
def test_leibniz_forms(written, primed):
    assert sd.Model.parse(written) == sd.Model.parse(primed)


def test_a_jump_sets_several_states_at_once():
    model = sd.Model.parse("A' = 0; B' = 0; jump: A = 3, B = 2 at 4.5; jump: A = B, B = A at 6")
    run = model.simulate([4, 5, 7], {"A0": 0, "B0": 1})
    assert run["A"].tolist() == [0, 3, 2] and run["B"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("schedule", "params", "counts"),
    [
        ("every 15 from 15 to 90", {}, [3, 6]),
        ("every 0.1 to 0.7", {}, [7, 7]),
        ("every 0.1 from 0 until 70", {}, [501, 701]),
        ("every T from 1 to last", {"T": 0.7, "last": 64}, [71, 91]),
    ],
)
def test_a_repeated_jump_ends(schedule, params, counts):
    model = sd.Model.parse(f"n' = 0; n(0) = 0; jump: n = n + 1 {schedule}")
    assert model.simulate([50.05, 200], params)["n"].tolist() == counts


@pytest.mark.parametrize("line", ["d/dt(log(N)) = r", "d(sqrt(N))/dt = r", "d/dt exp(N) = r"])
def test_the_derivative_of_a_function_is_not_taken_for_a_state_of_that_name(line):
    with pytest.raises(sd.ModelError, match="chain rule"):
        sd.Model.parse(line)


@pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
@pytest.mark.parametrize("condition", ["dose > 0", "x > 0 and 0 < 2*dose", "dose != 0"])
def test_a_condition_that_only_a_sign_settles(condition):
    text = f"y(x) = dose + Piecewise((1, {condition}), (2, True))"
    with pytest.warns(sd.SymdynWarning, match="real: dose"):
        sd.Model.parse(text)
    assert sd.Model.parse(f"{text}; real: dose").simulate([1], {"dose": 0})["y"] == 2
    assert sd.Model.parse("y(x) = Piecewise((x, dose >= 0), (2, True))").parameters == ()
