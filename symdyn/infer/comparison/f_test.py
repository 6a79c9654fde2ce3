"""Whether the larger of two nested models is needed."""

import math
import textwrap
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symdyn.core.errors import FitError, warn
from symdyn.core.printing import Line, Mathematics
from symdyn.engines.contract import Array
from symdyn.infer.checks.residuals import correlation_of
from symdyn.infer.comparison.nesting import Nesting, nesting
from symdyn.infer.comparison.same_data import matching, require_same_data
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import Effort
from symdyn.infer.search.lockstep import Steps, run_together
from symdyn.infer.search.multistart import Search
from symdyn.infer.uncertainty.bootstrap import Generator, best_refits, blocks, generator
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.refits import Refits
from symdyn.infer.workers import run_tasks


@dataclass(frozen=True, repr=False)
class FTest(Mathematics):
    """Without an estimated variance the second of `df` is infinite: the likelihood-ratio test."""

    statistic: float
    df: tuple[int, float]
    pvalue: float
    warnings: tuple[str, ...]
    _source: str

    def __repr__(self) -> str:
        line = f"F({self.df[0]}, {self.df[1]:g}) = {self.statistic:.4g}, p = {self.pvalue:.2g}"
        return "\n".join([line + self._source, *(textwrap.fill(x, 96) for x in self.warnings)])

    def _lines(self) -> list[Line]:
        result = " = ", self.statistic, ", ", sp.Symbol("p"), " = ", sp.Float(self.pvalue, 2)
        degrees = (sp.oo if math.isinf(x) else int(x) for x in self.df)
        notes = ((line,) for x in self.warnings for line in textwrap.wrap(x, 96))
        return [(sp.Function("F")(*degrees), *result, self._source), *notes]


def f_test(smaller: Estimate, larger: Estimate, bootstrap: int, seed: int, executor: Any) -> FTest:
    for fit in (smaller, larger):
        fit.refuse_priors("The F test", "Fit both models without them.")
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
    small, large = smaller.objective, larger.objective
    sigmas = [
        np.sort(x.data.sigma).tolist() if x.data.sigma is not None else None for x in (small, large)
    ]
    laws = [
        np.array([x.noise.part(i).name.partition("(")[0] for i in range(len(x.data.labels))])[
            x.data.quantity
        ]
        for x in (small, large)
    ]
    order = matching(small.data, large.data)
    is_alike = (laws[0][order] == laws[1]).all() and sorted(small.noise.trials) == sorted(
        large.noise.trials
    )
    if not is_alike or sigmas[0] != sigmas[1]:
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
    larger: Objective,
    larger_starts: Array,
    effort: Effort,
    search: dict[str, Any] | None,
    block: tuple[int, int],
) -> Array:
    """With `search`, the larger fit's options, each refit is sought as widely as that fit was."""
    order = matching(source.objective.data, larger.data)
    with np.errstate(all="ignore"):
        y = source.block(*block)
        small = best_refits(source.objective, starts, effort, y)
        large = best_refits(larger, larger_starts, effort, y.take(order, 1)).cost
        if search is not None:
            searches = (_least_cost(larger, row, search) for row in y.take(order, 1))
            for index, cost in run_together(dict(enumerate(searches))).items():
                large[index] = min(large[index], np.inf if isinstance(cost, Exception) else cost)
        return (2 * (small.cost - large))[small.converged & np.isfinite(large)]


def _least_cost(objective: Objective, y: Array, options: dict[str, Any]) -> Steps[float]:
    sides = objective.noise.sides(y[None])[0].astype(np.int8)
    again = objective.of(replace(objective.data, value=y, censored=sides if sides.any() else None))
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
    source, refits = generator(smaller, "parametric", seed), Refits(smaller)
    effort = refits.effort._replace(damping=1e-3)
    starts = np.vstack([nested.embedded, Refits(larger).inland])
    search = larger.options if nested.idle else None
    work = partial(
        _deviances, source, refits.with_rivals(), larger.objective, starts, effort, search
    )
    found = np.concatenate(run_tasks(work, blocks(larger.objective, count), executor, "Bootstrap"))
    if not len(found):
        raise FitError("Every bootstrap refit failed. Use the p-value of the plain F test.")
    return (1 + int((np.maximum(found, 0) >= deviance - 1e-4).sum())) / (1 + len(found)), len(found)
