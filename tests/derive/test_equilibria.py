import itertools
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from scipy.special import lambertw

import symdyn as sd
from symdyn.derive import equilibria as module

a, b, c, k, r, K, T, tau = sp.symbols("a b c k r K T tau", positive=True)
HARVEST = {"r": 0.4, "K": 10000}
PREDATION = "N' = r*N*(1 - N/K) - a*N*P/(1 + a*h*N); P' = c*a*N*P/(1 + a*h*N) - m*P"
BUDWORM = "N' = r*N*(1 - N/K) - N^2/(1 + N^2)"
COMPETITION = "x' = r*x*(1 - x - a*y); y' = s*y*(1 - y - b*x)"


def model_of(source):
    return sd.models.get(source) if source in sd.models.names() else sd.Model.parse(source)


def only_state(equilibrium):
    (value,) = equilibrium.point.values()
    return value


@pytest.mark.parametrize(
    ("source", "params", "expected"),
    [
        ("logistic_quadratic", {"C": 3}, {0: "unstable", 3: "stable"}),
        ("logistic_quadratic", {"C": 0}, {0: "semi-stable"}),
        ("logistic_quadratic", {"C": -3}, {-3: "unstable", 0: "stable"}),
        (
            "cubic_threshold",
            {"r": 0.18, "K": 25000, "T": 5000},
            {0: "stable", 5000: "unstable", 25000: "stable"},
        ),
        ("threshold", {"r": 0.01, "K": 100, "T": 10}, {10: "unstable", 100: "stable"}),
        ("constant_harvest", {**HARVEST, "f": 400}, {1127.017: "unstable", 8872.983: "stable"}),
        ("constant_harvest", {**HARVEST, "f": 600}, {1837.722: "unstable", 8162.278: "stable"}),
        ("constant_harvest", {**HARVEST, "f": 1000}, {5000: "semi-stable"}),
        ("constant_harvest", {**HARVEST, "f": 1000.000001}, {}),
        ("constant_harvest", {**HARVEST, "f": -200}, {-477.226: "unstable", 10477.226: "stable"}),
        ("P' = 0.4*P*(1 - P/10000) - 1000", None, {5000: "semi-stable"}),
        ("proportional_harvest", {**HARVEST, "k": 0.1}, {0: "unstable", 7500: "stable"}),
        ("proportional_harvest", {**HARVEST, "k": 0.4}, {0: "semi-stable"}),
        ("proportional_harvest", {**HARVEST, "k": 0.6}, {-5000: "unstable", 0: "stable"}),
        ("gompertz", {"alpha": 0.1, "K": 1e7}, {0: "unstable", 1e7: "stable"}),
        ("von_bertalanffy", {"a": 3, "b": 0.6}, {0: "unstable", 125: "stable"}),
        ("richards", {"r": 1, "K": 300, "nu": 0.123456789}, {0: "unstable", 300: "stable"}),
        ("logistic_map", {"r": 1.05, "K": 100}, {0: "unstable", 4.7619: "stable"}),
        ("logistic_map", {"r": 1, "K": 100}, {0: "semi-stable"}),
        ("logistic_map", {"r": 3, "K": 3}, {0: "unstable", 2: "stable"}),
        ("logistic_map", {"r": 3.2, "K": 32}, {0: "unstable", 22: "unstable"}),
        ("N(t + 1) = r*N(t)*(1 - N(t - 1)/21)", {"r": 2.1}, {0: "unstable", 11: "unstable"}),
        ("hutchinson", {"r": 1, "K": 3, "tau": 1.57}, {0: "unstable", 3: "stable"}),
        ("hutchinson", {"r": 1, "K": 3, "tau": 1.571}, {0: "unstable", 3: "unstable"}),
        ("hutchinson", {"r": 1, "K": 3, "tau": 1e-12}, {0: "unstable", 3: "stable"}),
        (
            BUDWORM,
            {"r": 0.5, "K": 10},
            {0: "unstable", 4 - 11**0.5: "stable", 2: "unstable", 4 + 11**0.5: "stable"},
        ),
        ("x' = -x^3", None, {0: "stable"}),
        ("x' = -k*x^(3/2)", None, {0: "stable"}),
        ("x' = (x^3 - x - 1)^2", None, {1.324718: "semi-stable"}),
        ("x' = -abs(x)", None, {0: "semi-stable"}),
        ("x' = Piecewise((1 - x, x < 2), (x - 3, True))", None, {1: "stable", 3: "unstable"}),
        ("x' = sqrt(x) + 2", None, {}),
        ("x' = 1", None, {}),
    ],
)
def test_phase_lines(source, params, expected):
    found = model_of(source).equilibria(params)
    assert [float(only_state(x)) for x in found] == pytest.approx(list(expected), abs=5e-4)
    assert [x.stability for x in found] == list(expected.values())


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("logistic", {0: False, K: True}),
        ("cubic_threshold", {0: True, T: K < T, K: K > T}),
        ("proportional_harvest", {0: k > r, K * (r - k) / r: k < r}),
        ("logistic_map", {0: r < 1, K * (r - 1) / r: (r > 1) & (r < 3)}),
        ("ricker", {0: False, K: r < 2}),
        ("hutchinson", {0: False, K: tau < sp.pi / (2 * r)}),
        ("N(t + 1) = r*N(t)*(1 - N(t - 1))", {0: r < 1, (r - 1) / r: (r > 1) & (r < 2)}),
    ],
)
def test_conditions_are_the_ones_in_textbooks(source, expected):
    assert {only_state(x): x.stable_when for x in model_of(source).equilibria()} == expected


def test_zero_is_kept_for_a_state_declared_positive():
    t, N = sp.Symbol("t"), sp.Function("N", positive=True)
    zero, full = sd.Model(sp.Eq(N(t).diff(t), r * N(t) * (1 - N(t) / K))).equilibria()
    assert (zero.point[N], zero.eigenvalues) == (0, [r])
    assert (full.point["N"], full.eigenvalues) == (K, [-r])


def test_the_epidemic_rests_on_a_whole_plane():
    (plane,) = sd.models.get("sir").equilibria()
    beta, gamma = sp.symbols("beta gamma", positive=True)
    assert plane.point["I"] == 0
    assert plane.stable_when == (plane.point["S"] < gamma / beta)
    assert repr(plane) == "any S, I = 0, any R: stable when S < gamma/beta"
    assert pickle.loads(pickle.dumps(plane)) == plane


def test_lines_that_cross_are_both_listed():
    found = sd.Model.parse("S' = -b*S*I + w*R; I' = b*S*I - c*I; R' = c*I - w*R").equilibria()
    endemic, clear = sorted(found, key=lambda x: x.point["I"] == 0)
    assert endemic.point["S"] == c / b
    assert endemic.stable_when == (endemic.point["R"] > 0)
    assert clear.stable_when == (clear.point["S"] < c / b)


@pytest.mark.parametrize("name", ["singly_peaked", "singly_peaked_abstract", "watt_delayed"])
def test_a_herd_rests_only_when_it_is_gone(name):
    (line,) = sd.models.get(name).equilibria()
    assert (line.point["N"], line.stability) == (0, "unstable")


def test_a_root_says_where_it_is_real():
    low, high = sd.models.get("constant_harvest").equilibria()
    f = sp.Symbol("f", real=True)
    assert (low.stability, high.stability) == ("unstable", "stable")
    assert (high.exists_when, high.stable_when) == (f <= K * r / 4, f < K * r / 4)
    assert sp.expand(low.point["N"] + high.point["N"]) == K


@pytest.mark.parametrize(
    ("source", "stability"),
    [
        ("lotka_volterra", "neutral"),
        ("x' = x*y; y' = -y - x^2", "stable"),  # on the centre manifold, x' = -x^3
        ("x' = x*y; y' = -y + x^2", "unstable"),
        ("x' = x^2; y' = x - y", "semi-stable"),
        ("x'' = 0", "unstable"),
        ("x' = 0", "neutral"),
        ("H(t + 1) = R*H(t)*exp(-P(t)); P(t + 1) = H(t)*(1 - exp(-P(t)))", "unstable"),
    ],
)
def test_borderline_and_coupled_cases(source, stability):
    assert model_of(source).equilibria()[-1].stability == stability


def test_competition_prints_the_case_that_matters():
    assert "there stable when" in (shown := repr(model_of(COMPETITION).equilibria()[-1]))
    assert set(shown.split("stable when ")[1].split(" and ")) == {"a < 1", "b < 1"}


def _by_name(expression, values):
    numbers = {x: sp.S(values[x.name]) for x in expression.free_symbols}
    return (expression.subs if isinstance(expression, sp.And) else expression.xreplace)(numbers)


@pytest.mark.parametrize(
    "source",
    [
        COMPETITION,
        PREDATION,
        "N' = r*N*(1 - N/K) - h*N/(A + N)",
        "S' = D*(F - S) - m*S*X/(K + S); X' = m*S*X/(K + S) - D*X",
        "S' = m - b*S*I - m*S; E' = b*S*I - (s + m)*E; I' = s*E - (g + m)*I",
        "x' = s*(y - x); y' = x*(r - z) - y; z' = x*y - b*z",
        "N' = a*N*log(K/N) - b*N*P; P' = c*N*P - d*P",
        "J(t + 1) = f*A(t)*exp(-A(t)); A(t + 1) = s*J(t) + A(t)/3",
    ],
)
def test_symbolic_conditions_agree_with_numerical_eigenvalues(source):
    model, random = model_of(source), np.random.default_rng(1)
    states = [state(model.time) for state in model.states]
    rates = sp.lambdify([states, model.parameters], [eq.rhs for eq in model.equations])
    checked = 0
    for equilibrium, _ in itertools.product(model.equilibria(), range(8)):
        values = {x.name: float(np.exp(random.normal(0, 1.2))) for x in model.parameters}
        if not _by_name(equilibrium.exists_when, values) or sp.oo in equilibrium.eigenvalues:
            continue
        point = np.array([float(_by_name(x, values)) for x in equilibrium.point.values()])
        steps = point + 1e-30j * np.eye(len(point))
        columns = np.array([rates(step, list(values.values())) for step in steps], dtype=complex)
        roots = np.linalg.eigvals(columns.imag / 1e-30)
        growth = np.abs(roots) - 1 if model.kind == "map" else roots.real
        assert columns[0].real == pytest.approx(point * (model.kind == "map"), abs=1e-7)
        assert bool(_by_name(equilibrium.stable_when, values)) == (growth.max() < 0)
        stated = [complex(_by_name(x, values)) for x in equilibrium.eigenvalues]
        assert np.poly(stated) == pytest.approx(np.poly(roots), rel=1e-6, abs=1e-9)
        checked += 1
    assert checked >= 8


def test_a_community_has_one_equilibrium_for_each_set_of_survivors():
    matrix = np.random.default_rng(0).uniform(0.1, 0.9, (4, 4)) + np.eye(4)
    text = "\n".join(
        f"x{i}' = x{i}*(1 - {' - '.join(f'{x:.17g}*x{j}' for j, x in enumerate(row))})"
        for i, row in enumerate(matrix)
    )
    expected = np.zeros((16, 4))
    for point, alive in zip(expected, itertools.product([False, True], repeat=4), strict=True):
        point[list(alive)] = np.linalg.solve(matrix[np.ix_(alive, alive)], np.ones(sum(alive)))
    found = [list(map(float, x.point.values())) for x in sd.Model.parse(text).equilibria()]
    assert np.array(found) == pytest.approx(np.array(sorted(expected.tolist())))


def test_a_symbol_that_only_sets_the_unit_leaves_the_roots_numeric():
    found = sd.Model.parse("N' = 2*N/(1 + (N/K)^10) - N").equilibria()
    assert [x.point["N"] for x in found] == [0, -K, K]


def test_an_equation_with_no_formula_is_handed_back():
    zero, others = model_of(BUDWORM).equilibria()
    (relation,) = others.relations
    assert zero.point["N"] == 0
    assert _by_name(relation.lhs, {"N": 2, "r": sp.S.Half, "K": 10}) == 0
    assert not _by_name(others.stable_when, {"N": 2, "r": sp.S.Half, "K": 10})


def test_a_numerical_search_says_that_it_may_miss_roots():
    with pytest.warns(sd.SymdynWarning, match="may miss"):
        found = sd.Model.parse("x' = tanh(2*x) - x").equilibria()
    root = brentq(lambda x: np.tanh(2 * x) - x, 0.5, 2)
    assert [float(x.point["x"]) for x in found] == pytest.approx([-root, 0, root])
    with pytest.warns(sd.SymdynWarning, match="may miss"):
        (touching,) = sd.Model.parse("x' = exp(x - 2) + 1 - x").equilibria()
    assert (float(touching.point["x"]), touching.stability) == (pytest.approx(2), "semi-stable")


def test_a_bistable_pair_is_found_by_search():
    model = sd.Model.parse(
        "u' = 1/(1 + exp(4 - 5*u - 3*v)) - u; v' = 1/(1 + exp(4 - 6*u - 2*v)) - v"
    )
    with pytest.warns(sd.SymdynWarning, match="starts"):
        found = model.equilibria()
    low = brentq(lambda u: 1 / (1 + np.exp(4 - 8 * u)) - u, 0, 0.3)
    assert [float(x.point["v"]) for x in found] == pytest.approx([low, 0.5, 1 - low])
    assert [x.stability for x in found] == ["stable", "unstable", "stable"]


def test_delayed_roots_agree_with_lambert_w():
    _, full = sd.models.get("hutchinson").equilibria({"r": 0.9, "K": 3, "tau": 2})
    expected = [lambertw(-1.8, branch) / 2 for branch in (0, -1, 1, -2, 2, -3)]
    assert list(map(complex, full.eigenvalues)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["nicholson_blowflies", "mackey_glass"])
def test_delayed_conditions_agree_with_the_numerical_roots(name):
    model, random = sd.models.get(name), np.random.default_rng(2)
    general, seen = model.equilibria()[-1], set()
    for _ in range(6):
        values = {x.name: round(random.uniform(0.5, 2), 2) for x in model.parameters}
        values |= {x: round(random.uniform(2.1, 30), 2) for x in ("P", "beta", "n") if x in values}
        stable = model.equilibria(values)[-1].stability == "stable"
        assert bool(_by_name(general.stable_when, values)) == stable
        seen.add(stable)
    assert seen == {True, False}


def test_a_delayed_system_gives_its_windows_of_stability():
    model = sd.Model.parse("x'' = -x - 0.1*x' + 0.3*x(t - tau)")
    (rest,) = model.equilibria()
    for delay, stable in {1: True, 5: False, 8: True, 12: False}.items():
        assert bool(rest.stable_when.subs(tau, delay)) == stable
        assert (model.equilibria({"tau": delay})[0].stability == "stable") == stable


def test_what_cannot_be_judged_says_why(monkeypatch):
    last = sd.Model.parse("x' = x*(1 - x - y); y' = y*(b*x(t - tau) - 1)").equilibria()[-1]
    assert last.stable_when is None
    assert "Give every parameter a value" in repr(last)
    monkeypatch.setattr(module, "_SECONDS_EACH", 0)
    assert ["too long" in x.note for x in sd.models.get("logistic").equilibria()] == [True, True]


@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        ("monod", None, "curve"),
        ("x' = x*sin(t)", None, "change with t"),
        ("logistic", {"K": 0}, "undefined"),
        ("logistic", {"k": 1}, "Did you mean 'K'"),
        ("logistic", {"r": -1}, "real: r"),
    ],
)
def test_wrong_requests(source, params, message):
    with pytest.raises(sd.ModelError, match=message):
        model_of(source).equilibria(params)


def test_jumps_are_not_passed_over_in_silence():
    with pytest.warns(sd.SymdynWarning, match="jumps"):
        sd.Model.parse("N' = 1 - N; jump: N = N/2 every 1").equilibria()


def test_plain_symbols_keep_the_whole_condition_and_print_the_usual_case():
    t, beta, gamma, mu = sp.symbols("t beta gamma mu")
    well, ill = sp.Function("S")(t), sp.Function("I")(t)
    rates = sp.Matrix([mu - beta * well * ill - mu * well, (beta * well - gamma - mu) * ill])
    found = sd.Model([sp.Eq(x.diff(t), f) for x, f in zip((well, ill), rates, strict=True)])
    (endemic,) = [x for x in found.equilibria() if x.point["I"] != 0]
    assert repr(endemic).startswith("For positive parameters")
    assert repr(endemic).endswith("stable when beta > gamma + mu")
    slopes = rates.jacobian([well, ill]).subs({well: endemic.point["S"], ill: endemic.point["I"]})
    for values in itertools.product([-3, 0.7, 5], [-1.3, 1.1], [-0.4, 0.6]):
        given = dict(zip((beta, gamma, mu), values, strict=True))
        growth = np.linalg.eigvals(np.array(slopes.subs(given), dtype=float)).real.max()
        assert bool(endemic.stable_when.subs(given)) == (growth < 0)


def test_a_square_root_is_not_left_nested():
    chemostat = model_of("X' = X*(S/(1 + S^2) - a); S' = a*(b - S) - S*X/(1 + S^2)")
    for point in (x.point for x in chemostat.equilibria() if x.point["X"] != 0):
        assert sp.expand(point["X"] + point["S"]) == b  # the sum tends to the inflow


def test_a_bound_on_the_delay_prints_in_words():
    (rest,) = model_of("x' = -a*x - b*x(t - tau)").equilibria()
    assert repr(rest).endswith("tau < acos(-a/b)/sqrt(b^2 - a^2) (any tau unless a < b)")


def test_powers_of_one_symbol_cancel():
    power_law = model_of("N(t + 1) = a*N^b")  # ln N obeys a linear map with the ratio b
    assert power_law.equilibria()[-1].eigenvalues == [b]
    assert power_law.bifurcations("b") == []


def test_the_limit_at_zero_is_found_for_parameters_of_either_sign():
    found = model_of("N' = a*N*ln(K/N); real: a, K").equilibria()
    assert [str(only_state(x)) for x in found] == ["0", "K"]
