"""Random models against brute force, each written in random units, names and order."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

import symdyn as sd


def disguised(random, terms, is_map=False):
    """A model with this linear part about a point, and the factor by which its time is faster."""
    size = len(terms[0][1])
    speed = 1 if is_map else sp.Integer(10) ** int(random.integers(-9, 10))
    units = [sp.Integer(10) ** int(power) for power in random.integers(-9, 10, size)]
    names = random.choice(["u", "Prey", "z", "B", "w", "host", "Q", "m"], size, replace=False)
    lines = []
    for i in random.permutation(size):
        parts = [f"{units[i]}" if is_map else "0"]
        for delay, matrix in terms:
            lag = delay if isinstance(delay, str) else sp.Rational(str(delay)) / speed
            for j in np.flatnonzero(matrix[i]):
                slope = sp.Rational(str(matrix[i, j])) * speed * units[i] / units[j]
                state = f"{names[j]}(t - {lag})" if delay else names[j]
                parts.append(f"({slope})*({state} - {units[j]})")
        lines.append(names[i] + ("(t + 1) = " if is_map else "' = ") + " + ".join(parts))
    return sd.Model.parse("\n".join(lines)), float(speed)


def draw(random, size, spread=1.0, damping=0.0):
    matrix = random.normal(0, spread, (size, size)) - damping * np.eye(size)
    return matrix.round(4)


def unstable_roots(terms):
    """By the argument principle, from the phase of the determinant up the imaginary axis."""
    size = len(terms[0][1])
    top = 4 * size * sum(np.linalg.norm(matrix, 2) for _, matrix in terms)

    def determinant(frequencies):
        z = 1j * frequencies[:, None, None]
        return np.linalg.det(z * np.eye(size) - sum(m * np.exp(-z * d) for d, m in terms))

    grid = np.linspace(0, top, 2000 + int(3 * size * top * max(d for d, _ in terms)))
    for _ in range(30):
        values = determinant(grid)
        turns = np.angle(values[1:] / values[:-1])
        if not (coarse := np.abs(turns) > 1).any():
            break
        grid = np.union1d(grid, (grid[1:] + grid[:-1])[coarse] / 2)
    return round(size / 2 - turns.sum() / np.pi)


def word(is_stable):
    return "stable" if is_stable else "unstable"


@pytest.mark.parametrize("seed", range(8))
def test_flows(seed):
    random = np.random.default_rng(seed)
    matrix = draw(random, random.integers(2, 5), damping=1)
    model, speed = disguised(random, [(0, matrix)])
    (found,), expected = model.equilibria(), np.linalg.eigvals(matrix)
    assert found.stability == word(expected.real.max() < 0)
    roots = np.array(found.eigenvalues, dtype=complex) / speed
    assert np.poly(roots) == pytest.approx(np.poly(expected))


@pytest.mark.parametrize("seed", range(8))
def test_maps(seed):
    random = np.random.default_rng(seed)
    size, steps = random.integers(1, 4), int(random.integers(1, 4))
    now, past = draw(random, size, 0.5), draw(random, size, 0.4) * (seed % 2)
    (found,) = disguised(random, [(0, now), (steps, past)], is_map=True)[0].equilibria()
    history, growth = random.normal(size=(steps + 1, size)), []
    for _ in range(3000):
        history = np.vstack([now @ history[0] + past @ history[-1], history[:-1]])
        growth.append(np.log(norm := np.linalg.norm(history)))
        history /= norm
    assert found.stability == word(np.mean(growth[1000:]) < 0)


@pytest.mark.parametrize("seed", range(8))
def test_delayed_equations(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 4)
    delays = np.exp(random.normal(0, 1.3, 2)).round(3)
    terms = [(0, draw(random, size, damping=1.3)), *((d, draw(random, size, 0.6)) for d in delays)]
    (found,) = disguised(random, terms)[0].equilibria()
    assert found.stability == word(unstable_roots(terms) == 0)


@pytest.mark.parametrize("seed", range(8))
def test_critical_delays_and_later_switches(seed):
    random = np.random.default_rng(seed)
    while True:
        size = random.integers(2, 4)
        spin = draw(random, size, 1.5)
        fixed = [(0, (draw(random, size, 0.2, 0.4) + spin - spin.T).round(4))]
        fixed += [(0.7, draw(random, size, 0.2))] * (seed % 2)
        varied = draw(random, size, 0.6)
        if unstable_roots([*fixed, (0, varied)]) == 0:
            break
    model, speed = disguised(random, [*fixed, ("tau", varied)])
    switches = [float(x.value) * speed for x in model.bifurcations("tau")]
    first = float(model.critical_delay().value) * speed
    assert first == pytest.approx(min(switches, default=np.inf))
    ends = [0, *switches, 1.5 * max(switches, default=0) + 10]
    windows = list(enumerate(pairwise(ends)))
    for index, (low, high) in windows[:3] + windows[3:][-3:]:
        for share in (0.01, random.uniform(0.1, 0.9), 0.99):
            count = unstable_roots([*fixed, (low + share * (high - low), varied)])
            assert (count == 0) == (index % 2 == 0)
