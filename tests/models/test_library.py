import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import symdyn as sd


@pytest.mark.parametrize("name", sd.models.names())
def test_every_entry_is_cited_and_explains_its_symbols(name):
    model, entry = sd.models.get(name), sd.models.describe(name)
    assert model == sd.Model.parse(entry.text)
    assert pickle.loads(pickle.dumps(model)).citation == entry.citation != ""
    assert all(model.meanings[symbol] for symbol in (*model.states, *model.parameters))
    assert all(symbol in repr(model) for symbol in entry.meanings)
    assert entry.citation in repr(entry)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(sd.ModelError, match="Did you mean 'logistic'"):
        sd.models.get("logistc")


def test_listing_needs_no_sympy():
    code = (
        "import sys, symdyn as sd; [repr(sd.models.describe(n)) for n in sd.models.names()];"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_abstract_capacity_gives_the_singly_peaked_model():
    x, b = sp.symbols("x b", positive=True)
    concrete = sd.models.get("singly_peaked_abstract").subs({"f": sp.Lambda(x, b * x)})
    assert concrete == sd.models.get("singly_peaked")


def _baranyi(t):
    adjusted = t + np.log((np.exp(-0.7 * t) + 0.05) / 1.05) / 0.7
    return 90 / (1 + 44 * np.exp(-0.7 * adjusted))


@pytest.mark.parametrize(
    ("name", "params", "formula"),
    [
        ("gompertz", {"alpha": 0.7, "K": 90}, lambda t: 90 * (2 / 90) ** np.exp(-0.7 * t)),
        (
            "richards",
            {"r": 0.7, "K": 90, "nu": 2},
            lambda t: 90 / np.sqrt(1 + (45**2 - 1) * np.exp(-1.4 * t)),
        ),
        (
            "von_bertalanffy",
            {"a": 3, "b": 0.6},
            lambda t: (5 - (5 - 2 ** (1 / 3)) * np.exp(-0.2 * t)) ** 3,
        ),
        ("baranyi", {"mu_max": 0.7, "K": 90, "q0": 0.05}, _baranyi),
        ("beverton_holt", {"R": 1.7, "K": 90}, lambda t: 90 / (1 + 44 * 1.7**-t)),
    ],
)
def test_entries_follow_their_published_curves(name, params, formula):
    times = np.arange(12.0)
    run = sd.models.get(name).simulate(times, {**params, "N0": 2})
    assert run["N"] == pytest.approx(formula(times), rel=1e-5)


def test_the_community_follows_its_matrix_equation():
    r, start = np.array([1.0, -0.3, 0.6]), [0.5, 0.2, 0.9]
    A = np.array([[-1.0, -0.8, -0.1], [0.7, -0.1, 0.2], [-0.3, -0.5, -0.9]])
    times = np.linspace(0, 12, 7)
    expected = solve_ivp(lambda t, N: N * (r + A @ N), (0, 12), start, t_eval=times, rtol=1e-10).y
    model = sd.models.get("generalised_lotka_volterra")
    run = model.simulate(times, {"r": r, "A": A, "N0": start})
    assert run["N"] == pytest.approx(expected, rel=1e-4)
    assert model.meanings["A"] == model.meanings["A[0, 1]"]


def test_the_age_classes_follow_powers_of_the_leslie_matrix():
    matrix, start = np.array([[0.1, 1.5, 1], [0.6, 0, 0], [0, 0.4, 0]]), [100, 20, 5]
    params = {"F": matrix[0], "P": [0.6, 0.4], "N0": start}
    expected = [np.linalg.matrix_power(matrix, n) @ start for n in range(9)]
    assert (
        pytest.approx(np.array(expected))
        == sd.models.get("leslie").simulate(range(9), params)["N"].T
    )


def test_the_gamma_delay_agrees_with_direct_quadrature():
    r, a, K, first, step = 0.9, 1.5, 10, 2, 0.002
    times = np.arange(4001) * step
    kernel, N = a**2 * times * np.exp(-a * times), np.full(len(times), float(first))
    rates = [r * (1 - first / K)] * 2
    for n in range(1, len(times)):  # Adams and Bashforth's two steps, in log N
        N[n] = N[n - 1] * np.exp(step * (1.5 * rates[-1] - 0.5 * rates[-2]))
        felt = first + step * kernel[: n + 1] @ (N[n::-1] - first)
        rates.append(r * (1 - felt / K))
    model = sd.models.get("logistic_gamma_delay")
    run = model.simulate(times[::500], {"r": r, "a": a, "K": K, "N0": first})
    assert run["N"] == pytest.approx(N[::500], rel=1e-4)


def test_the_toxin_as_an_integral_is_the_scaled_pair_of_equations():
    a, b, c, times = 2.0, 0.1, 0.05, np.linspace(0, 6, 7)
    kappa = c / (a * b)
    scaled = solve_ivp(
        lambda t, x: [x[0] * (1 - x[0] - x[1]) / kappa, x[0]],
        (0, 4),
        [3 * b / a, 0],
        t_eval=times * c / b,
        rtol=1e-10,
        atol=1e-12,
    )
    model = sd.models.get("accumulated_toxin_integral")
    run = model.simulate(times, {"a": a, "b": b, "c": c, "N0": 3})
    assert run["N"] == pytest.approx(a / b * scaled.y[0], rel=1e-5)
