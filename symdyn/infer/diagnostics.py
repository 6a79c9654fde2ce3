"""What a careful statistician would remark on in a fit, each with its remedy."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import special

from symdyn.core.errors import SymdynError
from symdyn.core.names import counted
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Accuracy, Array, Failure
from symdyn.infer.estimate import Estimate
from symdyn.infer.problem import observer_for
from symdyn.infer.ridges import ridge_warnings
from symdyn.infer.timeline import idle_events, late_start

_SIGNIFICANCE = 0.01
_CHECKING = Accuracy(1e-8, birth=1e-9, depth=1e-60, max_steps=300_000)
_AGREEMENT = 1e-4


def diagnose(fit: Estimate, converged: bool, twin: Array) -> tuple[list[str], list[str]]:
    """The warnings that mean the numbers may be wrong, and the others."""
    serious = list(ridge_warnings(fit))
    if not converged:
        serious.append(
            "The fit had not converged when it ran out of steps, so a better one may lie further "
            "on. Refit with these values as start=, or narrow them with bounds= or fixed=."
        )
    if fit.accuracy != FINE:
        serious.append(
            "The best values lie at the edge of those for which the model can be solved, so errors "
            "mean little and a better fit may lie beyond. Guard the term that becomes singular, or "
            "use engine='exact' if the model has a closed form."
        )
    checks = [_too_few, _on_bounds, _loose, _lonely, _rivals, _negative]
    if not fit.is_exact and fit.n > fit.rank:
        checks += [_cornered, _correlated, _growing_spread, _misjudged_spread, _collapsed_scale]
    mild = [*_twinned(fit, twin), *(text for check in checks for text in check(fit))]
    for text in late_start(fit):  # the likely cause of any serious trouble
        (serious or mild).insert(0, text)
    for text, is_mistaken in idle_events(fit):
        (serious if is_mistaken else mild).append(text)
    return serious, mild


def may_be_unfinished(fit: Estimate) -> bool:
    """Whether a warning says that a better fit may exist. A saved fit keeps only their words."""
    return any(re.search(r"better (one|fit) may|found a better", text) for text in fit.warnings)


def solve_again(fit: Estimate) -> list[str]:
    """Compare the fitted values with a second engine's."""
    problem, data = fit.problem, fit.problem.data
    name = choose.for_checking(problem.system, problem.engine)
    if name is None:
        return []
    observer, parts = observer_for(problem.system, data.quantities, ()), []
    try:
        for group, times, places in problem.blocks:
            parameters = problem.unknowns.parameters(fit.theta[None], group)
            batch = choose.prepare(problem.system, name).solve(times, parameters, _CHECKING)
            if batch.failures:
                _allow_extinction(fit, batch.failures[0], group)
            parts.append(observer(times, parameters, batch)[0].reshape(-1)[places])
    except SymdynError as error:
        return [f"The fit could not be checked by a second engine, '{name}'. It says: {error}"]
    sizes = np.zeros(len(data.quantities))
    np.maximum.at(sizes, data.quantity, np.maximum(np.abs(fit.mean), np.abs(data.value)))
    gaps = np.abs(np.concatenate(parts) - fit.mean) / (sizes[data.quantity] + 1e-300)
    gaps = np.nan_to_num(gaps)
    if gaps.max() <= _AGREEMENT:
        return []
    return [
        f"The engines '{problem.engine}' and '{name}' disagree at the optimum, by "
        f"{gaps.max():.2g} of the range at {data.describe_row(int(gaps.argmax()))}. The solution "
        f"may be chaotic or singular there. Refit with engine='{name}' and compare."
    ]


def _allow_extinction(fit: Estimate, failure: Failure, group: int) -> None:
    """Raise the failure, unless a closed form has a state die out where the integrator stops."""
    problem = fit.problem
    if problem.engine == "exact":
        times = failure.time * np.array([0.0, 0.5, 1.001])
        states = problem.curves(fit.theta[None], times, group, FINE, problem.system.states).values[
            0
        ]
        if failure.time > 0 and (np.abs(states[2]) < 1e-9 * np.abs(states[:2]).max(0)).any():
            return
    raise failure.error(problem.system, problem.data.clock.t0)


def _too_few(fit: Estimate) -> Iterator[str]:
    spare = fit.n - fit.rank
    if spare < (3 if fit.problem.noise.labels else 1) or fit.n < 1.5 * fit.k:
        outcome = "errors and intervals are rough" if spare else "the fit cannot be tested"
        yield (
            f"Too few points: with {fit.n} for {counted(fit.rank, 'parameter')}, {outcome}. Add "
            "data, or hold parameters with fixed=."
        )


def _on_bounds(fit: Estimate) -> Iterator[str]:
    unknowns = fit.problem.unknowns
    for index in np.flatnonzero((fit.theta == unknowns.low) | (fit.theta == unknowns.high)):
        name, value = unknowns.names[index], fit.theta[index]
        side = "lower" if value == unknowns.low[index] else "upper"
        is_own = value in unknowns.domain[index]
        remedy = (
            "fix it there, or declare it real if it may change sign"
            if is_own
            else "widen the bound"
        )
        yield (
            f"The estimate of {name} is on its {side} bound, {value:g}, where a standard error "
            f"misleads. Use fit.interval('{name}'), or {remedy}."
        )


def _loose(fit: Estimate) -> Iterator[str]:
    is_loose = fit.problem.on_log_scale(fit.theta) & (fit.errors > np.abs(fit.theta) / 2)
    names = [
        fit.problem.unknowns.names[i] for i in np.flatnonzero(is_loose & np.isfinite(fit.errors))
    ]
    if names:
        yield (
            f"Poorly determined, with a standard error over half the estimate: {', '.join(names)}. "
            f"The interval may be lopsided or open; use fit.interval('{names[0]}')."
        )


def _lonely(fit: Estimate) -> Iterator[str]:
    if fit.starts > 1 and fit.optima[0].starts == 1:
        yield (
            f"The best optimum was reached by only one start of {fit.starts}, so a better one may "
            f"have been missed. Refit with starts={max(10 * fit.starts, 100)}."
        )


def _rivals(fit: Estimate) -> Iterator[str]:
    if len(fit.optima) > 1 and 2 * (fit.loglik - fit.optima[1].loglik) < min(fit.cutoff(0.95), 6):
        yield (
            "Another optimum fits almost as well, and standard errors do not allow for it. See "
            "fit.optima, and use fit.interval or rule it out with bounds=."
        )


def _twinned(fit: Estimate, twin: Array) -> Iterator[str]:
    if len(twin) and np.isfinite(fit.errors).all():
        differ = np.flatnonzero(np.abs(fit.problem.step_between(fit.theta, twin[0])) > 1e-2)
        values = ", ".join(f"{fit.problem.unknowns.names[i]} = {twin[0, i]:.5g}" for i in differ)
        yield (
            f"The same curve comes from {values}, so the data cannot choose between the two. "
            "Choose with start= or bounds=."
        )


def _cornered(fit: Estimate) -> Iterator[str]:
    """At a smooth optimum the slope of the likelihood vanishes."""
    unknowns = fit.problem.unknowns
    is_free = (unknowns.low < fit.theta) & (fit.theta < unknowns.high) & np.isfinite(fit.errors)
    gains = np.square(fit.score * fit.curvature.scale)
    if (gains[is_free] > 0.02).any():
        yield (
            "The optimum lies at a corner of the likelihood, such as a switch or an extinction on "
            "an observation, or next to values where the model cannot be solved. Standard errors "
            "are unreliable there; use fit.interval."
        )


def _negative(fit: Estimate) -> Iterator[str]:
    data = fit.problem.data
    for label, rows in zip(data.labels, fit.problem.noise.rows, strict=True):
        if fit.problem.system.kind == "curve" or not len(rows) or data.value[rows].min() < 0:
            continue
        below = rows[fit.mean[rows] < -1e-6 * data.value[rows].max()]
        if len(below):
            yield (
                f"The fitted {label} is negative at {data.describe_row(int(below[0]))}, although "
                "its data never are. If it is a population, the model does not hold from there."
            )


def _correlated(fit: Estimate) -> Iterator[str]:
    """Replicates are averaged, because their order among themselves is arbitrary."""
    data = fit.problem.data
    new_series = np.append(True, (np.diff(data.group) != 0) | (np.diff(data.quantity) != 0))
    firsts = np.flatnonzero(new_series | np.append(True, np.diff(data.time) != 0))
    counts = np.diff(np.append(firsts, len(data)))
    means = np.add.reduceat(fit.residuals, firsts) / np.sqrt(counts)
    means -= means.mean()
    linked = ~new_series[firsts][1:]
    correlation = (means[1:] * means[:-1])[linked].sum() / (means @ means)
    if linked.sum() >= 7 and special.ndtr(-correlation * np.sqrt(linked.sum())) < _SIGNIFICANCE:
        can_use_ar1 = fit.problem.noise.name != "ar1" and counts.max() == 1
        yield (
            f"The residuals are correlated (lag-one autocorrelation {correlation:.2f}), so errors "
            "and intervals are too narrow. Look for what the model misses"
            + (", or use noise='ar1'." if can_use_ar1 else ".")
        )


def _growing_spread(fit: Estimate) -> Iterator[str]:
    noise, data = fit.problem.noise, fit.problem.data
    if noise.name not in ("normal", "student", "ar1"):
        return
    sizes = np.abs(fit.residuals)
    for label, rows in zip(data.labels, noise.rows, strict=True):
        if len(rows) < 10 or np.ptp(fit.mean[rows]) <= 1e-9 * np.abs(fit.mean[rows]).max():
            continue
        order = _ranks(np.abs(fit.mean[rows]))
        correlation = np.corrcoef(order, sizes[rows])[0, 1]
        t = correlation * np.sqrt((len(rows) - 2) / (1 - correlation**2))
        if special.stdtr(len(rows) - 2, -t) < _SIGNIFICANCE:
            yield (
                f"The spread of {label} grows with its mean, so large values count for too much. "
                "Use noise='lognormal', or noise='negbin' for counts."
            )


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(float)


def _misjudged_spread(fit: Estimate) -> Iterator[str]:
    noise, spare = fit.problem.noise, fit.n - fit.rank
    if noise.scales or noise.name in ("negbin", "student"):
        return
    total = float(np.square(fit.residuals).sum())
    if special.chdtrc(spare, total) < _SIGNIFICANCE / 10:
        is_poisson = noise.name == "poisson"
        yield (
            f"The data are overdispersed: they vary {total / spare:.3g} times as much as "
            f"{'Poisson counts' if is_poisson else 'sigma says'}, so errors and intervals are too "
            f"narrow. {'Use' if is_poisson else 'Leave'} "
            + ("noise='negbin'." if is_poisson else "sigma out to have it estimated.")
        )
    elif noise.name != "poisson" and special.chdtr(spare, total) < _SIGNIFICANCE / 10:
        yield (
            f"The data vary only {total / spare:.2g} times as much as sigma says, so errors and "
            "intervals are too wide. "
            + "Under lognormal noise, sigma is that of the logarithm. "
            * (noise.name == "lognormal")
            + "Correct sigma, or leave it out to have it estimated."
        )


def _collapsed_scale(fit: Estimate) -> Iterator[str]:
    noise, data = fit.problem.noise, fit.problem.data
    for label, rows in zip(data.labels, noise.rows, strict=True):
        if noise.scales > 1 and len(rows) <= fit.rank:
            yield (
                f"Too few points of {label} ({len(rows)}) to estimate its own noise: the model can "
                "pass through them, which makes errors too small. Give a known sigma=."
            )
