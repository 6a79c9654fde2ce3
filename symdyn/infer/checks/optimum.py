"""Signs that an optimum is not the best, or not one at which standard errors hold."""

from collections.abc import Iterator

import numpy as np

from symdyn.core.names import counted
from symdyn.engines.contract import FINE, Array
from symdyn.infer.concern import Concern
from symdyn.infer.uncertainty.estimate import Estimate


def unfinished(fit: Estimate, converged: bool) -> Iterator[Concern]:
    if not converged:
        yield Concern(
            "unconverged",
            "The fit had not converged when it ran out of steps, so a better one may lie further "
            "on. Refit with these values as start=, or narrow them with bounds= or fixed=.",
        )
    if fit.accuracy != FINE:
        yield Concern(
            "edge",
            "The best values lie at the edge of those for which the model can be solved, so errors "
            "mean little and a better fit may lie beyond. Guard the term that becomes singular, or "
            "use engine='exact' if the model has a closed form.",
        )


def too_few(fit: Estimate) -> Iterator[Concern]:
    spare = fit.n - fit.rank
    if spare < (3 if fit.noise.labels else 2 if fit.noise.named else 1) or fit.n < 1.5 * fit.k:
        outcome = "errors and intervals are rough" if spare else "the fit cannot be tested"
        yield Concern(
            "few-points",
            f"Too few points: with {fit.n} for {counted(fit.rank, 'parameter')}, {outcome}. Add "
            "data, or hold parameters with fixed=.",
        )


def on_bounds(fit: Estimate) -> Iterator[Concern]:
    unknowns = fit.unknowns
    for index in np.flatnonzero(fit.space.is_on_bound(fit.theta)):
        name, value = unknowns.names[index], fit.theta[index]
        side = "lower" if value == unknowns.low[index] else "upper"
        is_own = value in unknowns.domain[index]
        remedy = (
            "fix it there, or declare it real if it may change sign"
            if is_own
            else "widen the bound"
        )
        if (prior := fit.objective.priors.get(int(index))) and value in (prior.low, prior.high):
            remedy = "widen its prior"
        yield Concern(
            "bound",
            f"The estimate of {name} is on its {side} bound, {value:g}, where a standard error "
            f"misleads. Use fit.interval('{name}'), or {remedy}.",
        )


def loose(fit: Estimate) -> Iterator[Concern]:
    is_loose = fit.space.on_log_scale(fit.theta) & (fit.errors > np.abs(fit.theta) / 2)
    names = [fit.unknowns.names[i] for i in np.flatnonzero(is_loose & np.isfinite(fit.errors))]
    if names:
        yield Concern(
            "loose",
            f"Poorly determined, with a standard error over half the estimate: {', '.join(names)}. "
            f"The interval may be lopsided or open; use fit.interval('{names[0]}').",
        )


def lonely(fit: Estimate) -> Iterator[Concern]:
    if fit.starts > 1 and fit.optima[0].starts == 1:
        yield Concern(
            "one-start",
            f"The best optimum was reached by only one start of {fit.starts}, so a better one may "
            f"have been missed. Refit with starts={max(10 * fit.starts, 100)}.",
        )


def rivals(fit: Estimate) -> Iterator[Concern]:
    if len(fit.optima) > 1 and 2 * fit.shortfall(fit.optima[1]) < min(fit.cutoff(0.95), 6):
        yield Concern(
            "rival",
            "Another optimum fits almost as well, and standard errors do not allow for it. See "
            "fit.optima, and use fit.interval or rule it out with bounds=.",
        )


def twinned(fit: Estimate, twin: Array) -> Iterator[Concern]:
    if len(twin) and np.isfinite(fit.errors).all():
        differ = np.flatnonzero(np.abs(fit.space.step_between(fit.theta, twin[0])) > 1e-2)
        values = ", ".join(f"{fit.unknowns.names[i]} = {twin[0, i]:.5g}" for i in differ)
        yield Concern(
            "twin",
            f"The same curve comes from {values}, so the data cannot choose between the two. "
            "Choose with start= or bounds=.",
        )


def cornered(fit: Estimate) -> Iterator[Concern]:
    """At a smooth optimum the slope of the likelihood vanishes."""
    is_free = ~fit.space.is_on_bound(fit.theta) & np.isfinite(fit.errors)
    gains = np.square(fit.score * fit.curvature.scale)
    if fit.prior_corners:
        names = ", ".join(fit.space.names[index] for index in fit.prior_corners)
        yield Concern(
            "corner",
            f"The optimum lies at a corner of the prior of {names}. Standard errors are "
            "unreliable there; use fit.interval or fit.sample.",
        )
    elif (gains[is_free] > 0.02).any():
        yield Concern(
            "corner",
            "The optimum lies at a corner of the likelihood, such as a switch or an extinction on "
            "an observation, or next to values where the model cannot be solved. Standard errors "
            "are unreliable there; use fit.interval.",
        )


def strained_priors(fit: Estimate) -> Iterator[Concern]:
    """An estimated scale gives way as priors pull from the data, which flattens the posterior."""
    if not (fit.objective.priors and fit.noise.scales):
        return
    likelihood = fit.objective.likelihood
    at = likelihood.evaluate(fit.theta[None], fit.accuracy)
    slopes = likelihood.blocks.totals(at.pull[0, :, None] * at.root[0])
    is_free = ~fit.space.is_on_bound(fit.theta) & np.isfinite(fit.errors)
    pull = float(fit.curvature.errors(slopes[None] * is_free)[0])
    if 0.25 < 2 * pull**2 / fit.n < np.inf:  # the share of the curvature that is lost
        yield Concern(
            "prior-conflict",
            "The priors pull the fit well away from the data, so the standard errors are too "
            "small. Check the priors and their units, and use fit.interval or fit.sample.",
        )


def negative(fit: Estimate) -> Iterator[Concern]:
    data = fit.data
    for label, rows in zip(data.labels, fit.noise.rows, strict=True):
        if fit.system.is_explicit or not len(rows) or data.value[rows].min() < 0:
            continue
        below = rows[fit.mean[rows] < -1e-6 * data.value[rows].max()]
        if len(below):
            yield Concern(
                "negative",
                f"The fitted {label} is negative at {data.describe_row(int(below[0]))}, although "
                "its data never are. If it is a population, the model does not hold from there.",
            )
