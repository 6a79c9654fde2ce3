"""Fits, with no start values, of models with stiffness, switches, jumps, drivers and odd delays."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symdyn as sd

pytestmark = pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
TIMES = np.linspace(0, 10, 41)


def assert_recovers(model, truth, times, columns, **options):
    rng = np.random.default_rng(0)
    noisy = {name: x * rng.lognormal(0, 0.01, len(times)) for name, x in columns.items()}
    fit = model.fit({"t": times, **noisy}, **options)
    for name, value in truth.items():
        assert abs(fit.values[name] - value) < 4 * fit.stderr[name] < 0.5 * value


def test_robertsons_stiff_kinetics():
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    times = np.logspace(-3, 4, 22)
    path = solve_ivp(rates, (0, 1e4), [1, 0, 0], "LSODA", times, rtol=1e-8, atol=1e-16).y
    model = sd.Model.parse(
        "A' = -a*A + b*B*C; B' = a*A - b*B*C - c*B^2; C' = c*B^2; A(0) = 1; B(0) = 0; C(0) = 0"
    )
    columns = dict(zip("ABC", path, strict=True))
    assert_recovers(model, {"a": 0.04, "b": 1e4, "c": 3e7}, times, columns, noise="lognormal")


def test_a_break_point():
    model = sd.Model.parse("N' = Piecewise((r*N, t < turn), (-d*N, True))")
    sizes = 5 * np.exp(0.4 * np.minimum(TIMES, 6.1) - 0.7 * np.maximum(TIMES - 6.1, 0))
    assert_recovers(model, {"r": 0.4, "d": 0.7, "turn": 6.1, "N0": 5}, TIMES, {"N": sizes})


def test_a_threshold_of_the_state():
    model = sd.Model.parse("N' = Piecewise((r*N, N < L), (c, True)); N(0) = 1")
    turn = np.log(20) / 0.6
    sizes = np.where(turn > TIMES, np.exp(0.6 * TIMES), 20 + 2 * (TIMES - turn))
    assert_recovers(model, {"r": 0.6, "L": 20, "c": 2}, TIMES, {"N": sizes})


def test_a_cull_under_a_measured_driver():
    model = sd.Model.parse(
        "N' = r*T*N; jump: N = kept*N every 3 from 2.1", drivers={"T": sd.Driver([0, 10], [1, 3])}
    )
    sizes = 50 * np.exp(0.1 * (TIMES + TIMES**2 / 10)) * 0.6 ** np.ceil((TIMES - 2.1) / 3)
    assert_recovers(model, {"r": 0.1, "kept": 0.6, "N0": 50}, TIMES, {"N": sizes})


def test_a_delay_that_grows_with_time():
    times = TIMES[:9]
    terms = [
        (0.8 * times) ** n * 2 ** (-n * (n - 1) / 2) / np.prod(range(1, n + 1)) for n in range(9)
    ]
    model = sd.Model.parse("x' = a*x(t/2); x(0) = 1")
    assert_recovers(model, {"a": 0.8}, times, {"x": sum(terms)}, starts=2)


def _chain(count):
    links = [
        f"x{i}' = k{(i - 1) // 5}*x{i - 1} - k{i // 5}*x{i}; x{i}(0) = 0" for i in range(1, count)
    ]
    return sd.Model.parse("\n".join(["x0' = -k0*x0; x0(0) = 100", *links]))


def _chain_by_matrix(rates, times):
    speeds = np.repeat(rates, 5)
    matrix = np.diag(-speeds) + np.diag(speeds[:-1], -1)
    return np.array([100 * expm(matrix * time)[:, 0] for time in times])


def test_a_long_chain_needs_no_start():
    rates, times = np.array([1.2, 0.9, 0.6, 1.4, 1.6, 1.1, 0.7, 1.3]), np.linspace(0, 50, 26)
    sizes = _chain_by_matrix(rates, times) + np.random.default_rng(0).normal(0, 0.1, (26, 40))
    fit = _chain(40).fit({"t": times, **{f"x{i}": sizes[:, i] for i in range(4, 40, 5)}})
    assert list(fit.values.values()) == pytest.approx(rates, rel=0.03)


def test_stiffness_that_lingers_only_in_the_sensitivities():
    run = _chain(10).simulate([40], {"k0": 1e5, "k1": 0.2}, sensitivities=True)
    low, high = (_chain_by_matrix([1e5, k], [40])[0, 9] for k in (0.1999, 0.2001))
    assert run.sensitivity("x9", "k1") == pytest.approx([(high - low) / 2e-4], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_period_of_a_cull_needs_no_start(seed):
    model = sd.Model.parse("N' = r*N*(1 - N/K); jump: N = f*N every T")
    truth, times = {"r": 0.5, "K": 200, "f": 0.4, "T": 7.3, "N0": 10}, np.arange(45.0)
    sizes = model.simulate(times, truth)["N"] + np.random.default_rng(seed).normal(0, 5, 45)
    data = {"t": times, "N": sizes}
    assert model.fit(data).loglik > model.fit(data, start=truth, starts=1).loglik - 0.1


def test_a_phase_is_given_within_a_turn():
    x = np.linspace(0, 12, 40)
    data = {"x": x, "y": 2 * np.sin(1.3 * x - 1) + 0.05 * (-1) ** np.arange(40)}
    fit = sd.Model.parse("y(x) = a*sin(w*x + p); real: p").fit(data)
    assert fit.values["p"] == pytest.approx(-1, abs=0.02)


def test_a_quantity_too_sparse_to_show_its_noise():
    times = np.arange(8.0)
    data = {"t": times, "A": 9 * np.exp(-times / 2) + 0.1 * (-1) ** times, "B": [np.nan] * 7 + [2]}
    with pytest.raises(sd.DataError, match="every point of B"):
        sd.Model.parse("A' = -a*A; B' = a*A - b*B; B(0) = 0").fit(data)
