"""Fits of the same data against each other."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from symdyn.core.errors import DataError, FitError, warn
from symdyn.engines.contract import Array
from symdyn.infer.checks.optimum import may_be_unfinished
from symdyn.infer.checks.residuals import correlation_of
from symdyn.infer.comparison.nesting import Nesting, canonical_order, matching, nesting
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.fitting import pose
from symdyn.infer.search.descent import Effort
from symdyn.infer.search.lockstep import Steps, run_together
from symdyn.infer.search.multistart import Search
from symdyn.infer.uncertainty.bootstrap import (
    Generator,
    best_refits,
    blocks,
    generator,
    refit_starts,
)
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.workers import run_tasks
from symdyn.tables.observations import Observations


def require_same_data(fits: Sequence[Estimate]) -> None:
    """The same values at the same times, however they are named, grouped or shifted."""
    first = fits[0].problem.data
    for number, fit in enumerate(fits[1:], 2):
        data = fit.problem.data
        if len(data) == len(first) and np.allclose(_points(data), _points(first), 1e-11, 0):
            continue
        how = (
            "other values or times"
            if len(data) == len(first)
            else f"{len(data)} points, not {len(first)}"
        )
        raise DataError(
            f"The fits are of different data: fit {number} has {how}. Likelihoods compare only on "
            "the same data, so refit with the same rows and columns."
        )


def _points(data: Observations) -> Array:
    times = data.clock.to_data(data.time)
    numbers = times if times.dtype.kind == "f" else times.astype(np.int64)
    return np.column_stack([numbers, data.value])[canonical_order(data)]


def ranking(fits: Sequence[Estimate], labels: Sequence[str]) -> dict[str, Any]:
    """The columns of a table of the fits, in the order given."""
    require_same_data(fits)
    for fit, label in zip(fits, labels, strict=True):
        if may_be_unfinished(fit):
            warn(
                f"The fit of '{label}' may be short of its best, and so ranked too low. "
                "See its warnings."
            )
    scores = np.array([fit.aicc for fit in fits])
    if np.isinf(scores).all():
        warn("Too few points for AICc, so the fits are ranked by AIC, which favours large models.")
        scores = np.array([fit.aic for fit in fits])
    behind = scores - scores.min()
    return {
        "model": list(labels),
        "noise": [fit.problem.noise.name for fit in fits],
        **{
            name: [getattr(fit, name) for fit in fits]
            for name in ("k", "rss", "loglik", "aic", "aicc")
        },
        "delta_aicc": behind,
        "weight": np.exp(-behind / 2) / np.exp(-behind / 2).sum(),
        "bic": [fit.bic for fit in fits],
    }


@dataclass(frozen=True, repr=False)
class FTest:
    """Without an estimated variance the second of `df` is infinite: the likelihood-ratio test."""

    statistic: float
    df: tuple[int, float]
    pvalue: float
    warnings: tuple[str, ...]
    _source: str

    def __repr__(self) -> str:
        line = f"F({self.df[0]}, {self.df[1]:g}) = {self.statistic:.4g}, p = {self.pvalue:.2g}"
        return "\n".join([line + self._source, *(textwrap.fill(x, 96) for x in self.warnings)])


def f_test(smaller: Estimate, larger: Estimate, bootstrap: int, seed: int, executor: Any) -> FTest:
    _require_nested(smaller, larger)
    extra, spare = larger.k - smaller.k, larger.df
    deviance = max(2 * (larger.loglik - smaller.loglik), 0.0)
    if math.isinf(spare):
        statistic, pvalue = deviance / extra, float(special.chdtrc(extra, deviance))
        source = f" (likelihood ratio: chi-square = {deviance:.4g})"
    else:
        statistic = math.expm1(min(deviance / larger.n, 700)) * spare / extra
        pvalue, source = float(special.fdtrc(extra, spare, statistic)), ""
    nested = nesting(smaller, larger)
    with np.errstate(all="ignore"):
        is_correlated = bool(correlation_of(larger))
    notes = ["The residuals are correlated, which makes this p-value too small."] * is_correlated
    if bootstrap:
        pvalue, used = _bootstrap_pvalue(
            smaller, larger, nested, deviance, bootstrap, seed, executor
        )
        failed = f", {bootstrap - used} failed" if used < bootstrap else ""
        source = f" (from {used} parametric bootstrap refits{failed})"
    if nested.idle and not bootstrap:
        notes.insert(
            0,
            f"The smaller model leaves {', '.join(nested.idle)} without effect, and free to fit "
            "noise, so this p-value may be far too small. Give bootstrap=1000.",
        )
        warn(notes[0])
    elif nested.edge:
        remedy = (
            "the bootstrap allows for that"
            if bootstrap
            else "this p-value may be twice too large. For a better one, give bootstrap=1000"
        )
        place = f"The smaller model lies on a boundary of the larger ({nested.edge})"
        notes.insert(0, f"{place}; {remedy}.")
    return FTest(statistic, (extra, spare), pvalue, tuple(notes), source)


def _require_nested(smaller: Estimate, larger: Estimate) -> None:
    require_same_data([smaller, larger])
    small, large = smaller.problem, larger.problem
    sigmas = [
        np.sort(x.data.sigma).tolist() if x.data.sigma is not None else None for x in (small, large)
    ]
    if small.noise.name != large.noise.name or sigmas[0] != sigmas[1]:
        raise FitError("The F test needs one noise model for both fits. Use sd.compare instead.")
    if larger.k <= smaller.k:
        raise FitError(
            f"The second fit must have more parameters than the first, but has {larger.rank} "
            f"against {smaller.rank}. Call f_test(smaller, larger), or use sd.compare."
        )
    if larger.df <= 0:
        raise FitError("The larger fit has no spare points, so there is nothing to test against.")
    if larger.loglik < smaller.loglik - 1e-3 and not larger.is_exact:
        raise FitError(
            "The larger model fits worse, so either it does not contain the smaller or its search "
            "missed the optimum. Use sd.compare, or refit it with more starts."
        )


def _deviances(
    source: Generator,
    starts: Array,
    larger: Problem,
    larger_starts: Array,
    effort: Effort,
    search: dict[str, Any] | None,
    block: tuple[int, int],
) -> Array:
    """With `search`, the larger fit's options, each refit is sought as widely as that fit was."""
    order = matching(source.problem.data, larger.data)
    with np.errstate(all="ignore"):
        y = source.block(*block)
        small = best_refits(source.problem, starts, effort, y)
        large = best_refits(larger, larger_starts, effort, y.take(order, 1)).cost
        if search is not None:
            searches = (_least_cost(larger, row, search) for row in y.take(order, 1))
            for index, cost in run_together(dict(enumerate(searches))).items():
                large[index] = min(large[index], np.inf if isinstance(cost, Exception) else cost)
        return (2 * (small.cost - large))[small.converged & np.isfinite(large)]


def _least_cost(problem: Problem, y: Array, options: dict[str, Any]) -> Steps[float]:
    again, _ = pose(problem.system, replace(problem.data, value=y), **options)
    refined = yield from Search(again, options["seed"], None).run(options["starts"])
    return float(refined.optima.ends.cost[0])


def _bootstrap_pvalue(
    smaller: Estimate,
    larger: Estimate,
    nested: Nesting,
    deviance: float,
    count: int,
    seed: int,
    executor: Any,
) -> tuple[float, int]:
    source, effort = (
        generator(smaller, "parametric", seed),
        smaller.refit_effort._replace(damping=1e-3),
    )
    starts = np.vstack([nested.embedded, larger.inland])
    search = larger.options if nested.idle else None
    work = partial(
        _deviances, source, refit_starts(smaller), larger.problem, starts, effort, search
    )
    found = np.concatenate(run_tasks(work, blocks(larger.problem, count), executor, "Bootstrap"))
    if not len(found):
        raise FitError("Every bootstrap refit failed. Use the p-value of the plain F test.")
    return (1 + int((np.maximum(found, 0) >= deviance - 1e-4).sum())) / (1 + len(found)), len(found)
