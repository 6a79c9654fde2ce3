"""Every check of a fit, in turn."""

from symdyn.engines.contract import Array
from symdyn.infer.checks import optimum, residuals
from symdyn.infer.checks.other_sign import wrong_sign
from symdyn.infer.checks.pooling import pooled_series, ungiven_columns
from symdyn.infer.checks.ridges import ridge_warnings
from symdyn.infer.checks.running_totals import running_totals
from symdyn.infer.checks.second_engine import solve_again
from symdyn.infer.checks.timeline import (
    after_reset,
    calendar_year,
    idle_events,
    late_start,
    moved_drivers,
    moved_phase,
)
from symdyn.infer.concern import Concern, is_explained, triage
from symdyn.infer.uncertainty.estimate import Estimate


def diagnose(
    fit: Estimate, converged: bool, twin: Array, check: bool
) -> tuple[list[Concern], list[Concern]]:
    """The warnings, and those that mean the numbers may be wrong. `check` adds a second engine."""
    checks = [idle_events, after_reset, calendar_year, moved_phase, late_start, ridge_warnings]
    checks += [
        moved_drivers,
        ungiven_columns,
        optimum.strained_priors,
        optimum.too_few,
        optimum.on_bounds,
        optimum.loose,
        optimum.lonely,
        optimum.rivals,
        optimum.negative,
    ]
    if residuals.has_scatter(fit):
        checks += [optimum.cornered, pooled_series, running_totals, residuals.correlated]
        checks += [residuals.growing_spread, residuals.misjudged_spread, residuals.collapsed_scale]
    found = [*fit.warnings, *(concern for one in checks for concern in one(fit))]
    found += [*optimum.unfinished(fit, converged), *optimum.twinned(fit, twin)]
    # It costs refits, which are of the likelihood alone.
    if residuals.has_scatter(fit) and not (is_explained("sign", found) or fit.objective.priors):
        found += wrong_sign(fit)
    return triage(found + (solve_again(fit) if check else []))
