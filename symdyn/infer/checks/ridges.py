"""What the data determine when they do not determine every parameter."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.printing import text
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.infer.concern import Concern
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import Derived
from symdyn.infer.uncertainty.targets import target_for

Weights = list[sp.Rational]

_FLAT = 1e-2  # information per step of size one, below which a direction is open
_FARTHEST = 20.0  # the factor by which parameters move to test a ridge
_STAGES = np.array([[0.1], [0.45], [1.0]])


class Ridge(NamedTuple):
    """`combinations` of the `lost` parameters are determined. They are written as model text."""

    lost: list[int]
    combinations: list[str]
    involved: list[int]
    is_structural: bool


class _Form(NamedTuple):
    """Coordinates in which a ridge may be straight."""

    slopes: Array  # of the parameters by the coordinates
    along: Callable[[Array], Array]  # the parameters at each stage of a long move in a direction
    write: Callable[[Weights], str]


def determined_combinations(fit: Estimate) -> list[Derived]:
    """What the data determine in the place of the parameters on a ridge."""
    if np.isfinite(fit.errors).all():
        return []
    return [Derived(fit, target_for(fit.experiment, x)) for x in find_ridge(fit).combinations]


def find_ridge(fit: Estimate) -> Ridge:
    lost = np.flatnonzero(np.isinf(fit.curvature.parameter_errors)).tolist()
    is_structural = fit.rank < len(fit.theta)
    acting = [index for index in lost if fit.curvature.has_effect[index]]
    with np.errstate(all="ignore"):
        found = _combinations(fit, acting) if len(acting) > 1 else []
    found = [(row, words) for row, words in found if np.count_nonzero(row) > 1]
    found.sort(key=lambda pair: [x == 0 for x in pair[0]])
    involved = [index for place, index in enumerate(acting) if any(row[place] for row, _ in found)]
    return Ridge(lost, [words for _, words in found], involved, is_structural)


def _product(names: list[str], powers: Weights) -> str:
    factors = {
        f"{name}^{abs(k)}".removesuffix("^1"): k for name, k in zip(names, powers, strict=True)
    }
    above = "*".join(factor for factor, k in factors.items() if k > 0)
    return "/".join([above, *(factor for factor, k in factors.items() if k < 0)])


def _sum(names: list[str], weights: Weights) -> str:
    terms = {
        f"{abs(k)}*{name}".removeprefix("1*"): k for name, k in zip(names, weights, strict=True)
    }
    added = " + ".join(term for term, k in terms.items() if k > 0)
    return " - ".join([added, *(term for term, k in terms.items() if k < 0)])


def _combinations(fit: Estimate, acting: list[int]) -> list[tuple[Weights, str]]:
    """Products or sums that stay constant along the flat directions, however far they lead."""
    units = fit.space.units(fit.theta)
    _, singular, directions = np.linalg.svd(fit.dense_information * units, full_matrices=False)
    is_flat = singular < max(_FLAT, 1e-8 * singular[0])
    _, weight, flat = np.linalg.svd(directions[is_flat][:, acting], full_matrices=False)
    flat = flat[weight > 0.3] * units[acting]
    if len(flat) in (0, len(acting)):
        return []
    for form in _forms(fit, acting):
        rows = _whole_rows(flat / form.slopes)
        ways = np.array(rows, float)
        # Each direction may be flat by itself while the space between them is not.
        if rows and all(_is_ridge(fit, acting, form, way) for way in [*ways, ways.mean(0)]):
            return [(row, form.write(row)) for row in _complement(rows)]
    return []


def _forms(fit: Estimate, acting: list[int]) -> Iterator[_Form]:
    """A product, a sum, and products that take one parameter by its logarithm."""
    unknowns, values = fit.unknowns, fit.theta[acting]
    names = [unknowns.names[index] for index in acting]

    def scaled(way: Array, logged: int | None = None) -> Array:
        factors = _FARTHEST ** (_STAGES * way)
        moved = values * factors
        if logged is not None:
            moved[:, logged] = values[logged] ** factors[:, logged]
        return np.asarray(moved)

    def shifted(way: Array) -> Array:
        edges = np.where(way > 0, unknowns.domain[acting, 1], unknowns.domain[acting, 0])
        room = np.abs((edges - values) / way)[way != 0].min()
        size = np.abs(values / way)[way != 0].max() or fit.space.units(fit.theta)[acting].min()
        is_far = room >= size / 2  # otherwise the other way is
        return values + _STAGES * way * (min(0.95 * room, _FARTHEST * size) if is_far else np.nan)

    if values.all():
        yield _Form(values, scaled, partial(_product, names))
    yield _Form(np.ones(len(values)), shifted, partial(_sum, names))
    for place in np.flatnonzero(values > 0).tolist() if values.all() else ():
        slopes, factors = values.copy(), names.copy()
        slopes[place] *= np.log(values[place])
        factors[place] = f"log({names[place]})"
        yield _Form(slopes, partial(scaled, logged=place), partial(_product, factors))


def _is_ridge(fit: Estimate, acting: list[int], form: _Form, way: Array) -> bool:
    """One way will do: a ridge that only these data leave open ends on the other side."""
    allowed = 1e-3 * fit.rss / fit.n + np.square(1e-7 * fit.objective.sizes).sum()
    for side in (1, -1):
        trials = np.tile(fit.theta, (len(_STAGES), 1))
        trials[:, acting] = form.along(side * way)
        if np.isfinite(trials).all():
            mean = fit.objective.fitted(trials, fit.accuracy)
            if (np.square(mean - fit.mean).sum(-1) <= allowed).all():
                return True
    return False


def _whole_rows(rows: Array) -> list[Weights]:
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


def _complement(rows: list[Weights]) -> list[Weights]:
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


def _tidy(row: Weights) -> Weights:
    factor = sp.ilcm(1, *(x.q for x in row))
    leading = sum(row) or next(x for x in row if x)
    return [x * factor * sp.sign(leading) for x in row]


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _extreme_term(fit: Estimate) -> sp.Expr | None:
    """A power in a curve that is, at every observation, too extreme to be squared."""
    system = fit.system
    powers = sorted(sp.Tuple(*system.rates).atoms(sp.exp, sp.Pow), key=sp.default_sort_key)
    powers = [power for power in powers if power.has(system.time) and not power.exp.is_number]
    formulas = Formulas(powers, (system.time, *system.parameters), drivers=system.drivers)
    for groups, times, *_ in fit.experiment.conditions:
        for row in fit.unknowns.parameters(fit.theta[None], groups):
            for power, sizes in zip(powers, np.abs(formulas(times, *row)).T, strict=True):
                if (sizes > 1e150).all() or ((sizes > 0) & (sizes < 1e-150)).all():
                    return power
    return None


def _is_held_back(fit: Estimate) -> bool:
    """Whether the likelihood still rises, with no bound in the way."""
    if fit.space.is_on_bound(fit.theta).any() or fit.is_exact:
        return False
    return bool(np.square(fit.score * fit.curvature.scale @ fit.curvature.root).sum() > 0.02)


def ridge_warnings(fit: Estimate) -> Iterator[Concern]:
    if fit.df <= 0 and fit.curvature.rank == len(fit.theta):
        return
    lost, combinations, together, is_structural = find_ridge(fit)
    names = fit.unknowns.names
    if (
        fit.space.starts.is_far
        and fit.system.is_explicit
        and (lost or _is_held_back(fit))
        and not together
    ):
        power, x = _extreme_term(fit), fit.system.time
        if power is not None:
            yield Concern(
                "far-from-zero",
                f"The data lie so far from {x} = 0 that {text(power)} is near the limits of "
                f"floating point, so a better fit may be out of reach. Count {x} from near the "
                "data, or divide it by a typical value inside a power.",
            )
            return
    if not lost:
        return
    if together:
        firm = [name for index, name in enumerate(names) if index not in lost]
        subject = "Observations of this kind" if is_structural else "These data"
        yield Concern(
            "unidentifiable" if is_structural else "ridge",
            f"{subject} determine only {_listed([*firm, *combinations])}: "
            f"{_listed([names[i] for i in together])} lie on a ridge and are not identifiable "
            f"separately. Hold {len(together) - len(combinations)} of them with fixed=, or "
            + ("observe another quantity." if is_structural else "add data over a wider range."),
        )
    for index in fit.stepwise:
        yield Concern(
            "stepwise",
            f"{names[index]} changes the fitted values only in steps, so it has no standard error "
            f"and the other errors do not allow for it. Use fit.interval('{names[index]}').",
        )
    rest = [index for index in lost if index not in (*together, *fit.stepwise)]
    runaway = [index for index in rest if index in fit.runaway]
    for index in runaway:
        yield Concern(
            "unbounded",
            f"These data set no upper limit on the size of {names[index]}: the fit is as good or "
            "better however large it grows, so its value is not determined and its interval is "
            f"open. Report fit.interval('{names[index]}'), hold it with fixed=, or drop its term.",
        )
    idle = [names[i] for i in rest if i not in runaway and not fit.curvature.has_effect[i]]
    if idle:
        yield Concern(
            "no-effect",
            f"Not determined, for want of any effect on the fitted values: {_listed(idle)}. Use "
            "fixed=, or observe a quantity that depends on it.",
        )
    flat = [names[i] for i in rest if i not in runaway and fit.curvature.has_effect[i]]
    if flat:
        yield Concern(
            "ridge",
            f"These data leave {_listed(flat)} not determined: the likelihood is flat along a "
            "ridge. See fit.interval for any limits, and use fixed= or add data.",
        )
