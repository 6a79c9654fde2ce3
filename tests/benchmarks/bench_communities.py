"""Lotka-Volterra communities: the time to declare one, and to find and judge its interior point.

Usage: python tests/benchmarks/bench_communities.py
"""

import time

import numpy as np
import sympy as sp
from sympy.core.cache import clear_cache

import symdyn as sd


def seconds(work, *args, **options):
    clear_cache()
    began = time.process_time()
    result = work(*args, **options)
    return time.process_time() - began, result


def equation(n):
    t = sp.Symbol("t")
    x = sp.Matrix([sp.Function(f"N_{i}")(t) for i in range(n)])
    A, r = sp.MatrixSymbol("A", n, n), sp.MatrixSymbol("r", n, 1)
    return sp.Eq(x.diff(t), sp.diag(*x) * (r - A * x))


def row(n):
    text = f"for i in 0..{n - 1}: x[i]' = x[i]*(r[i] - Sum(A[i, j]*x[j], (j, 0, {n - 1})))"
    declaring, model = seconds(sd.Model, equation(n))
    parsing = seconds(sd.Model.parse, text)[0]
    A = np.eye(n) + np.random.default_rng(0).normal(0, 0.3 / n**0.5, (n, n))
    sizes = np.linspace(1, 2, n)
    finding, (found,) = seconds(model.equilibria, {"A": A, "r": A @ sizes}, present="all")
    roots = np.array(found.eigenvalues, dtype=complex)
    gaps = np.abs(roots[:, None] - np.linalg.eigvals(-sizes[:, None] * A)).min(axis=0)
    error = max(gaps.max(), np.abs(np.array(list(found.point.values()), float) - sizes).max())
    terms = n * (n + 1)
    return (
        f"| {n} | {terms} | {declaring:.2f} | {1e6 * declaring / terms:.0f} | {parsing:.2f} | "
        f"{1e6 * parsing / terms:.0f} | {finding:.3f} | {finding / declaring:.2f} | {error:.0e} |"
    )


if __name__ == "__main__":
    row(5)  # loads the modules
    print(
        "| Species | Terms | SymPy, s | µs a term | Text, s | µs a term | Equilibrium, s "
        "| Over declaring | Gap to NumPy |\n" + "|---" * 9 + "|"
    )
    for size in (10, 20, 50, 100):
        print(row(size), flush=True)
