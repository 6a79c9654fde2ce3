"""Counts that were added up, so that each error is carried into all the later values."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from symdyn.core.printing import text
from symdyn.engines.contract import Array
from symdyn.infer.checks.linear_fits import span_of
from symdyn.infer.concern import Concern
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.wording import quoted

_FEWEST = 10
_LEAST_EVIDENCE = 1.5  # in log-likelihood
_BENDS = 0.6 ** np.arange(31)  # how a smooth misfit's Chebyshev coefficients fall off


def running_totals(fit: Estimate) -> Iterator[Concern]:
    data = fit.data
    series = data.series()
    for quantity in range(len(data.labels)):
        own = [rows for rows in series if data.quantity[rows.start] == quantity]
        if not all(_could_be_totals(data.time[rows], data.value[rows]) for rows in own):
            continue
        own = [x for x in own if x.stop - x.start >= _FEWEST and np.ptp(fit.mean[x]) > 0]
        if sum(_evidence(fit, rows) for rows in own) > _LEAST_EVIDENCE:
            yield Concern(
                "running-totals",
                f"The values in {quoted(data.columns[quantity])} look like running totals: they "
                "keep rising, and each carries the errors of those before it, so errors and "
                "intervals are far too narrow. Fit the increments instead, each at the end of its "
                f"interval, with noise='poisson' or 'negbin'. {_recipe(fit, quantity, own[0])}",
            )


def _could_be_totals(time: Array, value: Array) -> bool:
    steps = np.diff(value, prepend=0.0)
    rises = (steps < 0).sum() <= len(steps) // 30  # a long record may hold a correction
    is_whole = (steps == np.rint(steps)).all()
    return bool(rises and is_whole and 0 <= value[0] <= value[-1] / 5 and np.diff(time).all())


def _evidence(fit: Estimate, rows: slice) -> float:
    """How much likelier the residuals are from independent increments than independent values.

    Both allow for a smooth misfit, or a curve that misses a little would look like a total.
    """
    data, mean = fit.data, fit.mean[rows]
    value, time = data.value[rows], data.time[rows]
    gradient = fit.gradient[rows]
    progress = (mean - mean.min()) / np.ptp(mean) + (time - time[0]) / np.ptp(time) - 1
    bends = np.polynomial.chebyshev.chebvander(progress, len(_BENDS) - 1) * _BENDS
    own = span_of(np.column_stack([gradient, bends[:, :4]]))
    if len(time) - own.shape[1] < 4:
        return 0.0
    parts = own, np.column_stack([bends, value - mean])
    as_values = max(_loglik(*parts, np.maximum(value, 1.0) ** power, 0.0) for power in (0, 1, 2))
    nearby = np.convolve(np.pad(np.abs(np.diff(value)), 1, "edge"), [1 / 3] * 3, "valid")
    rate = np.append(value[0], (np.abs(np.diff(mean)) + nearby) / 2) + 0.1
    own, rest = (np.diff(part, axis=0, prepend=0.0) for part in parts)
    # Counts vary at least as Poisson counts do, and clumped ones far more.
    as_totals = max(_loglik(own, rest, rate + clumping * rate**2, 1.0) for clumping in (0.0, 0.1))
    return as_totals - as_values


def _loglik(fixed: Array, rest: Array, variance: Array, least_scale: float) -> float:
    """The restricted log-likelihood of the last column of `rest`, in a linear mixed model.

    The other columns of `rest` are random effects, of whatever common size is likeliest.
    """
    spread, spare = np.sqrt(variance)[:, None], len(fixed) - fixed.shape[1]
    basis, triangle = np.linalg.qr(fixed / spread)
    rest = rest / spread - basis @ (basis.T @ (rest / spread))
    shapes, weights, _ = np.linalg.svd(rest[:, :-1], full_matrices=False)
    along = rest[:, -1] @ shapes
    widening = 1 + np.outer(np.logspace(-2, 12, 29), np.square(weights / weights[0]))
    left = np.square(rest[:, -1] - shapes @ along).sum() + (along**2 / widening).sum(1)
    scale = np.maximum(left / spare, least_scale)
    deviance = spare * np.log(scale) + left / scale + np.log(widening).sum(1)
    common = np.log(variance).sum() + np.log(np.square(triangle.diagonal())).sum()
    return float(-(deviance.min() + common) / 2)


def _recipe(fit: Estimate, quantity: int, rows: slice) -> str:
    """The model's text for the increments."""
    system, data = fit.system, fit.data
    t, total, time = system.time, data.quantities[quantity], data.time[rows]
    steps, name = np.diff(time), "new"
    while name in (*system.state_names, *system.parameter_names):
        name += "_"
    if not system.is_differential:
        return f"The model must then give the change in {data.labels[quantity]} over one interval."
    rates = {state.diff(t): rate for state, rate in zip(system.states, system.rates, strict=True)}
    rate = text(system.in_own_time(total.diff(t).xreplace(rates))).replace(f"({t})", "")
    moments = [_exactly(x + system.origin) for x in time if x > 0]
    when = f"at {', '.join(moments)}"
    if np.ptp(steps) < 1e-6 * steps[0]:
        when = f"every {_exactly(steps[0])}"
        is_aligned = abs(math.remainder(time[0] / steps[0], 1)) < 1e-9
        when += f" from {moments[0]}" * (not is_aligned)
    lines = f"{name}' = {rate}; {name}({system.origin:.10g}) = 0; jump: {name} = 0 {when}"
    start = f", with t0 at {data.clock.text(0.0)}" * (system.start is None)
    return f'Add "{lines}" to the model and observe {name}{start}.'


def _exactly(time: float) -> str:
    """A month is 1/12: rounded, it would put each reset just before its count."""
    short, ratio = f"{time:.10g}", Fraction(time).limit_denominator(400)
    if math.isclose(float(short), time, rel_tol=1e-14):
        return short
    return str(ratio) if math.isclose(ratio, time, rel_tol=1e-12) else repr(float(time))
