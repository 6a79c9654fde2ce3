"""Closed forms against published formulas, and their evaluation against known numbers."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symdyn as sd

t = sp.Symbol("t")
HERD = "N' = r*N*(1 - N/(b*X)); X' = -a*N"
LOGISTIC = "P' = r*P*(1 - P/K)"
THRESHOLD = "P' = r*P*(1 - P/K)*(1 - T/P)"
CHAIN = "A' = -a*A; B' = a*A - b*B; A(0) = 1; B(0) = 0"


def model(text, **options):
    return sd.Model.parse(text.replace("; ", "\n"), **options)


def at(expression, **values):
    return float(
        expression.subs({x: sp.Rational(str(values[x.name])) for x in expression.free_symbols})
    )


def integrated(declared, times, values):
    system = declared._system
    given = {p: values[p.name] for p in system.parameters}
    rates = sp.lambdify([system.time, system.states], [x.subs(given) for x in system.rates])
    start = [float(x.subs(given)) for x in system.initial]
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-14).y


@pytest.mark.parametrize(
    ("text", "published"),
    [
        ("P' = r*P", "P0*exp(r*t)"),
        (LOGISTIC, "P0*K*exp(r*t)/(K - P0 + P0*exp(r*t))"),
        ("P' = 10*P - P^2; P(0) = 2", "10/(1 + 4*exp(-10*t))"),
        (
            "P' = 0.01*P*(1 - P/100)*(1 - 10/P); P(0) = 15",
            "(850 + 500*exp(9*t/1000))/(85 + 5*exp(9*t/1000))",
        ),
        ("P' = 0.4*P*(1 - P/10000) - 0.05*P; P(0) = 2000", "70000/(8 + 27*exp(-7*t/20))"),
        ("P' = alpha*ln(K/P)*P", "K*(P0/K)^exp(-alpha*t)"),
        ("P' = 1 - P^2; P(0) = 0", "tanh(t)"),
        ("P' = sqrt(P); P(0) = 1", "(1 + t/2)^2"),
        ("P(t + 1) = r*P", "P0*r^t"),
        ("P' = 0", "P0"),
    ],
)
def test_published_formulas(text, published):
    declared = model(text)
    gap = declared.solve()["P"] - declared._system.quantity(published)
    assert sp.simplify(gap.subs({x: sp.Dummy(positive=True) for x in gap.free_symbols})) == 0


@pytest.mark.parametrize("b", [0.05, 0.125, 0.2])
def test_the_singly_peaked_formulas(b):
    r, a, n0, x0, time = 0.2, 1.6, 25, 37000, 20
    growth = math.exp(r * time)
    if b == 0.125:
        expected = n0 * math.exp(r * time + a / r * n0 / x0 * (1 - growth))
    else:
        expected = n0 * growth * (1 + (a / r - 1 / b) * n0 / x0 * (1 - growth)) ** (r / (a * b - r))
    solution, values = model(HERD).solve(), {"r": r, "a": a, "b": b, "N0": n0, "X0": x0}
    herd, lichen = (at(solution[name], t=time, **values) for name in "NX")
    assert herd == pytest.approx(expected, rel=1e-12)
    assert herd == pytest.approx(n0 * (lichen / x0) ** (r / (a * b)) * growth, rel=1e-12)
    assert solution([time], values)["N"] == pytest.approx([expected], rel=1e-12)


def test_an_abstract_capacity_gives_the_papers_relation():
    declared = model("N' = r*N*(1 - N/f(X)); X' = -a*N")
    solution = declared.solve()
    (relation,) = solution.relations
    named, x = declared._system.quantity, sp.Symbol("x", real=True)
    area = sp.Integral(1 / sp.Function("f")(x), (x, named("X0"), named("X")))
    assert not solution.explicit
    assert (relation.lhs, relation.rhs) == (named("log(N/N0)"), named("r*t") + named("r/a") * area)
    with pytest.raises(sd.ModelError, match="abstract"):
        solution([1], {})


@pytest.mark.parametrize("gap", [0, 1e-16, 1e-14, 1e-12, -1e-12])
def test_no_cancellation_beside_the_removable_singularity(gap):
    values = {"r": 0.182, "a": 0.182 + gap, "b": 1, "N0": 25, "X0": 4090}
    assert model(HERD).solve()(28, values)["N"] == pytest.approx(1513.85053, abs=1e-5)


def test_an_extinct_herd_stays_at_zero():
    solution, values = model(HERD).solve(), {"r": 0.2, "a": 0.5, "b": 1, "N0": 25, "X0": 4000}
    run = solution([10, 30, 1e4, 1e6], values)
    assert run["N"][0] > 0
    assert run["N"][1:].tolist() == run["X"][1:].tolist() == [0, 0, 0]
    assert at(solution["N"], t=30, **values) == 0


def test_others_outlive_an_extinction():
    run = model("N' = -sqrt(N); M' = -M; N(0) = 1; M(0) = 1").solve()([1, 3])
    assert run["N"] == pytest.approx([0.25, 0])
    assert run["M"] == pytest.approx(np.exp([-1, -3]))


def test_a_state_driven_by_an_extinct_one_is_not_continued_wrongly():
    with pytest.raises(sd.SimulationError, match="t = 2"):
        model("N' = -sqrt(N); M' = N - M; N(0) = 1; M(0) = 1").solve()([3])


@pytest.mark.parametrize(("start", "late"), [(1, 100), (100, 100), (0, 0)])
def test_no_overflow_at_late_times(start, late):
    run = model(LOGISTIC).solve()([800, 1e5], {"r": 1, "K": 100, "P0": start})
    assert run["P"] == pytest.approx([late, late], rel=1e-14)


@pytest.mark.parametrize("gap", [0, 1e-13])
def test_rates_that_coincide(gap):
    solution = model(CHAIN).solve()
    assert solution([2], {"a": 1, "b": 1 + gap})["B"] == pytest.approx(
        [2 * math.exp(-2)], rel=1e-11
    )
    assert at(solution["B"], a=1, b=1, t=2) == pytest.approx(2 * math.exp(-2))


@pytest.mark.parametrize(
    ("text", "asked", "end"),
    [
        ("N' = N^2; N(0) = 1", 3, 1),
        ("N' = 1 + N^2; N(0) = 0", 2 * math.pi + 0.1, math.pi / 2),
        ("N' = 2*cos(t)*N^2; N(0) = 1", 3, math.pi / 6),
        ("N' = exp(N); N(0) = 0", 2, 1),
        ("N' = N^2 + N^3; N(0) = 1", 2, 1 - math.log(2)),
    ],
)
def test_a_blow_up_is_an_error_that_names_the_time(text, asked, end):
    with pytest.raises(sd.SimulationError, match="blows up") as caught:
        model(text).solve()([0.1, asked])
    assert caught.value.time == pytest.approx(end, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "values", "time", "expected"),
    [
        (LOGISTIC, {"P0": 900000, "r": 0.2311, "K": 1072764}, 3, 978830),
        (LOGISTIC, {"P0": 1200000, "r": 0.2311, "K": 1072764}, 200, 1072764),
        (LOGISTIC, {"P0": 200, "r": 0.04, "K": 750}, 12, 277.608),
        (
            "P' = -r*P*(1 - P/K)*(1 - P/T)",
            {"P0": 18000, "r": 0.18, "K": 25000, "T": 5000},
            5,
            24573.909,
        ),
        (THRESHOLD, {"P0": 10, "r": 1, "K": 100, "T": 10}, 900, 10),
    ],
)
def test_textbook_problems(text, values, time, expected):
    assert model(text).solve()([time], values)["P"] == pytest.approx([expected], rel=2e-6)


@pytest.mark.parametrize("start", [0, 1, 2, 3, 5, 9])
@pytest.mark.parametrize("threshold", [2, 5])
def test_an_implicit_solution_is_evaluated_on_every_branch(start, threshold):
    declared, times = model("P' = -r*P*(1 - P/K)*(1 - P/T)"), [0, 0.5, 3, 90]
    values = {"r": 0.3, "K": 5, "T": threshold, "P0": start}
    solution = declared.solve()
    assert not solution.explicit
    assert solution(times, values)["P"] == pytest.approx(
        integrated(declared, times, values)[0], rel=1e-8, abs=1e-13
    )
    with pytest.raises(sd.NoClosedForm, match="implicitly"):
        solution["P"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        *(("P' = 0.4*P*(1 - P/10000) - f", {"f": f, "P0": 6000}) for f in (400, 1000, 1200)),
        *(("x'' = -w^2*x - c*x'", {"w": 1, "c": c, "x0": 1, "dx0": -1}) for c in (1, 2, 3)),
        *(("N' = r*N^p", {"r": 0.2, "p": p, "N0": 1.5}) for p in (0.5, 1, 1.5)),
        ("x'' = -x + cos(t)", {"x0": 1, "dx0": 0}),
        ("N' = r*N*(1 - N/K) - h*N", {"r": 1, "h": 1, "K": 3, "N0": 1}),
        ("N' = r*N*(1 - N/K); K' = g*K - b*N", {"r": 1, "g": 1, "b": 1, "N0": 1, "K0": 3}),
        ("A' = C - A; B' = A - 2*B; C' = B - 3*C", {"A0": 1, "B0": 0, "C0": 2}),
        ("N' = N^2 - 2/(1 + t)^2", {"N0": 0.5}),
        ("N' = 1 - t*N", {"N0": 0.5}),
        ("u' = u*(1 - y); y' = u; y(0) = 0", {"u0": 0.1}),
    ],
)
def test_each_branch_reads_and_evaluates_rightly(text, values):
    declared = model(text)
    expected, solution = integrated(declared, [2.0], values)[:, 0], declared.solve()
    assert [at(solution[x], t=2, **values) for x in declared.states] == pytest.approx(
        expected, rel=1e-9
    )
    assert [solution(2, values)[x] for x in declared.states] == pytest.approx(expected, rel=1e-9)


def test_a_map_with_earlier_terms():
    solution = model("F(t + 1) = F(t) + F(t - 1); F(0) = 1").solve()
    assert solution(range(6))["F"] == pytest.approx([1, 2, 3, 5, 8, 13])
    assert at(solution["F"], t=10) == pytest.approx(144)


def test_times_keep_their_order_and_definitions_are_given():
    solution = model("N' = -k*N; M = 2*N").solve()
    run = solution([2, 0, 1, 0], {"k": math.log(2), "N0": 8})
    assert run["N"] == pytest.approx([2, 8, 4, 8])
    assert run[sp.Function("M")] == pytest.approx([4, 16, 8, 16])
    assert solution["M"] == 2 * solution["N"]
    with pytest.raises(sd.ModelError, match="negative"):
        solution([-1], {"k": 1, "N0": 1})


def test_a_curve_is_its_own_solution():
    solution = model("y(x) = V*x/(K + x)").solve()
    assert solution.explicit
    assert solution([1, -3], {"V": 2, "K": 1})["y"] == pytest.approx([1, 3])


def test_results_are_in_the_users_symbols_and_print():
    n, (r, k) = sp.Function("I"), sp.symbols("lambda gamma")
    solution = sd.Model([sp.Eq(n(t).diff(t), r * n(t) * (1 - n(t) / k))], {n: 1}).solve()
    assert solution[n].free_symbols == {r, k, t}
    assert "Bernoulli" in solution.steps[0]
    assert r"\lambda" in solution.latex()
    copy = pickle.loads(pickle.dumps(solution))
    assert copy([1], {r: -1, k: 2})[n] == pytest.approx([2 / (1 + math.e)])


@pytest.mark.parametrize(
    ("declared", "why"),
    [
        (model("N(t + 1) = r*(1 - N/K)*N"), "Tried: linear"),
        (model("P' = -c*P + a*P*S; S' = k*S - b*P*S"), "scaling symmetry"),
        (model("N' = -N(t - 1)"), "past"),
        (model("N' = Piecewise((-N, t < 40), (N, True))"), "switches"),
        (model("N' = N", jumps=[sd.Jump({"N": "N/2"}, every=1)]), "jump"),
        (model("N' = T*N", drivers={"T": sd.Driver([0, 1], [1, 2])}), "measured"),
    ],
)
def test_a_refusal_says_why(declared, why):
    with pytest.raises(sd.NoClosedForm, match=why):
        declared.solve()


def test_a_hopeless_search_ends_at_its_limit():
    with pytest.raises(sd.NoClosedForm, match="Tried"):
        model("N' = sin(t*N) + exp(-N^2)*t").solve(timeout=0.3)


def test_an_abstract_demand_drops_out_of_a_ratio():
    declared = model("y' = y*(r*f(y) - d*y)/(f(y) - y*f'(y))")
    (relation,) = declared.solve().relations
    values, x = {"r": 0.7, "d": 0.2, "y0": 0.1}, sp.Symbol("x")
    demand = sp.Lambda(x, 1 - x**2)
    end = integrated(declared.subs({"f": demand}), [3.0], values)[0, 0]
    state = declared.states[0](declared.time)
    gap = (relation.lhs - relation.rhs).replace(sp.Function("f"), demand).subs(state, end)
    assert not relation.has(sp.Integral)
    assert at(gap, t=3, **values) == pytest.approx(0, abs=1e-10)


def test_the_start_alone_and_a_start_at_which_a_rate_is_infinite():
    solution, values = model(HERD).solve(), {"r": 1, "a": 1, "b": 1, "N0": 3}
    assert solution([0], {**values, "X0": 2})["N"] == [3]
    with pytest.raises(sd.SimulationError, match="undefined"):
        solution([1], {**values, "X0": 0})


@pytest.mark.parametrize("order", [1, -1])
def test_an_epidemic_on_its_threshold_has_a_branch(order):
    declared = model("; ".join(["S' = g*I - b*S*I", "I' = b*S*I - g*I"][::order]))
    values = {"b": 0.5, "g": 2, "S0": 3, "I0": 1}
    assert at(declared.solve()["I"], t=2, **values) == pytest.approx(0.5)  # I' = -b I^2


def test_an_implicit_solution_prints_a_line_for_each_case():
    shown = repr(model("P' = -r*P*(1 - P/K)*(1 - P/T)").solve())
    assert "= r*t   if K = T\n" in shown and "= r*t   otherwise\n" in shown


def test_an_end_that_cannot_come_is_not_printed():
    assert "while" not in repr(model("F' = (p + q*F)*(1 - F); F(0) = 0").solve())
    assert "N(t) = 0" not in repr(model("N' = a*N^p").solve())


def test_typed_decimals_print_as_decimals():
    assert "exp(-0.35*t)" in repr(model("P' = 0.35*P*(1 - P/8750); P(0) = 2000").solve())
