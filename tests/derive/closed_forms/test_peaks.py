"""Peaks, inflections, times and invariants against published formulas and numbers."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq

import symdyn as sd


def model(text):
    return sd.Model.parse(text.replace("; ", "\n"))


def at(expression, **values):
    return expression.subs({x: sp.Rational(str(values[x.name])) for x in expression.free_symbols})


def same(declared, found, published):
    gap = found - declared._system.quantity(published)
    gap = gap.subs({x: sp.Dummy(positive=True) for x in gap.free_symbols})
    return sp.simplify(sp.expand_log(sp.simplify(gap))) == 0


HERD = model("N' = r*N*(1 - N/(b*X)); X' = -a*N")
LOGISTIC = model("P' = r*P*(1 - P/K)")
GOMPERTZ = model("P' = r*ln(K/P)*P")
THRESHOLD = model("P' = r*P*(1 - P/K)*(1 - T/P)")
CUBIC = model("P' = -r*P*(1 - P/K)*(1 - P/T)")
EPIDEMIC = model("P' = -c*P + alpha*P*S; S' = -beta*P*S")
TOXIN = model("kappa*u' = u*(1 - u - y); y' = u; y(0) = 0")


def test_the_herds_peak():
    peak, named = HERD.peak("N"), HERD._system.quantity
    assert peak.where == sp.Eq(named("N"), named("b*X"))
    assert peak.condition == (named("b*X0") > named("N0"))
    assert same(HERD, peak.time, "ln(r*X0/(a*N0) + 1 - r/(a*b))/r")
    assert not peak.reason


@pytest.mark.parametrize(
    ("start", "r", "b", "lichen", "time", "size", "share", "limit"),
    [
        (25, 0.182, 0.111, 37000, 28.0294, 1519.94, 0.0411, 0.0408),
        (15, 0.469, 0.0512, 4460, 9.35516, 158.831, 0.0356, 0.0352),
        (6, 0.740, 0.0561, 4150, 7.73037, 173.726, 0.0419, 0.0417),
    ],
)
def test_the_table_of_herds(start, r, b, lichen, time, size, share, limit):
    values = {"N0": start, "r": r, "b": b, "X0": lichen, "a": 1.64}
    peak, formula = HERD.peak("N", values), HERD.peak("N").value
    assert (peak.time, peak.value) == pytest.approx((time, size), rel=4e-6)
    assert peak.value / lichen == pytest.approx(share, abs=5e-5)
    small = {x: values[x.name] if x.name != "N0" else 0 for x in formula.free_symbols}
    assert float(formula.subs(small)) / lichen == pytest.approx(limit, abs=5e-5)
    assert float(formula.subs(small)) == pytest.approx(
        r / 1.64 * (r / (1.64 * b)) ** (r / (1.64 * b - r)) * lichen
    )


def test_the_herds_peak_where_the_rates_coincide():
    values = {"r": 0.2, "a": 1.6, "b": 0.125, "X0": 1000}
    assert at(HERD.peak("N").value, N0=0, **values) == 125 / sp.E
    assert HERD.peak("N", {"N0": 25, **values}).value == pytest.approx(125 * math.exp(25 / 125 - 1))
    absent = HERD.peak("N", {"N0": 125, **values})
    assert (absent.condition, absent.time) == (False, None)
    assert "X0*b > N0" in absent.reason


def test_the_herd_dies_out_only_if_it_eats_fast():
    values, formula = {"r": 0.2, "a": 0.5, "N0": 25, "X0": 4000}, HERD.extinction_time("N")
    root = brentq(lambda t: 1 + (0.5 / 0.2 - 1) * 25 / 4000 * (1 - math.exp(0.2 * t)), 0, 99)
    assert float(at(formula, b=1, **values)) == pytest.approx(root)
    assert float(HERD.extinction_time("N", {"b": 1, **values})) == pytest.approx(root)
    assert at(formula, b=0.4, **values) == at(formula, b=0.1, **values) == sp.oo


def test_an_abstract_capacity_peaks_where_the_herd_meets_it():
    declared = model("N' = r*N*(1 - N/f(X)); X' = -a*N")
    peak = declared.peak("N")
    assert peak.where == sp.Eq(*map(declared._system.quantity, ("N", "f(X)")))
    assert peak.time is None and "no closed form" in peak.reason


def test_peaks_from_invariants():
    peak, named = EPIDEMIC.peak("P"), EPIDEMIC._system.quantity
    assert peak.where == sp.Eq(named("S"), named("c/alpha"))
    assert peak.condition == (named("alpha*S0") > named("c"))
    assert same(EPIDEMIC, peak.value, "P0 + alpha/beta*(S0 - c/alpha - c/alpha*ln(S0*alpha/c))")
    assert peak.time is None and "time" in peak.reason
    assert same(TOXIN, TOXIN.peak("u").value, "1 + kappa*ln(kappa/(1 + kappa - u0))")
    assert TOXIN.peak("u").condition.canonical == (TOXIN._system.quantity("u0") < 1)


@pytest.mark.parametrize(
    ("declared", "name", "values"),
    [
        (TOXIN, "u", {"kappa": 0.3, "u0": 0.1}),
        (EPIDEMIC, "P", {"c": 1, "alpha": 0.01, "beta": 0.02, "P0": 1, "S0": 300}),
        (
            model("R' = g*I; I' = b*S*I/(S + I + R) - g*I; S' = -b*S*I/(S + I + R)"),
            "I",
            {"b": 0.5, "g": 0.2, "S0": 990, "I0": 7, "R0": 3},
        ),
    ],
)
def test_a_peak_from_an_invariant_is_the_simulated_one(declared, name, values):
    formula = float(at(declared.peak(name).value, **values))
    assert declared.peak(name, values).value == pytest.approx(formula, rel=1e-8)


def test_a_peak_where_two_rates_coincide():
    chain = model("A' = -a*A; B' = a*A - b*B; A(0) = 1; B(0) = 0")
    peak = chain.peak("B")
    assert (peak.condition, at(peak.time, a=1, b=1), at(peak.value, a=1, b=1)) == (
        True,
        1,
        1 / sp.E,
    )
    assert chain.peak("B", {"a": 1, "b": 1 + 1e-13}).value == pytest.approx(1 / math.e, rel=1e-12)


def test_inflections():
    turn, named = LOGISTIC.inflection("P"), LOGISTIC._system.quantity
    assert same(LOGISTIC, turn.time, "ln((K - P0)/P0)/r")
    assert (turn.value, turn.condition) == (named("K/2"), named("K") > named("2*P0"))
    assert LOGISTIC.inflection("P", {"r": 1, "K": 10, "P0": 5}).time is None
    assert same(GOMPERTZ, GOMPERTZ.inflection("P").value, "K/exp(1)")
    assert same(THRESHOLD, THRESHOLD.inflection("P").value, "(K + T)/2")
    assert LOGISTIC.peak("P").condition == sp.false


@pytest.mark.parametrize(
    ("declared", "values", "level", "expected"),
    [
        (LOGISTIC, {"P0": 1, "r": 0.2, "K": 1e6}, 5e5, 69.0775),
        (THRESHOLD, {"P0": 30, "r": 0.25, "K": 250, "T": 25}, 100, 13.738),
        (GOMPERTZ, {"P0": 1, "r": 0.1, "K": 1e7}, 5e6, 31.4646),
        (CUBIC, {"P0": 18000, "r": 0.18, "K": 25000, "T": 5000}, 24573.909, 5),
        (CUBIC, {"P0": 4000, "r": 0.18, "K": 25000, "T": 5000}, 6000, math.inf),
        (LOGISTIC, {"P0": 1, "r": 1, "K": 10}, 10, math.inf),
        (LOGISTIC, {"P0": 1, "r": 1, "K": 10}, 11, math.inf),
        (LOGISTIC, {"P0": 2, "r": 1, "K": 10}, 1, math.inf),
        (LOGISTIC, {"P0": 20, "r": 1, "K": 10}, 15, math.log(1.5)),
        (LOGISTIC, {"P0": 10, "r": 1, "K": 10}, 10, 0),
        (model("P' = P^2"), {"P0": 1}, -1, math.inf),
        (model("P(t + 1) = r*P"), {"P0": 1, "r": 2}, 8, 3),
        (model("P(t + 1) = r*P"), {"P0": 1, "r": 2}, 9, 4),
    ],
)
def test_time_to_a_level(declared, values, level, expected):
    formula = declared.time_to("P", sp.Symbol("L", real=True))
    assert float(at(formula, L=level, **values)) == pytest.approx(expected, rel=4e-5)
    assert float(declared.time_to("P", level, values)) == pytest.approx(expected, rel=4e-5)


@pytest.mark.parametrize(
    ("declared", "start", "capacity", "seen", "level", "expected"),
    [
        (LOGISTIC, 2, 25, (5, 8), 16, 8.9357),
        (LOGISTIC, 400, 2000, (2, 800), 1500, 5.0670),
        (LOGISTIC, 3e9, 16e9, (40, 6e9), 7e9, 2009.864 - 1959),
        (GOMPERTZ, 3e9, 16e9, (40, 6e9), 7e9, 2011.794 - 1959),
    ],
)
def test_problems_that_give_a_second_count(declared, start, capacity, seen, level, expected):
    values = {"P0": start, "K": capacity}
    rate = float(declared.time_to("P", seen[1], {"r": 1, **values})) / seen[0]
    assert float(declared.time_to("P", level, {"r": rate, **values})) == pytest.approx(
        expected, rel=1e-5
    )


def test_doubling_time():
    growth = model("P' = r*P")
    assert growth.time_to("P", "2*P0") == growth._system.quantity("ln(2)/r")


@pytest.mark.parametrize(("catch", "start"), [(1200, 9000), (1000, 4000), (400, 1000)])
def test_overharvesting_ends_in_finite_time(catch, start):
    fishery = model("P' = 0.4*P*(1 - P/10000) - f")
    expected = quad(lambda p: -1 / (0.4 * p * (1 - p / 10000) - catch), 0, start)[0]
    assert float(at(fishery.extinction_time("P"), f=catch, P0=start)) == pytest.approx(expected)
    assert fishery.extinction_time("P", {"f": 900, "P0": 6000}) == sp.oo


def test_a_time_with_no_formula_asks_for_numbers():
    with pytest.raises(sd.NoClosedForm):
        TOXIN.time_to("u", 0.5)
    with pytest.raises(sd.ModelError, match="not constant"):
        TOXIN.time_to("u", "y")


@pytest.mark.parametrize(
    ("declared", "count"),
    [
        (model("P' = -c*P + alpha*P*S; S' = k*S - beta*P*S"), 1),
        (EPIDEMIC, 1),
        (TOXIN, 1),
        (HERD, 1),
        (model("S' = -b*S*I; I' = b*S*I - g*I; R' = g*I"), 2),
        (model("x' = x*(y - z); y' = y*(z - x); z' = z*(x - y)"), 2),
        (model("x'' = -k*sin(x)"), 1),
        (model("N' = r*N*(1 - N/f(X)); X' = -a*N"), 1),
        (model("x' = x*(1 - x - a*y); y' = y*(b*x - c)"), 0),
        (LOGISTIC, 0),
    ],
)
def test_invariants_are_conserved(declared, count):
    system, found = declared._system, declared.invariants()
    rates = {x.diff(system.time): rate for x, rate in zip(system.states, system.rates, strict=True)}
    assert len(found) == count
    for invariant in found:
        assert invariant.has(*system.states)
        assert sp.simplify(invariant.diff(system.time).subs(rates)) == 0


@pytest.mark.parametrize(
    ("text", "size", "values"),
    [
        ("P' = r*P*(1 - (P/K)^nu)", "K*(1 + nu)^(-1/nu)", {"r": 0.5, "K": 9, "nu": 3}),
        ("P' = a*P^(2/3) - b*P", "(2*a/(3*b))^3", {"a": 2, "b": 0.7}),
    ],
)
def test_inflections_of_other_growth_laws(text, size, values):
    declared = model(text)
    turn, rate = declared.inflection("P"), declared._system.rates[0]
    assert same(declared, turn.value, size)
    speed = sp.lambdify(
        declared._system.states[0], rate.subs({p: values[p.name] for p in declared.parameters[:-1]})
    )
    expected = quad(lambda p: 1 / speed(p), 1, float(at(turn.value, **values)))[0]
    assert float(at(turn.time, P0=1, **values)) == pytest.approx(expected)
    assert at(turn.condition, P0=1, **values) and not at(turn.condition, P0=8, **values)


def test_a_factor_that_keeps_its_sign_is_not_where_a_turn_is():
    rising = model("N' = k*t*(K - N)")
    fastest = rising.inflection("N").where
    assert (fastest.lhs, at(fastest.rhs, k=4)) == (rising.time, sp.S.Half)  # of t exp(-k t^2/2)
    seasonal = model("N' = r*sin(t)*N*(1 - N/K)")
    assert seasonal.peak("N").where == sp.Eq(sp.sin(seasonal.time), 0)


def test_a_relation_keeps_every_factor_that_can_be_zero():
    where = model("x' = cos(t)*(a - y); y' = b").peak("x").where
    assert where.has(sp.cos) and where.rhs == 0


def test_the_peak_of_a_second_compartment():
    peak = model("P' = a*C - b*P; C' = b*P - (a + e)*C; P(0) = 0").peak("P")
    fast, slow = sorted(np.linalg.eigvals([[-0.5, 2], [0.5, -2.3]]))
    time = math.log(fast / slow) / (slow - fast)
    assert float(at(peak.time, a=2, b=0.5, e=0.3)) == pytest.approx(time)


def test_the_time_to_a_level_through_a_product_of_exponentials():
    time = model("N' = r*N*ln(K/N) - q*N").time_to("N", 5)
    expected = quad(lambda n: 1 / (n * (math.log(20 / n) - 0.25)), 1, 5)[0]
    assert float(at(time, r=1, K=20, q=0.25, N0=1)) == pytest.approx(expected)
    assert at(time, r=1, K=20, q=2, N0=1) == sp.oo


def test_a_peak_where_the_start_has_no_known_sign():
    epidemic = model("S' = -b*S*I/n; I' = b*S*I/n - g*I; S(0) = n - I0")
    peak, values = epidemic.peak("I"), {"b": 2, "g": 1, "n": 100, "I0": 1}
    assert at(peak.condition, **values) and not at(peak.condition, **values | {"g": 3})
    assert float(at(peak.value, **values)) == pytest.approx(epidemic.peak("I", values).value)


def test_signs_that_the_condition_leaves_out_are_simulated():
    mirrored = model("S' = -b*S*I; I' = a*S*I - g*I; S(0) = s; real: a, s")
    values = {"a": -1, "s": -3, "b": 1, "g": 1, "I0": 1}
    assert mirrored.peak("I", values).value == pytest.approx(3 - math.log(3))


def test_a_conserved_total_in_a_rate_acts_as_a_parameter():
    epidemic = model("S' = -b*S*I/(S + I + R); I' = b*S*I/(S + I + R) - g*I; R' = g*I")
    system = epidemic._system
    _, second = epidemic.invariants()
    change = sum(second.diff(x) * rate for x, rate in zip(system.states, system.rates, strict=True))
    assert sp.cancel(change) == 0 and second.has(sp.log)


def test_the_inflection_of_hills_curve():
    hill = model("y(x) = A*x^n/(k^n + x^n)")
    fastest, named = hill.inflection("y"), hill._system.quantity
    assert fastest.condition == (named("n") > 1)
    assert same(hill, fastest.value, "A*(n - 1)/(2*n)")


def test_a_time_that_only_positive_parameters_have_a_formula_for():
    geometric = model("N(t + 1) = r*N; N(0) = 1; real: r")
    assert at(geometric.time_to("N", 2), r=1.1) == 8  # 1.1^7 < 2 < 1.1^8
    assert at(geometric.time_to("N", 2), r=-1.1) is sp.nan
    assert geometric.time_to("N", 2, {"r": -1.2}) == 4


def test_a_jump_to_zero_rules_out_the_formula_for_never_dying_out():
    with pytest.raises(sd.NoClosedForm, match="jump"):
        sd.Model.parse("N' = -k*N; jump: N = 0 at 3").extinction_time("N")
