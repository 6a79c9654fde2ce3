"""Matrices, indices, loops and sums, against the same models worked by NumPy and SciPy."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symdyn as sd

t, j = sp.Symbol("t"), sp.Symbol("j", integer=True)
N = sp.Function("N")
x = sp.ImmutableMatrix([sp.Function(f"N_{i}")(t) for i in range(3)])
A, r = sp.MatrixSymbol("A", 3, 3), sp.MatrixSymbol("r", 3, 1)
k = sp.IndexedBase("k", positive=True)
STRENGTHS = np.array([[1.0, 0.3, -0.2], [0.1, 0.8, 0.4], [0.5, 0.0, 1.2]])
RATES, TIMES = np.array([1.0, 0.7, 0.9]), np.array([0.5, 2.0, 6.0])
WEB = sd.Model(sp.Eq(x.diff(t), sp.diag(*x) * (r - A * x)), initial={x: [0.1, 0.2, 0.3]})
WEB_IN_TEXT = """
    n = 3
    for i in 0..n - 1: x[i]' = x[i]*(r[i] - Sum(A[i, j]*x[j], (j, 0, n - 1)))
    for i in 0..2: x[i](0) = (i + 1)/10
    real: A, r
"""


def integrated(rate, start):
    return solve_ivp(rate, (0, 6), start, t_eval=TIMES, rtol=1e-11, atol=1e-13).y


def test_a_community_as_one_matrix_equation():
    expected = integrated(lambda _, n: n * (RATES - STRENGTHS @ n), [0.1, 0.2, 0.3])
    values = {A: STRENGTHS, r: RATES}
    assert WEB.simulate(TIMES, values)[sp.Matrix(x)] == pytest.approx(expected, rel=1e-6)
    by_name = {"A": sp.Matrix(STRENGTHS), "r": RATES[:, None]}
    assert WEB.simulate(TIMES, by_name)[x[1]] == pytest.approx(expected[1], rel=1e-6)
    run = sd.Model.parse(WEB_IN_TEXT).simulate(TIMES, values)
    assert run["x"] == pytest.approx(expected, rel=1e-6)
    assert run["Sum(x[i], (i, 0, 2))"] == pytest.approx(expected.sum(0), rel=1e-6)
    assert len(WEB.parameters) == 12 and WEB.symbols["A[0,1]"] == sp.Symbol("A[0, 1]", real=True)


def test_entries_are_keys_too_and_the_last_word_holds():
    values = {A: 0, A[0, 0]: 1, "r": 0, "r[0]": 1}
    run = WEB.simulate([2], values, sensitivities=True)
    assert run[x].ravel() == pytest.approx([1 / (1 + 9 * np.exp(-2)), 0.2, 0.3])
    assert run.sensitivity(x[1], r[1, 0]) == pytest.approx([0.4])
    assert run[(A * x)[0, 0]] == pytest.approx(run[x[0]])


@pytest.mark.parametrize(
    ("formula", "by_numpy"),
    [
        (A.T * x, lambda a: a.T),
        (A**2 * x - 2 * x, lambda a: a @ a - 2 * np.eye(3)),
        (-A.inv() * x, lambda a: -np.linalg.inv(a)),
        (sp.HadamardProduct(A, A.T) * x, lambda a: a * a.T),
        (A.applyfunc(sp.sin) * x, np.sin),
        (sp.Trace(A) * (A - sp.Identity(3)) * x / 9, lambda a: a.trace() * (a - np.eye(3)) / 9),
        (sp.DiagonalMatrix(A) * x, lambda a: np.diag(a.diagonal())),
        (sp.DiagMatrix(A[:, 0]) * x, lambda a: np.diag(a[:, 0])),
    ],
)
def test_matrix_algebra(formula, by_numpy):
    model = sd.Model(sp.Eq(sp.Derivative(x, t), formula, evaluate=False), {x: [1, 2, 3]})
    run = model.simulate([0.5], {"A": STRENGTHS})
    assert run[x].ravel() == pytest.approx(expm(by_numpy(STRENGTHS) / 2) @ [1, 2, 3], rel=1e-6)


def test_matrices_in_maps_delays_curves_histories_and_jumps():
    step = sd.Model(sp.Eq(x.subs(t, t + 1), A * x), {x: r})
    expected = np.linalg.matrix_power(STRENGTHS, 4) @ RATES
    assert step.simulate([4], {A: STRENGTHS, r: RATES})[x].ravel() == pytest.approx(expected)
    lagged = sd.Model(
        sp.Eq(x.diff(t), A * x.subs(t, t - 1)), {x: 0}, {x: r}, jumps=[sd.Jump({x: 2 * x}, at=0.5)]
    )
    run = lagged.simulate([1], {A: STRENGTHS, r: RATES})
    assert run[x].ravel() == pytest.approx(1.5 * STRENGTHS @ RATES)
    curves = sd.Model(sp.Eq(x, r * t)).simulate([2], {r: RATES})
    assert curves[x].ravel() == pytest.approx(2 * RATES)


def test_a_chain_of_stages():
    stages = sd.Model.parse(
        "x[0]' = b*x[9] - k[0]*x[0]\nfor i in 1..9: dx[i]/dt = k[i - 1]*x[i - 1] - k[i]*x[i]"
    )
    rates, start = np.linspace(1, 2, 10), np.arange(10.0)
    matrix = np.diag(-rates) + np.diag(rates[:-1], -1) + 3 * np.eye(10, k=9)
    run = stages.simulate([2], {"k": rates, "b": 3, "x0": start})
    assert run["x"].ravel() == pytest.approx(expm(2 * matrix) @ start, rel=1e-6)
    assert stages.initial["x[3]"].name == "x0[3]" and stages.initial["x"].shape == (10, 1)


def test_sums_and_products_are_as_written_out():
    q = sp.Symbol("q", positive=True)
    for series in (sp.Sum(q**j * N(t) ** j, (j, 1, 3)), sp.Product(1 - N(t) / j, (j, 1, 3))):
        assert sd.Model(sp.Eq(N(t).diff(t), series)) == sd.Model(sp.Eq(N(t).diff(t), series.doit()))
    polynomial = sd.Model(sp.Eq(N(t), sp.Sum(k[j] * t**j, (j, 1, 2))))
    assert polynomial == sd.Model.parse("N(t) = Sum(k[j]*t^j, (j, 1, 2))")
    assert polynomial.simulate([2], {k: [3, 5]})[N] == [26]
    triangle = sd.Model.parse("y(x) = Sum(i*j*x, (j, 1, i), (i, 1, 3)) + Product(x, (i, 1, 0))")
    assert triangle.simulate([1])["y"] == [26]
    entries = sp.Sum(A[0, j] * x[j, 0], (j, 0, 2))
    model = sd.Model([sp.Eq(state.diff(t), entries) for state in x], {x: 1})
    assert model.simulate([1], {A: STRENGTHS})[x[0]] == pytest.approx(np.exp(1.1), rel=1e-6)


@pytest.mark.filterwarnings("ignore:Hopf points were looked for")
def test_a_sum_of_lags_has_its_hopf_point():
    rate = sp.Symbol("r", positive=True) * N(t) * (1 - sp.Sum(N(t - j), (j, 1, 3)) / 3)
    values = [x.value for x in sd.Model(sp.Eq(N(t).diff(t), rate)).bifurcations("r")]
    # The frequency is pi/4, at which the three cosines cancel.
    assert float(min(x for x in values if x > 0)) == pytest.approx(0.75 * np.pi / (1 + 2**0.5))


def test_results_go_back_into_the_users_own_entries():
    values = WEB._system.by_parameter(range(12))
    assert values[A].tolist() == np.arange(9).reshape(3, 3).tolist()
    assert (A[0, 1] * r[2, 0]).subs(values.by_symbol) == 11.0
    assert WEB.jacobian()[0, 1].subs(values.by_symbol) == -1.0 * x[0]


@pytest.mark.parametrize("model", [WEB, sd.Model.parse(WEB_IN_TEXT)], ids=["SymPy", "text"])
def test_an_array_model_prints_pickles_and_takes_values(model):
    assert sd.Model.parse(str(model)) == model == pickle.loads(pickle.dumps(model))
    assert [p.name[0] for p in model.subs({"A": STRENGTHS}).parameters] == ["r"] * 3


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda: sp.Eq(x.diff(t), x[:2, :]), "shapes do not match"),
        (lambda: sp.Eq(x.diff(t), A, evaluate=False), r"Equation 1.*\(3, 1\) and \(3, 3\)"),
        (lambda: sp.Eq(N(t).diff(t), sp.Sum(A[0, j], (j, 0, 3))), r"A\[0, 3\] is out of range"),
        (lambda: sp.Eq(N(t).diff(t), sp.Sum(x[j - 1, 0], (j, 0, 2))), "out of range"),
        (lambda: sp.Eq(N(t).diff(t), sp.IndexedBase("p", 2)[2]), r"p\[2\] is out of range"),
        (lambda: sp.Eq(N(t), sp.Sum(sp.Array([1, 2])[j - 1] * t, (j, 0, 1))), "out of range"),
        (lambda: sp.Eq(N(t).diff(t), k[j]), r"k\[j\] needs whole numbers"),
        (lambda: sp.Eq(N(t).diff(t), sp.Sum(N(t) ** j, (j, 0, 10**9))), "limit"),
        (lambda: sp.Eq(N(t).diff(t), sp.Sum(N(t) ** j, (j, 0, sp.oo))), "from 0 to oo"),
        (lambda: sp.Eq(N(t).diff(t), sp.Trace(sp.MatrixSymbol("B", 10**5, 10**5))), "limit"),
        (lambda: sp.Eq(N(t).diff(t), k[0] + sp.Symbol("k")), "both an array and a plain name"),
    ],
)
def test_bad_arrays_in_sympy(declare, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model(declare())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("for i in 0..2: x[i]' = x[i + 1]", r"Line 1.*x\[3\] is out of range"),
        ("y' = 1\nfor i in 0..2: x[i]' = k[i - 1]", r"Line 2.*k\[-1\] is out of range"),
        ("for i in 0..1000000000: x[i]' = 1", "limit"),
        ("for i in 0..9999: for j in 0..9999: x[i, j]' = 1", "limit"),
        ("N' = Sum(Sum(N, (i, 0, 9999)), (j, 0, 9999))", "limit"),
        ("N' = Sum(N, (i, 0, n))", "whole numbers, not n"),
        ("N' = k[1/2]", "must be whole"),
        ("for i in 3..0: x[i]' = 1", "backwards"),
        ("for i in range(3): x[i]' = 1", "for i in 1..9"),
        ("for i in 0..2: x[i]' = -x", "needs an index"),
    ],
)
def test_bad_arrays_in_text(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


def test_values_of_the_wrong_shape():
    with pytest.raises(sd.ModelError, match=r"'A' has the shape \(3, 3\).*\(2, 2\)"):
        WEB.simulate([1], {A: np.eye(2), r: RATES})
    with pytest.raises(sd.ModelError, match=r"initial value of.*shape \(3,\).*\(2,\)"):
        sd.Model(sp.Eq(x.diff(t), -x), {x: [1, 2]})


def test_a_loop_goes_on_over_what_uses_its_index_and_its_jumps_are_at_once():
    model = sd.Model.parse(
        "for i in 0..1: x[i]' = 0; x[i](0) = i + 1; y = Sum(x[i], (i, 0, 1)); "
        "jump: x[i] = x[1 - i] at 2"
    )
    run = model.simulate([1, 3])
    assert run["x"].tolist() == [[1, 2], [2, 1]] and run["y"].tolist() == [3, 3]


def test_an_inverse_and_a_determinant_of_four_rows():
    matrix, z = sp.MatrixSymbol("C", 4, 4), sp.ImmutableMatrix([*x, N(t)])
    values = np.eye(4) + np.random.default_rng(0).random((4, 4)) / 3
    model = sd.Model(sp.Eq(z, matrix**-2 * sp.ones(4, 1) * sp.Determinant(matrix) * t))
    expected = np.linalg.matrix_power(values, -2).sum(1) * np.linalg.det(values)
    assert model.simulate([1], {matrix: values})[z].ravel() == pytest.approx(expected)
