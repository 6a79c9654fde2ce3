import pickle
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import curve_fit

import symdyn as sd

t = sp.Symbol("t")
N, K, X, f = sp.symbols("N K X f", cls=sp.Function)
a, b, r, K0, tau = sp.symbols("a b r K0 tau", positive=True)
REINDEER = [
    sp.Eq(N(t).diff(t), a * N(t - tau) * (1 - N(t - tau) / K(t - tau))),
    sp.Eq(K(t).diff(t), -b * N(t)),
]


def test_text_and_sympy_declare_the_same_model():
    declared = sd.Model(REINDEER, initial={N: 15, K: K0})
    parsed = sd.Model.parse(
        "N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau))  # herd\ndK/dt = -b*N\nN(0) = 15\nK(0) = K0"
    )
    assert parsed == declared and hash(parsed) == hash(declared)
    assert (declared.kind, declared.states) == ("dde", (N, K))
    assert declared.parameters == (a, b, tau, K0)


def test_a_model_is_immutable_and_picklable():
    model = sd.Model(REINDEER, name="herd")
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and copy.name == "herd"
    with pytest.raises(AttributeError, match="subs"):
        model.name = "other"


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("N'/N = r", "ode"),
        ("x'' = -x", "ode"),
        ("N' = -N(t - 2*tau) - N(t - 1)", "dde"),
        ("N(t + 1) = r*N*(1 - N(t - 1))", "map"),
        ("x(n) = r*x(n - 1)", "map"),
        ("mu(s) = m*s/(K + s)", "curve"),
    ],
)
def test_the_kind_is_read_from_the_equations(text, kind):
    assert sd.Model.parse(text).kind == kind


def test_a_state_without_initial_value_gets_a_non_negative_parameter():
    start = sd.Model.parse("N' = r*N").parameters[-1]
    assert start.name == "N0" and start.is_nonnegative and start.is_positive is None


def test_higher_orders_and_derivatives_on_the_right():
    times = np.array([1.0, 2.0])
    spring = sd.Model.parse("x'' + w^2*x = 0; x(0) = 0; x'(0) = 2").simulate(times, {"w": 2})
    assert spring["x"] == pytest.approx(np.sin(2 * times), abs=1e-7)
    assert spring["x'"] == pytest.approx(2 * np.cos(2 * times), abs=1e-7)
    batch = sd.Model.parse("S' = -N'/2; N' = N; N(0) = 1; S(0) = 10").simulate(times)
    assert batch["S"] == pytest.approx(10 - (np.exp(times) - 1) / 2)


def test_a_map_of_second_order():
    fibonacci = sd.Model.parse("F(t + 2) = F(t + 1) + F(t); F(0) = 0; F(1) = 1")
    assert fibonacci.simulate([10, 1])["F"].tolist() == [55, 1]


def test_definitions_can_be_observed_also_with_a_delay():
    model = sd.Model.parse("X' = -X; K = b*X; E = X(t - 1); X(0) = 1; history: X = 1 - t")
    run = model.simulate([0.5, 2], {"b": 3})
    assert run["K"] == pytest.approx(3 * np.exp([-0.5, -2]))
    assert run["E"] == pytest.approx([1.5, np.exp(-1)])
    assert list(run.to_frame()) == ["t", "X", "K", "E"]


def test_an_abstract_function_is_made_concrete():
    abstract = sd.Model([sp.Eq(N(t).diff(t), r * N(t) / f(X(t))), sp.Eq(X(t).diff(t), -a * N(t))])
    with pytest.raises(sd.ModelError, match=r"'f' is an abstract function in \"N'\(t\)"):
        abstract.simulate([1], {"r": 1, "a": 1, "N0": 1, "X0": 1})
    x = sp.Symbol("x")
    assert abstract.subs({f: sp.Lambda(x, b * x)}) == sd.Model.parse("N' = r*N/(b*X); X' = -a*N")


def test_subs_fixes_parameters_and_may_change_the_kind():
    model = sd.Model(REINDEER).subs({"tau": 0, b: "a/2", "N0": 15})
    assert model.kind == "ode" and [p.name for p in model.parameters] == ["a", "K0"]


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (REINDEER[:1], r"'K' is used as a state in \"N'\(t\) = .* no equation"),
        ([REINDEER[1], sp.Eq(K(t).diff(t), 1)], r"'K' has two equations: \"K'\(t\) = -b"),
        ([sp.Eq(N(t).diff(t), 1), sp.Eq(N(t), t)], "'N' has two equations"),
        ([sp.Eq(N(t).diff(t), N(t + tau))], r"N\(t \+ tau\) in \"N'\(t\).* future"),
        ([sp.Eq(N(t + 1), N(t + 2) ** 2)], "future"),
        ([sp.Eq(N(t).diff(t) ** 2, N(t))], "not linear"),
        ([sp.Eq(N(t).diff(t), N(t - 1).diff(t))], "neutral"),
        ([sp.Eq(N(t).diff(t), -N(t - N(t - 1)))], "itself delayed"),
        ([sp.Eq(N(t).diff(t), sp.Symbol("N"))], "both a function and a plain symbol"),
        ([sp.Eq(N(t).diff(t), a + sp.Symbol("a"))], "different assumptions"),
        ([N(t).diff(t) - 1], "not an equation"),
        ([], "no equations"),
    ],
)
def test_a_bad_declaration_names_the_symbol_and_the_equation(equations, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.Model(equations)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"rate": 1, "capcity": 2, "N0": 1}, "Did you mean 'capacity'"),
        ({"rate": 1, "N0": 1}, "No value is given for capacity"),
        ({"rate": -1, "capacity": 2, "N0": 1}, "real: rate"),
        ({"rate": float("nan"), "capacity": 2, "N0": 1}, "finite"),
    ],
)
def test_bad_parameter_values(params, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.Model.parse("N' = rate*N*(1 - N/capacity)").simulate([1], params)


def test_zero_is_accepted_and_real_frees_the_sign():
    assert sd.Model.parse("N' = r*N").simulate([1], {"r": 0, "N0": 2})["N"] == 2
    run = sd.Model.parse("x' = h; real: h, x").simulate([1], {"h": -1, "x0": -2})
    assert run["x"] == pytest.approx(-3)


def test_printing_and_hostile_names():
    model = sd.Model(REINDEER, initial={N: 15})
    assert "K'(t) = -b*N(t)" in str(model) and r"\frac{d}{d t} K" in model._repr_latex_()
    hostile = sd.Model(sp.Eq(N(t).diff(t), sp.Symbol(r"\input{x}")), name="50% $")
    assert r"\input" not in hostile.latex() and r"50\% \$" in hostile.latex()


def test_data_sets_keep_their_credit():
    for name in sd.datasets.names():
        assert sd.datasets.load(name).attrs["credit"]
    with pytest.raises(sd.DataError, match="yeast_carlson"):
        sd.datasets.load("yeast_carlsen")


def test_an_initial_value_whose_name_is_taken():
    epidemic = "I' = R0*g*(1 - I - R)*I - g*I; R' = g*I"
    with pytest.warns(sd.SymdynWarning, match="'R0' is in the equations, and also starts 'R'"):
        sd.Model.parse(epidemic)
    with pytest.raises(sd.ModelError, match=r"Add N\(0\) = N0"):
        sd.Model.parse("N' = -N; N0 = 50")
    assert sd.Model.parse("N' = -N; N0 = 50; N(0) = N0").simulate([0])["N"] == [50]


@pytest.mark.parametrize(
    ("text", "words"),
    [("N' = r*N(1 - N/K)", r"N\*\(...\)"), ("N' = N; jump: N = 0 at 2023-05-01", "is a date")],
)
def test_slips_that_would_otherwise_be_read(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


def test_one_jump_needs_no_list():
    model = sd.Model.parse("N' = 0; N(0) = 8", jumps=sd.Jump({"N": "N/2"}, every=1))
    assert model.simulate([2.5])["N"] == [2]


def test_forms_that_sympy_users_write():
    t, x = sp.Symbol("t"), sp.Function("x")
    swing = sd.Model([sp.Eq(x(t).diff(t, 2), -x(t))], {x(0): 1, x(t).diff(t).subs(t, 0): 0})
    assert swing.parameters == ()
    assert sd.Model([sp.Eq(x(t + 1.0), x(t) / 2)], {x: 8}).simulate([2])[x] == [2]
    assert sd.Model([sp.Eq(x(t), sp.IndexedBase("p")[0] * t)]).simulate([2], {"p": [3]})[x] == [6]


@pytest.mark.parametrize(
    "text",
    [
        "u' = -u + c*u'(t - tau)",
        "u' = -u; v' = u'(t - 1) - v",
        "u' = -u + c*w(t - 2); w = u'",
        "u' = -u; y = u'(t - 1)",
    ],
)
def test_a_neutral_equation_is_refused_by_name(text):
    with pytest.raises(sd.ModelError, match=r"derivative of 'u' at another time.*neutral"):
        sd.Model.parse(text)


def test_a_state_sets_the_time_of_a_lag_only_beside_a_history():
    equation = "v' = -v(exp(1 - v) - 0.1)*v^2*exp(1 - v); v(0) = 10"
    assert sd.Model.parse(equation + "; history: v = 1/(t + 0.1)").kind == "dde"
    with pytest.raises(sd.ModelError, match="give 'v' a history"):
        sd.Model.parse(equation)


def test_a_substitution_that_takes_the_name_of_an_initial_value():
    sir = sd.models.get("sir")
    with pytest.warns(sd.SymdynWarning, match="'R0' is in the equations, and also starts 'R'"):
        sir.subs({"beta": "R0*gamma"})
    with pytest.warns(sd.SymdynWarning, match="'K0' is in the equations, and also starts 'K'"):
        sd.Model(REINDEER).subs({b: a / K0})
    with warnings.catch_warnings(action="error"):
        apart = sir.subs({"beta": "R0*gamma", "R0": 0})
    assert apart.simulate([0], {"R0": 2, "gamma": 1, "S0": 1, "I0": 1})["R"] == [0]
    assert "head count" in sir.meanings["R0"]


def test_values_that_break_the_sign_of_a_defined_constant():
    listed = sd.Model.parse("a0 = 1 - a1; y(x) = a0 + a1*x; positive: a0")
    in_sympy = sd.Model([sp.Eq(r, a - b), sp.Eq(N(t).diff(t), r * N(t))], {N: 1})
    with pytest.warns(sd.SymdynWarning, match="'a0' is declared positive, but 1 - a1 comes to -1"):
        listed.simulate([1], {"a1": 2})
    with pytest.warns(sd.SymdynWarning, match="'r' is declared positive"):
        in_sympy.subs({a: 1, b: 2})
    with pytest.warns(sd.SymdynWarning, match="'K' is listed with a sign"):
        sd.Model.parse("N' = -N; K = 1 - N; positive: K")
    with warnings.catch_warnings(action="error"):
        listed.simulate([1], {"a1": 1})
        sd.Model.parse("r = b - d; N' = r*N").simulate([1], {"b": 1, "d": 2, "N0": 1})


def test_a_fit_keeps_the_sign_of_a_defined_constant(tmp_path):
    x = np.arange(12.0)
    data = {"x": x, "y": 1.2 * np.exp(-x / 3) - 0.2 + 0.01 * np.cos(5 * x)}
    text = "a0 = 1 - a1; y(x) = a0 + a1*exp(-x/s)"
    free, kept = (sd.Model.parse(text + more).fit(data) for more in ("", "; positive: a0"))
    (best,), _ = curve_fit(lambda x, s: np.exp(-x / s), x, data["y"])
    assert free.values["a1"] == pytest.approx(1.2, abs=0.02)
    assert dict(kept.values) == pytest.approx({"a1": 1, "s": best}, rel=1e-4)
    for fit in (free, kept):
        fit.save(tmp_path / "fit.json")
        assert str(sd.load(tmp_path / "fit.json").model) == str(fit.model)
    decline = sd.Model([sp.Eq(r, a - b), sp.Eq(N(t).diff(t), r * N(t))], {N: 1})
    assert decline.fit({"t": x, "N": np.exp(-x)}, fixed={b: 2}).values[a] == 2
    shares = "a0 = 1 - a1 - a2; y(x) = a0 + a1*exp(-x/3) + a2*exp(-x); positive: a0"
    with pytest.raises(sd.FitError, match="'a0' is declared positive"):
        sd.Model.parse(shares).fit(data)
