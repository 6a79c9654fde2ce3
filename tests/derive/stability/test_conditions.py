import numpy as np
import pytest
import sympy as sp

from symdyn.derive.stability.conditions import all_positive
from symdyn.derive.stability.judgement.criteria import hurwitz_conditions, on_half_plane

a, b, c = sp.symbols("a b c", positive=True)
h = sp.Symbol("h", real=True)


@pytest.mark.parametrize(
    ("expressions", "expected"),
    [
        ([a * (b + c) / c], sp.true),
        ([a - 1, b - 1, 1 - a * b], sp.false),
        ([a - 1, b - 1, a * b - 1], (a > 1) & (b > 1)),
        ([a**2 - 2 * a - 3, 5 + 2 * a - a**2], (a > 3) & (a < 1 + sp.sqrt(6))),
        ([sp.log(a / b)], a > b),
        ([a - sp.sqrt(a**2 + b)], sp.false),
        ([h * (1 - h)], (h > 0) & (h < 1)),
    ],
)
def test_reductions(expressions, expected):
    assert all_positive(expressions) == expected


@pytest.mark.parametrize("seed", range(8))
def test_reducing_never_changes_where_a_condition_holds(seed):
    random = np.random.default_rng(seed)
    pool = [a - 1, b - 1, a * b - 1, a - b, a + b - c, h, h - a, c * h + 1, a * c - b - 2, a + c]
    products = [
        int(random.choice([-1, 1])) * sp.Mul(*random.choice(pool, random.integers(1, 3)))
        for _ in range(3)
    ]
    samples = np.exp(random.normal(0, 1.5, (4, 2000)))
    samples[3] *= random.choice([-1, 1], 2000)
    expected = np.all([sp.lambdify([a, b, c, h], x)(*samples) > 0 for x in products], axis=0)
    reduced = sp.lambdify([a, b, c, h], all_positive(products), "math")
    assert [bool(reduced(*point)) for point in samples.T] == list(expected)


@pytest.mark.parametrize("is_map", [False, True])
def test_the_criterion_agrees_with_the_roots(is_map):
    random = np.random.default_rng(0)
    for degree in [1, 2, 3, 4, 5] * 6:
        matrix = random.normal(0, 0.5, (degree, degree)) - (not is_map) * 0.6 * np.eye(degree)
        roots = np.linalg.eigvals(matrix)
        terms = on_half_plane([sp.Rational(f"{x:.8f}") for x in np.poly(roots)], is_map)
        stable = (np.abs(roots) < 1 if is_map else roots.real < 0).all()
        assert all(x > 0 for x in hurwitz_conditions(terms)) == stable
