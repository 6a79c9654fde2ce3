"""A verified closed form, as the rules leave it: fit for computing with, not yet for reading."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import NoClosedForm
from symdyn.core.printing import Line, text
from symdyn.core.system import System
from symdyn.derive.algebra.effort import TooMuchEffort, effort_up_to
from symdyn.derive.algebra.terms import Values, is_defined
from symdyn.derive.closed_forms.ends import End, barriers, ends_of
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.rules.contract import Equations, Found, Implicit
from symdyn.derive.rules.order import apply_rules
from symdyn.derive.time_limit import remembered
from symdyn.derive.verification.random_points import holds

_STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
SWITCHES = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, *_STEPS)
# SymPy's polynomial routines refuse what they cannot represent; then the rule does not apply.
_REFUSALS = (sp.polys.polyerrors.BasePolynomialError, NotImplementedError, ZeroDivisionError)
_BRIEF_EFFORT = 3000  # enough for formulas of about a thousand operations


@dataclass(frozen=True, eq=False)
class Form:
    problem: Equations
    values: Values
    ends: list[End]
    steps: list[Line]
    implicit: Implicit | None


def obstacle(system: System) -> str | None:
    """What rules out any formula, whatever the equations."""
    if system.kind == "dde" or not all(delay.is_Integer for delay in system.delays):
        return f"it depends on the past, through {text(system.in_own_time(system.lags[0]))}"
    if system.jumps:
        return "its states jump"
    if system.drivers:
        return f"'{system.drivers[0][0]}' is a measured series"
    switches = {node for part in system.expressions for node in part.atoms(*SWITCHES)}
    if switches and system.kind != "curve":
        return f"it switches, at {text(system.in_own_time(min(switches, key=sp.default_sort_key)))}"
    return None


def require_smooth(system: System, advice: str) -> None:
    reason = obstacle(system)
    if reason is not None:
        raise NoClosedForm(f"No formula is derived for this model, because {reason}. {advice}")


def verified(problem: Equations, found: Found | None) -> Form | None:
    if found is None or not all(map(is_defined, found.values.values())):
        return None
    values, implicit = {state: found.values[state] for state in problem.rates}, found.implicit
    abstract = implicit is not None and implicit.elapsed.has(AppliedUndef)
    if implicit and not abstract and barriers(implicit.speed, implicit.variable) is None:
        return None
    ends = [] if problem.discrete else ends_of(problem.rates, values, problem.time)
    if not holds(problem, values, [end.margin for end in ends], implicit):
        return None
    return Form(problem, values, ends, found.steps, implicit)


def by_rules(problem: Equations) -> Form | None:
    try:
        return verified(problem, apply_rules(problem))
    except _REFUSALS:
        return None


def structural_form(system: System, effort: float = _BRIEF_EFFORT) -> Form | None:
    """What the rules give within this effort, with no help from SymPy's general solvers.

    It is the same on every run and every machine, so it may decide which engine a fit uses.
    """
    try:
        form, spent = _by_structure(system, allowed=effort)
    except TooMuchEffort:
        return None
    return form if spent <= effort else None  # it may have been found with more


@remembered
def _by_structure(system: System, *, allowed: float) -> tuple[Form | None, int]:
    with effort_up_to(allowed) as effort:
        form = None if obstacle(system) else by_rules(Translation(system).problem)
    return form, effort.spent


def thorough_form(problem: Equations) -> Form | None:
    return by_rules(replace(problem, thorough=True))
