"""Extending a model, changing its variables, and what it may be made of."""

import numpy as np
import pytest
import sympy as sp
from sympy.physics import units

import symdyn as sd

t = sp.Symbol("t")
N, P, x, y = sp.symbols("N P x y", cls=sp.Function)
r, K, a = sp.symbols("r K a", positive=True)
parse = sd.Model.parse
LOGISTIC = parse("N' = r*N*(1 - N/K)")
TIMES = [1, 2, 5]


@pytest.mark.parametrize(
    ("old", "more", "whole"),
    [
        ("N' = r*N", "N' = r*N - h*P; P' = N", "N' = r*N - h*P; P' = N"),
        ("N' = r*N*(1 - N/K)", "K' = -b*N; K(0) = 9", "N' = r*N*(1 - N/K); K' = -b*N; K(0) = 9"),
        ("N' = r*N; r = b - d", "d = c*N", "N' = r*N; r = b - d; d = c*N"),
        ("N' = r*N; N(0) = 1", "N(0) = 2; real: r", "N' = r*N; N(0) = 2; real: r"),
        (
            "N' = -N(t - 1); history: N = 2",
            "jump: N = 1 at 3",
            "N' = -N(t - 1); history: N = 2; jump: N = 1 at 3",
        ),
        (
            "N' = -N; N(1990) = K",
            "K' = 1; K(1990) = 3",
            "N' = -N; K' = 1; N(1990) = 3; K(1990) = 3",
        ),
        ("N' = -N; N(1990) = 1", "N(1990) = 2", "N' = -N; N(1990) = 2"),
        ("N' = -N; P' = 0; P(0) = 1", "N(1990) = 2", "N' = -N; P' = 0; N(1990) = 2; P(1990) = 1"),
        ("N' = -P; P' = N; P(0) = 1", "P = 2*N", "N' = -P; P = 2*N"),
        ("x(n + 1) = r*x", "z(n + 1) = x", "x(n + 1) = r*x; z(n + 1) = x"),
        ("y(x) = a*x", "a = b + x", "y(x) = a*x; a = b + x"),
    ],
)
def test_an_extended_model_is_the_one_written_whole(old, more, whole):
    assert parse(old).extend(more) == parse(whole)


def test_extending_in_sympy_and_with_a_driver():
    eaten = LOGISTIC.extend(sp.Eq(P(t).diff(t), a * N(t)), {P: 0}, name="eaten")
    assert eaten == parse("N' = r*N*(1 - N/K); P' = a*N; P(0) = 0") and eaten.name == "eaten"
    driven = parse("N' = r; N(0) = 0").extend(drivers={"r": sd.Driver([0, 2], [0, 2])})
    assert driven.simulate([2])[N] == pytest.approx(2)
    with pytest.raises(sd.ModelError, match="two equations"):
        LOGISTIC.extend("N' = 1; N' = 2")


def test_what_was_declared_can_be_read_back():
    model = sd.Model(sp.Eq(N(t).diff(t), -N(t - 1)), history={N: sp.Lambda(a, K * sp.exp(a))})
    assert model.history[N] == K * sp.exp(t) and model.initial["N"] == model.symbols["N0"]
    assert model.symbols["N"] == N(t) and model.history.by_symbol == {N(t): K * sp.exp(t)}


def test_a_change_of_scale():
    scaled = LOGISTIC.subs({N(t): K * x(t)})
    assert scaled == LOGISTIC.subs({"N": "K*x"}) and scaled.states == (x,)
    assert sp.expand(scaled.equations[0].rhs - r * x(t) * (1 - x(t))) == 0
    assert scaled.initial[x] == LOGISTIC.symbols["N0"] / K


@pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
@pytest.mark.parametrize(
    ("text", "change"),
    [
        ("N' = N*(1 - N(t - 1)); N(0) = 0.5; history: N = 0.5*exp(t)", {"N": "exp(x)"}),
        ("N' = 1 - N; N(0) = 3; jump: N = N + 1 every 1.5; twice = 2*N", {"N": "x^2"}),
        (
            "N' = P - N; P' = -P; N(0) = 1; P(0) = 4; jump: P = 9 at 3",
            {"N": "x(t)*y(t)", "P": "y(t)"},
        ),
        ("N' = P - N; P' = -P; N(0) = 1; P(0) = 4; jump: P = 9 at 3", {"N": "x - P"}),
        ("N'' = -N; N(0) = 1; N'(0) = 2; real: N", {"N": "exp(-t)*x + 1"}),
        ("N(t + 1) = N*exp(1 - N); N(0) = 0.1", {"N": "exp(x)"}),
        ("N(t + 2) = N(t + 1) + N; N(0) = 1; N(1) = 2", {"N": "2^t*x"}),
        ("N' = 1 - Integral(exp(-u)*N(t - u), (u, 0, oo)); N(0) = 2", {"N": "2*x"}),
        ("N' = -N; N(1) = 2", {"N": "t*x"}),
    ],
)
def test_a_change_of_variables_describes_the_same_trajectory(text, change):
    model = parse(text)
    before, after = model.simulate(TIMES), model.subs(change).simulate(TIMES)
    for old, formula in change.items():
        assert after[formula] == pytest.approx(before[old], rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "words"), [("2*K", "one new state for each"), ("sin(x)", "one way only")]
)
def test_a_change_that_cannot_be_made(formula, words):
    with pytest.raises(sd.ModelError, match=words):
        LOGISTIC.subs({N: formula})


@pytest.mark.parametrize(
    "part",
    [
        sp.DiracDelta(t - 1),
        sp.Limit(N(t) / a, a, 1),
        sp.zeta(N(t)),
        units.meter,
        sp.Piecewise((1, sp.Xor(t > 1, N(t) > 2)), (0, True)),
        sp.conjugate(N(t)),
        sp.hyper([1], [2], N(t)),
        sp.O(a),
        sp.AccumBounds(0, 1),
        sp.LaplaceTransform(N(t), t, a),
    ],
    ids=lambda part: type(part).__name__,
)
def test_whatever_is_not_on_the_list_is_refused_by_name(part):
    name = "Xor" if part.has(sp.Xor) else type(part).__name__
    with pytest.raises(sd.ModelError, match=name):
        sd.Model(sp.Eq(N(t).diff(t), part))
    with pytest.raises(sd.ModelError):
        sd.Model(sp.Eq(N(t).diff(t), 1), jumps=sd.Jump({N: part}, at=1))


def test_an_integer_takes_whole_values_only():
    model = sd.Model(sp.Eq(N(t), t ** sp.Symbol("n", integer=True) * sp.UnevaluatedExpr(2)))
    assert model.simulate([3], {"n": 2.0})[N] == np.array([18])
    with pytest.raises(sd.ModelError, match=r"integer, but is given 1\.5"):
        model.simulate([3], {"n": 1.5})


@pytest.mark.parametrize(
    "vary",
    [
        lambda model: model.extend("h' = 1; h(0) = 0"),
        lambda model: model.extend("h = t"),
        lambda model: model.extend(drivers={"h": sd.Driver([0, 9], [0, 9])}),
        lambda model: model.subs({"h": "t"}),
        lambda model: model.extend("h = 2*c").subs({"c": "t/2"}),
    ],
)
def test_what_comes_to_vary_does_so_inside_a_total(vary):
    total = parse("N' = 0; N(0) = 1; z = Integral(h*N, (t, 0, t))")
    assert vary(total).simulate([1, 3])["z"] == pytest.approx([0.5, 4.5])


def test_a_new_name_is_not_captured_by_an_integral():
    model = parse("N' = 0; N(0) = 1; z = Integral(h*N(s), (s, 0, t))").subs({"h": "s"})
    assert parse(str(model)).simulate([3], {"s": 2})["z"] == pytest.approx(6)


def test_what_cannot_be_carried_into_a_new_model():
    with pytest.raises(sd.ModelError, match="'n' set the length"):
        parse("n = 2; N' = Sum(1, (i, 1, n))/n").subs({"N0": 1}).extend("n = 4")
    with pytest.raises(sd.ModelError, match="continuous"):
        LOGISTIC.subs({"N": "x*Piecewise((1, t < 2), (2, True))"})
    kicked = parse("N'' = 0; N(0) = 1; N'(0) = 1; jump: N = 2*N at 1")
    assert kicked.subs({"N": "2*x + t"}).simulate([2])["2*x + t"] == pytest.approx(5)
    with pytest.raises(sd.ModelError, match="cannot carry jumps"):
        kicked.subs({"N": "exp(x)"})
