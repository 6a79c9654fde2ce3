"""Random models with a pulse, a switch, a jump and a delay, written in different ways."""

import numpy as np
import pytest

import symdyn as sd

pytestmark = pytest.mark.filterwarnings("error::symdyn.SymdynWarning")
TIMES = np.array([0.9, 3.3, 7.7, 12])
PULSES = ["exp(-S^2)", "1/(1 + S^2)", "S^2*exp(-S^2)", "tanh(S + 1) - tanh(S - 1)"]


def simulated(seed, engine, names="uvw", order=(0, 1, 2), size=1.0, base=0.0, clock=1.0):
    """Each state is written as base + size*state, and time as clock*time. Both are undone."""
    rng = np.random.default_rng(seed)
    a, b, c, level, when, delay = (round(x, 3) for x in rng.uniform(0.4, 1.6, 6))
    u, v, w = (f"(({name} - base)/size)" for name in names)
    earlier = f"(({names[1]}(t - {delay}*clock) - base)/size)" if seed % 2 else v
    pulse = rng.choice(PULSES).replace("S", f"(({u} - 1.5)*{10 ** rng.integers(2, 4)})")
    rates = [
        f"{a}*(3 - {u})/5",
        f"100*({pulse}) + 0.3 - {b}*{v}/3",
        f"Piecewise(({c}, {v} > {level}), (0.2, True)) + 1/(1 + {earlier}^2) - {w}/2",
    ]
    lines = [
        f"{names[i]}' = size/clock*({rates[i]}); {names[i]}(0) = base + size/{i + 1}" for i in order
    ]
    lines += [f"jump: {names[2]} = {names[2]} + size every {3 * when:.3f}*clock"]
    model = sd.Model.parse("\n".join([*lines, f"real: base, {', '.join(names)}"]))
    run = model.simulate(TIMES * clock, {"size": size, "base": base, "clock": clock}, engine)
    return (np.array([run[name] for name in names]) - base) / size


@pytest.mark.parametrize("seed", range(6))
def test_units_baseline_names_and_order_change_nothing(seed):
    expected, rng = simulated(seed, "kernel"), np.random.default_rng(seed)
    size, clock = 10.0 ** rng.uniform(-9, 9, 2)
    for change in (
        {"size": size, "clock": clock},
        {"base": rng.choice([-3, 5])},
        {"names": ("Z", "beta", "A"), "order": (2, 0, 1)},
    ):
        assert simulated(seed, "kernel", **change) == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize("seed", range(4))
def test_scipy_agrees_with_the_kernel_in_other_units(seed):
    found = simulated(seed, "scipy", size=1e6, clock=1e-3)
    assert found == pytest.approx(simulated(seed, "kernel"), rel=2e-6)


def test_every_engine_agrees(engine):
    assert simulated(7, engine) == pytest.approx(simulated(7, "kernel", base=1), rel=2e-6)
