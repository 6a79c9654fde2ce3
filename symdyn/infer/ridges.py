"""What the data determine when they do not determine every parameter."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdyn.engines.contract import Array
from symdyn.infer.estimate import Estimate

Row = list[sp.Rational]
Writer = Callable[[list[str], Row], str]

_FLAT = 1e-2  # information per step of size one, below which a direction is open


class Ridge(NamedTuple):
    """`combinations` of the `lost` parameters are determined. They are written as model text."""

    lost: list[int]
    combinations: list[str]
    involved: list[int]
    is_structural: bool


def find_ridge(fit: Estimate) -> Ridge:
    lost = np.flatnonzero(np.isinf(fit.curvature.parameter_errors())).tolist()
    is_structural = fit.rank < len(fit.theta)
    acting = [index for index in lost if fit.curvature.has_effect[index]]
    with np.errstate(all="ignore"):
        rows, write = _combinations(fit, acting) if len(acting) > 1 else ([], _product)
    rows = [row for row in rows if np.count_nonzero(row) > 1]
    rows.sort(key=lambda row: [x == 0 for x in row])
    names = [fit.problem.unknowns.names[index] for index in acting]
    involved = [index for place, index in enumerate(acting) if any(row[place] for row in rows)]
    return Ridge(lost, [write(names, row) for row in rows], involved, is_structural)


def _product(names: list[str], powers: Row) -> str:
    factors = {
        f"{name}^{abs(k)}".removesuffix("^1"): k for name, k in zip(names, powers, strict=True)
    }
    above = "*".join(factor for factor, k in factors.items() if k > 0)
    return "/".join([above, *(factor for factor, k in factors.items() if k < 0)])


def _sum(names: list[str], weights: Row) -> str:
    terms = {
        f"{abs(k)}*{name}".removeprefix("1*"): k for name, k in zip(names, weights, strict=True)
    }
    added = " + ".join(term for term, k in terms.items() if k > 0)
    return " - ".join([added, *(term for term, k in terms.items() if k < 0)])


def _combinations(fit: Estimate, acting: list[int]) -> tuple[list[Row], Writer]:
    """Products or sums that stay constant along the flat directions, confirmed by a long step."""
    problem, theta = fit.problem, fit.theta
    units = problem.units(theta)
    _, singular, directions = np.linalg.svd(fit.information * units, full_matrices=False)
    is_flat = singular < max(_FLAT, 1e-8 * singular[0])
    _, weight, flat = np.linalg.svd(directions[is_flat][:, acting], full_matrices=False)
    flat = flat[weight > 0.3] * units[acting]
    if len(flat) in (0, len(acting)):
        return [], _product
    if theta[acting].all():
        scalings = _whole_rows(flat / theta[acting])
        if scalings and _is_flat(fit, acting, theta[acting] * 1.5 ** np.array(scalings, float)):
            return _complement(scalings), _product
    shifts = _whole_rows(flat)
    reach = np.abs(theta[acting]).min() or units[acting].min()
    if shifts and _is_flat(fit, acting, theta[acting] + reach / 8 * np.array(shifts, float)):
        return _complement(shifts), _sum
    return [], _product


def _is_flat(fit: Estimate, acting: list[int], moved: Array) -> bool:
    trials = np.tile(fit.theta, (len(moved), 1))
    trials[:, acting] = moved
    mean, _ = fit.problem.means(trials, fit.accuracy)
    allowed = 1e-3 * fit.rss / fit.n + np.square(1e-7 * fit.mean).sum()
    return bool((np.square(mean - fit.mean).sum(-1) <= allowed).all())


def _whole_rows(rows: Array) -> list[Row]:
    """The same span with small fractions as its entries, or nothing if it has no such basis."""
    rows = rows / np.abs(rows).max(-1, keepdims=True)
    for index in range(len(rows)):
        pivot = np.abs(rows[index]).argmax()
        leading = rows[index] / rows[index, pivot]
        rows = rows - np.outer(rows[:, pivot], leading)
        rows[index] = leading
    if not np.isfinite(rows).all():
        return []
    nearest = [[Fraction(x).limit_denominator(4) for x in row] for row in rows.tolist()]
    if np.abs(np.array(nearest, float) - rows).max() > 0.02:
        return []
    return [[sp.Rational(x.numerator, x.denominator) for x in row] for row in nearest]


def _complement(rows: list[Row]) -> list[Row]:
    """The simplest basis of what is perpendicular to the rows: few, small, positive entries."""
    count = len(rows[0])
    bases = []
    for shift in range(count):
        order = [(index + shift) % count for index in range(count)]
        basis = sp.Matrix(rows)[:, order].nullspace()
        bases.append([_tidy([vector[order.index(i)] for i in range(count)]) for vector in basis])
    return min(
        bases, key=lambda basis: sum(abs(x) + int(bool(x < 0)) for row in basis for x in row)
    )


def _tidy(row: Row) -> Row:
    factor = sp.ilcm(1, *(x.q for x in row))
    leading = sum(row) or next(x for x in row if x)
    return [x * factor * sp.sign(leading) for x in row]


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def ridge_warnings(fit: Estimate) -> Iterator[str]:
    if fit.df <= 0 and fit.curvature.rank == len(fit.theta):
        return
    lost, combinations, together, is_structural = find_ridge(fit)
    names = fit.problem.unknowns.names
    if not lost:
        return
    if together:
        firm = [name for index, name in enumerate(names) if index not in lost]
        subject = "Observations of this kind" if is_structural else "These data"
        yield (
            f"{subject} determine only {_listed([*firm, *combinations])}: "
            f"{_listed([names[i] for i in together])} lie on a ridge and are not identifiable "
            f"separately. Hold {len(together) - len(combinations)} of them with fixed=, or "
            + ("observe another quantity." if is_structural else "add data over a wider range.")
        )
    for index in fit.stepwise:
        yield (
            f"{names[index]} changes the fitted values only in steps, so it has no standard error "
            f"and the other errors do not allow for it. Use fit.interval('{names[index]}')."
        )
    rest = [index for index in lost if index not in (*together, *fit.stepwise)]
    runaway = [index for index in rest if index in fit.runaway]
    for index in runaway:
        yield (
            f"These data set no upper limit on the size of {names[index]}: the fit is as good or "
            "better however large it grows, so its value is not determined and its interval is "
            f"open. Report fit.interval('{names[index]}'), hold it with fixed=, or drop its term."
        )
    idle = [names[i] for i in rest if i not in runaway and not fit.curvature.has_effect[i]]
    if idle:
        yield (
            f"Not determined, for want of any effect on the fitted values: {_listed(idle)}. Use "
            "fixed=, or observe a quantity that depends on it."
        )
    flat = [names[i] for i in rest if i not in runaway and fit.curvature.has_effect[i]]
    if flat:
        yield (
            f"These data leave {_listed(flat)} not determined: the likelihood is flat along a "
            "ridge. See fit.interval for any limits, and use fixed= or add data."
        )
