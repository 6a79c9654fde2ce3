"""Counts that were added up, so that each error is carried into all the later values."""

from collections.abc import Iterator

import numpy as np

from symdyn.core.printing import text
from symdyn.engines.contract import Array
from symdyn.infer.checks.concern import Concern
from symdyn.infer.checks.series import series_of, span_of
from symdyn.infer.estimate import Estimate
from symdyn.tables.cells import listed, quoted

_FEWEST = 8
_LEAST_EVIDENCE = 2.0  # in log-likelihood


def running_totals(fit: Estimate) -> Iterator[Concern]:
    data = fit.problem.data
    if (data.value != np.rint(data.value)).any():
        return
    for quantity in range(len(data.labels)):
        own = [rows for rows in series_of(data) if data.quantity[rows.start] == quantity]
        if not all(_never_falls(data.time[rows], data.value[rows]) for rows in own):
            continue
        own = [x for x in own if x.stop - x.start >= _FEWEST and np.ptp(fit.mean[x]) > 0]
        if sum(_evidence(fit, rows) for rows in own) > _LEAST_EVIDENCE:
            yield Concern(
                "running-totals",
                f"The values in {quoted(data.columns[quantity])} look like running totals: they "
                "never fall, and each carries the errors of those before it, so errors and "
                "intervals are far too narrow. Fit the increments instead, each at the end of its "
                f"interval, with noise='poisson' or 'negbin'. {_recipe(fit, quantity, own[0])}",
            )


def _never_falls(time: Array, value: Array) -> bool:
    return bool(np.diff(time).all() and (np.diff(value) >= 0).all() and value[0] >= 0)


def _evidence(fit: Estimate, rows: slice) -> float:
    """How much likelier the residuals are from independent increments than independent values.

    Smooth shapes are taken out first, or a curve that misses a little would look like a total.
    """
    data, mean = fit.problem.data, fit.mean[rows]
    value, time = data.value[rows], data.time[rows]
    gradient = fit.problem.fine_means(fit.theta)[1][0, rows]
    progress = (mean - mean.min()) / np.ptp(mean) + (time - time[0]) / np.ptp(time) - 1
    bends = np.polynomial.chebyshev.chebvander(progress, min(len(time) // 4, 10))
    table = np.column_stack([span_of(np.column_stack([gradient, bends])), value - mean])
    if len(time) - table.shape[1] < 2:
        return 0.0
    level = np.maximum(value, 1.0)
    as_values = max(_loglik(table, level**power, 0.0) for power in (0, 1, 2))
    seen = np.diff(value, prepend=0.0)
    nearby = np.convolve(np.pad(seen[1:], 1, "edge"), [1 / 3] * 3, "valid")
    rate = np.append(value[0], (np.abs(np.diff(mean)) + nearby) / 2) + 0.1
    steps = np.diff(table, axis=0, prepend=0.0)
    # Counts vary at least as Poisson counts do, and clustered ones far more.
    as_totals = max(_loglik(steps, rate + clumping * rate**2, 1.0) for clumping in (0.0, 0.1))
    return as_totals - as_values


def _loglik(table: Array, variance: Array, least_scale: float) -> float:
    """The restricted log-likelihood of the last column, regressed on the others."""
    diagonal = np.abs(np.linalg.qr(table / np.sqrt(variance)[:, None], "r").diagonal())
    spare, left = len(table) - len(diagonal) + 1, diagonal[-1] ** 2
    scale = max(left / spare, least_scale, 1e-300)
    deviance = spare * np.log(scale) + left / scale + np.log(variance).sum()
    return float(-deviance / 2 - np.log(diagonal[:-1]).sum())


def _recipe(fit: Estimate, quantity: int, rows: slice) -> str:
    """The model's text for the increments."""
    system, data = fit.problem.system, fit.problem.data
    t, total, time = system.time, data.quantities[quantity], data.time[rows]
    steps, name = np.diff(time), "new"
    while name in (*system.state_names, *system.parameter_names):
        name += "_"
    if system.kind in ("curve", "map"):
        return f"The model must then give the change in {data.labels[quantity]} over one interval."
    rates = {state.diff(t): rate for state, rate in zip(system.states, system.rates, strict=True)}
    rate = text(total.diff(t).xreplace(rates)).replace(f"({t})", "")
    shift = getattr(system, "start", None) or 0
    moments = [f"{x + shift:.10g}" for x in time if x > 0]
    when = f"at {listed(moments, 4)}"
    if np.ptp(steps) < 1e-6 * steps[0]:
        when = f"every {steps[0]:.10g}"
        when += f" from {moments[0]}" * bool(shift or time[0] % steps[0])
    return (
        f'Add "{name}\' = {rate}; {name}({shift:.10g}) = 0; jump: {name} = 0 {when}" to the '
        f"model, observe {name}, and keep t0 at {data.clock.text(0.0)}."
    )
