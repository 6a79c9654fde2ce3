"""Real roots of equations that have no formula, polished to many digits."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.printing import text
from symdyn.derive.stability.algebra import DIGITS, Point, rounded, zero_at

_DECADES = 15
_MAX_ROOTS = 25
_STARTS = 300


def search(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[Point]:
    """The roots that a search finds, with a warning that there may be others."""
    with np.errstate(all="ignore"):
        if len(unknowns) == 1:
            guesses, how = _scan(equations[0], unknowns[0]), f"a scan of sizes to 1e{_DECADES}"
        else:
            guesses, how = _shoot(equations, unknowns), f"a search from {_STARTS} starts"
    guesses.sort(key=lambda guess: float(np.abs(guess).sum()))
    polish = _polisher(equations, unknowns)
    roots: list[Point] = []
    for guess in guesses[: 4 * _MAX_ROOTS]:
        root = polish(guess)
        if root is not None and not any(_same(root, other) for other in roots):
            roots.append(root)
    shown = ", ".join(text(rounded(equation)) + " = 0" for equation in equations)
    is_cut = len(roots) > _MAX_ROOTS or len(guesses) > 4 * _MAX_ROOTS
    roots = roots[:_MAX_ROOTS]
    warn(
        f"No formula solves {shown if len(shown) < 120 else shown[:117] + '...'}. The roots come "
        f"from {how}, which may miss some"
        + (f"; only the {len(roots)} nearest 0 are kept." if is_cut else ".")
    )
    return roots


def _same(first: Point, second: Point) -> bool:
    return all(abs(first[x] - second[x]) <= abs(first[x]) / 10**12 for x in first)


def _compiled(unknowns: Sequence[sp.Symbol], expression: Any) -> Callable[..., Any]:
    return sp.lambdify(unknowns, sp.N(expression), ["scipy", "numpy"], dummify=True, cse=True)


def _scan(equation: sp.Expr, unknown: sp.Symbol) -> list[np.ndarray]:
    """Where the function changes sign, or turns: it may touch 0 there, or cross it twice."""
    sizes = np.logspace(-_DECADES, _DECADES, 400 * _DECADES + 1)
    grid = np.concatenate([-sizes[::-1], sizes])
    function = _compiled([unknown], equation)
    turns = _crossings(_compiled([unknown], equation.diff(unknown)), grid)
    touching = [x for x in turns if abs(function(x)) <= 1e-4 * abs(function(x * 1.001))]
    found = [0.0, *_crossings(function, np.union1d(grid, turns)), *touching]
    return [np.array([x]) for x in found]


def _crossings(function: Callable[..., Any], grid: np.ndarray) -> np.ndarray:
    def signs(x: np.ndarray) -> np.ndarray:
        return np.sign(np.real(function(x))) + 0 * x

    seen = signs(grid)
    grid, seen = grid[seen != 0], seen[seen != 0]
    places = np.flatnonzero(seen[:-1] * seen[1:] < 0)
    low, high = grid[places], grid[places + 1]
    for _ in range(50):
        middle = (low + high) / 2
        before = signs(middle) == seen[places]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return low


def _shoot(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[np.ndarray]:
    from scipy.optimize import root

    column = sp.Matrix(equations)
    function, slopes = _compiled(unknowns, column), _compiled(unknowns, column.jacobian(unknowns))
    random = np.random.default_rng(0)
    found = [np.zeros(len(unknowns))]
    for index in range(_STARTS):
        # States tend to share a scale, so draw one for all and a spread around it.
        spread = random.normal(0, 1 + index % 3, len(unknowns))
        start = np.exp(spread + random.normal(0, 2 * (index % 4)))
        if index % 5 == 0:
            start *= random.choice([-1, 1], len(unknowns))
        result = root(
            lambda x: function(*x).ravel(),
            start,
            jac=lambda x: slopes(*x),
            method="lm",
            options={"maxiter": 60},
        )
        scale = np.abs(slopes(*result.x)) @ np.maximum(np.abs(result.x), 1e-6)
        solved = np.all(np.isfinite(scale) & (np.abs(result.fun) <= 1e-6 * scale))
        if solved and not any(np.allclose(result.x, x, rtol=1e-5, atol=1e-12) for x in found):
            found.append(result.x)
    return found


def _polisher(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
) -> Callable[[np.ndarray], Point | None]:
    column = sp.Matrix(equations)
    function, slopes = (
        sp.lambdify(unknowns, matrix, "mpmath", dummify=True, cse=True)
        for matrix in (column, column.jacobian(unknowns))
    )

    def newton(guess: Any) -> Any:
        x = guess
        for _ in range(4 * DIGITS):  # at a double root each step gains only one bit
            residual = function(*x)
            if not mpmath.norm(residual):
                break
            step = mpmath.lu_solve(slopes(*x), residual)
            x = x - step
            if mpmath.norm(x - guess) > mpmath.norm(guess) / 100 + 1e-4:
                raise ArithmeticError("The guess was no root.")
            if mpmath.norm(step) <= mpmath.norm(x) / 10**DIGITS:
                break
        return x

    def polish(guess: np.ndarray) -> Point | None:
        with mpmath.workdps(3 * DIGITS):
            try:
                x = newton(mpmath.matrix(guess.tolist())) if guess.any() else guess.tolist()
                floor = max(1e-12, float(np.abs(guess).max())) * 1e-30
                digits = [sp.Float(v if abs(v) > floor else 0, DIGITS) for v in x]
            except (ArithmeticError, ValueError, TypeError):  # also a pole, or a complex value
                return None
        root = {x: sp.Rational(str(value)) for x, value in zip(unknowns, digits, strict=True)}
        return root if all(zero_at(equation, root) for equation in equations) else None

    return polish
