"""Equilibria asked for with present= and near=, and the Jacobian at them."""

import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import fsolve
from scipy.special import lambertw

import symdyn as sd
from symdyn.derive import equilibria
from symdyn.derive.stability import elimination

t = sp.Symbol("t")
PREDATION = "N' = r*N*(1 - N/K) - a*N*P/(1 + a*h*N); P' = e*a*N*P/(1 + a*h*N) - d*P"


@cache
def community(n):
    x = sp.Matrix([sp.Function(f"N_{i}")(t) for i in range(n)])
    A, r = sp.MatrixSymbol("A", n, n), sp.MatrixSymbol("r", n, 1)
    return x.as_immutable(), sd.Model(sp.Eq(x.diff(t), sp.diag(*x) * (r - A * x)))


def interactions(n, spread=0.3):
    return np.eye(n) + np.random.default_rng(n).normal(0, spread / n**0.5, (n, n))


def numbers(found):
    return np.array(list(found.point.values()), dtype=float)


def assert_roots(found, matrix):
    gaps = np.array(found.eigenvalues, dtype=complex)[:, None] - np.linalg.eigvals(matrix)
    assert gaps.shape == matrix.shape
    assert max(np.abs(gaps).min(axis=0).max(), np.abs(gaps).min(axis=1).max()) < 1e-9


@pytest.mark.parametrize(
    ("n", "spread", "word"), [(3, 0.3, "stable"), (50, 0.3, "stable"), (50, 1.5, "unstable")]
)
def test_the_interior_of_a_community_agrees_with_numpy(n, spread, word):
    (x, model), A, sizes = community(n), interactions(n, spread), np.linspace(1, 2, n)
    (found,) = model.equilibria({"A": A, "r": A @ sizes}, present="all")
    assert np.array(found.point[x], dtype=float).ravel() == pytest.approx(sizes)
    assert_roots(found, -sizes[:, None] * A)
    assert found.stability == word
    assert np.array(model.jacobian(at=found), dtype=float) == pytest.approx(-sizes[:, None] * A)


def test_the_units_of_the_species_do_not_matter():
    A, units = interactions(14), 10.0 ** np.linspace(-9, 9, 14)
    params = {"A": 1e-7 * A / units, "r": 1e-7 * A.sum(axis=1)}
    x, model = community(14)
    for options in ({"present": "all"}, {"near": {x: 1.2 * units}}):
        (found,) = model.equilibria(params, **options)
        assert (numbers(found) / units, found.stability) == (pytest.approx(1), "stable")


def test_absent_species_count_in_stability():
    (x, model), A, r = community(14), interactions(14), np.ones(14)
    sizes = np.zeros(14)
    sizes[[1, 3]] = np.linalg.solve(A[np.ix_([1, 3], [1, 3])], r[:2])
    for options in ({"present": ["N_1", x[3]]}, {"near": {x: 1.1 * sizes}}):
        (found,) = model.equilibria({"A": A, "r": r}, **options)
        assert numbers(found) == pytest.approx(sizes, rel=1e-9, abs=0)
        assert_roots(found, np.diag(r - A @ sizes) - sizes[:, None] * A)
        assert found.stability == "unstable"


def test_negative_and_vanishing_species():
    model, A, sizes = community(14)[1], interactions(14), np.ones(14)
    sizes[2] = -1
    (found,) = model.equilibria({"A": A, "r": A @ sizes}, present="all")
    assert "not feasible, being negative in N_2" in found.note
    sizes[2] = 0
    assert model.equilibria({"A": A, "r": A @ sizes}, present="all") == []


@pytest.mark.parametrize("n", [5, 14])
def test_a_singular_matrix_is_said(n):
    model, A = community(n)[1], interactions(n)
    A[1] = A[0] / 3 + A[2] / 7
    with pytest.raises(sd.NoClosedForm, match=f"singular, of rank {n - 1}"):
        model.equilibria({"A": A, "r": A.sum(axis=1)}, present="all")
    with pytest.warns(sd.SymdynWarning, match="contradict"):
        assert model.equilibria({"A": A, "r": 1}, present="all") == []


def test_a_centre_is_not_called_stable_by_rounding():
    A = interactions(14) - interactions(14).T
    (found,) = community(14)[1].equilibria({"A": A, "r": A.sum(axis=1)}, present="all")
    assert found.stability == "neutral"


def test_a_crowd_is_not_enumerated(monkeypatch):
    monkeypatch.setattr(equilibria, "_CROWD_SECONDS", 0.2)
    with pytest.raises(sd.NoClosedForm, match=r"present=.*near="):
        community(14)[1].equilibria({"A": interactions(14), "r": 1})


def test_saturating_interactions():
    model = sd.Model.parse(
        "for i in 0..5: x[i]' = x[i]*(r[i] - x[i] - Sum(A[i, j]*x[j]/(1 + x[j]), (j, 0, 5)))"
    )
    A, r = np.abs(interactions(6)) / 3, np.linspace(1, 2, 6)
    sizes = fsolve(lambda x: r - x - A @ (x / (1 + x)), r)
    (found,) = model.equilibria({"A": A, "r": r}, near={"x": 1.5})
    assert numbers(found) == pytest.approx(sizes)
    assert_roots(found, -sizes[:, None] * (np.eye(6) + A / (1 + sizes) ** 2))
    with pytest.warns(sd.SymdynWarning, match="may miss some"):
        listed = model.equilibria({"A": A, "r": r}, present="x")
    assert any(np.allclose(numbers(x), sizes) for x in listed)


@pytest.mark.parametrize(
    ("growth", "load"), [("exp(r - {})", 0.7), ("(1 + r)/(1 + {})", 0.7), ("(1 + r - {})", 0.7)]
)
def test_communities_in_steps_need_no_search(growth, load):
    factor = growth.format("Sum(A[i, j]*x[j], (j, 0, 5))")
    model, A = sd.Model.parse(f"for i in 0..5: x[i](t + 1) = x[i]*{factor}"), abs(interactions(6))
    (found,) = model.equilibria({"A": A, "r": load}, present="all")
    sizes = np.linalg.solve(A, np.full(6, load))
    assert numbers(found) == pytest.approx(sizes)
    assert_roots(found, np.eye(6) - sizes[:, None] * A / (1 + load * ("/" in growth)))


def test_near_with_a_delay():
    (found,) = sd.Model.parse("N' = N*(1 - N(t - 2)/7)").equilibria(near={"N": 6})
    assert (float(found.point["N"]), found.stability) == (pytest.approx(7), "unstable")
    assert complex(found.eigenvalues[0]) == pytest.approx(lambertw(-2) / 2)


@pytest.mark.parametrize(
    ("rate", "start", "size", "word"),
    [
        ("N*(1 - N/100)", 1, 0, "unstable"),
        ("N*(1 - N/100)", 1e9, 100, "stable"),
        ("-N^3", 1, 0, "stable"),
        ("N*(1 - N) - 0.25", 1, 0.5, "semi-stable"),
        ("min(N, 1) - N/2", 3, 2, "stable"),
        ("N*log(5/N)", 3, 5, "stable"),
    ],
)
def test_near_in_one_state(rate, start, size, word):
    (found,) = sd.Model.parse(f"N' = {rate}").equilibria(near={"N": start})
    assert (float(found.point["N"]), found.stability) == (pytest.approx(size), word)


@pytest.mark.parametrize("rate", ["1 + N^2", "exp(-N)", "1/(N - 3)"])
def test_a_search_that_reaches_nothing_says_so(rate):
    with pytest.raises(sd.NoClosedForm, match="Start nearer"):
        sd.Model.parse(f"N' = {rate}").equilibria(near={"N": 1})


def test_bad_requests():
    model = sd.Model.parse(PREDATION)
    params = dict.fromkeys("rKahed", 1)
    with pytest.raises(sd.ModelError, match="'Q' is not a state"):
        model.equilibria(present=["Q"])
    with pytest.raises(sd.ModelError, match="no value is given for a"):
        model.equilibria(near={"N": 1, "P": 1})
    with pytest.raises(sd.ModelError, match="no value for P"):
        model.equilibria(params, near={"N": 1})


def test_present_and_the_jacobian_in_symbols():
    model = sd.Model.parse(PREDATION)
    r, K, a, h, e, d = (model.symbols[name] for name in "rKahed")
    (both,), (prey,) = (model.equilibria(present=x) for x in ("all", ["N"]))
    assert sp.simplify(both.point["N"] - d / (a * (e - d * h))) == 0
    assert model.equilibria(present=["P"]) == []
    eaten = a * K / (1 + a * h * K)
    expected = sp.Matrix([[-r, -eaten], [0, e * eaten - d]])
    for found in (
        model.jacobian(at=prey),
        model.jacobian(at={"N": "K", "P": 0}),
        model.jacobian().subs(prey.point.by_symbol),
    ):
        assert sp.simplify(found - expected).is_zero_matrix
    assert model.jacobian(at=both)[1, 1] == 0


def test_every_point_is_keyed_by_the_models_own_states():
    model = sd.models.get("hutchinson")
    N, K, r = (model.symbols[name] for name in "NKr")
    for found in (model.critical_delay(), model.bifurcations("tau")[0], model.equilibria()[1]):
        assert found.point.by_symbol == {N: K}
        assert model.jacobian("tau", at=found) == sp.Matrix([-r])


def test_a_leslie_matrix():
    model = sd.Model.parse(
        "x[0](t + 1) = Sum(f[j]*x[j], (j, 0, 3)); for i in 1..3: x[i](t + 1) = s[i - 1]*x[i - 1]"
    )
    (general,) = model.equilibria()
    for scale in (0.5, 1):
        params = {"f": scale * np.array([0.1, 1, 2, 1]), "s": [0.5, 0.6, 0.7]}
        matrix = np.diag(params["s"], -1)
        matrix[0] = params["f"]
        growth = np.abs(np.linalg.eigvals(matrix)).max()
        assert float(model.equilibria(params)[0].eigenvalues[0]) == pytest.approx(growth)
        values = {model.symbols[f"{x}[{i}]"]: v for x in "fs" for i, v in enumerate(params[x])}
        assert bool(general.stable_when.subs(values)) == (growth < 1)


@pytest.mark.parametrize(
    "text",
    [
        "{x}' = {a}*{x}*(1 - {x}/{b})*({x}/{c} - 1) - {x}^2*({x} - {c})",
        "{x}' = {a}*{x}*(1 - {x}/{b})*({x}/{c} - 1)",
        "{x}' = {x}*({a} - {x} - {b}*{y}); {y}' = {y}*(1 - {y} - {c}*{x})",
    ],
)
def test_the_order_does_not_depend_on_names(text):
    def points(names):
        model = sd.Model.parse(text.format(**dict(zip("xyabc", names, strict=True))))
        values = {model.symbols[x]: v for x, v in zip(names[2:], (2, 3, 7), strict=True)}
        return [[float(x.subs(values)) for x in e.point.values()] for e in model.equilibria()]

    first = np.array(points("NPrKA"))
    for names in ("PNAKr", "zymcb", "uvKqT"):
        assert np.array(points(names)) == pytest.approx(first)


def test_lists_of_results_are_typeset_and_still_lists():
    model = sd.models.get("logistic_map")
    for found in (model.equilibria(), model.bifurcations("r"), sd.models.get("sir").invariants()):
        assert isinstance(found, list)
        assert (repr(found), str(found)) == (repr(list(found)),) * 2
        assert found == list(found) == pickle.loads(pickle.dumps(found))
        assert found.latex().count("&") >= len(found) > 0
        assert found.latex() in found._repr_latex_()


def test_a_matrix_of_symbols_gets_cramers_formulas(monkeypatch):
    monkeypatch.setattr(elimination, "_BASIS_SECONDS", 0)
    monkeypatch.setattr(equilibria, "_SECONDS_EACH", 0)
    model, A = community(4)[1], interactions(4)
    (found,) = model.equilibria({"r": 1}, present="all")
    values = {model.symbols[f"A[{i}, {j}]"]: x for (i, j), x in np.ndenumerate(A)}
    sizes = [float(x.xreplace(values)) for x in found.point.values()]
    assert sizes == pytest.approx(np.linalg.solve(A, np.ones(4)))


def test_totals_that_come_to_rest_are_not_refused():
    (only,) = sd.Model.parse("N' = -3*N - Integral((t - s)*N(s), (s, 0, t))").equilibria()
    roots = np.sort_complex(np.array(only.eigenvalues, dtype=complex))
    assert roots == pytest.approx(np.sort_complex(np.roots([1, 3, 0, 1])))
    steered = sd.Model.parse("N' = N*(r - N - c*Integral(N - K, (t, 0, t)))")
    (held,) = steered.equilibria({"r": 1, "c": 2, "K": 3}, present="all")
    roots = np.sort_complex(np.array(held.eigenvalues, dtype=complex))
    assert held.point["N"] == 3 and roots == pytest.approx(np.sort_complex(np.roots([1, 3, 6])))
