"""The order in which the rules are tried."""

from collections.abc import Callable, Mapping

from symdyn.derive.algebra.terms import factored
from symdyn.derive.rules.abstract_ratio import abstract_ratio
from symdyn.derive.rules.bernoulli import bernoulli
from symdyn.derive.rules.conserved import conserved
from symdyn.derive.rules.contract import Equations, Found, Solver
from symdyn.derive.rules.fractional_map import fractional_map
from symdyn.derive.rules.linear import linear
from symdyn.derive.rules.linear_system import linear_system
from symdyn.derive.rules.power_map import power_map
from symdyn.derive.rules.riccati import riccati
from symdyn.derive.rules.scaling import scaling
from symdyn.derive.rules.separable import separable
from symdyn.derive.rules.substitution import substitution
from symdyn.derive.rules.time_change import time_change
from symdyn.derive.rules.triangular import groups, triangular

_ONE_FLOW = {
    "linear": linear,
    "a change of clock": time_change,
    "Bernoulli": bernoulli,
    "Riccati": riccati,
    "substitutions": substitution,
    "ratios to an abstract function": abstract_ratio,
    "separation of variables": separable,
}
_FLOWS = {
    "triangular": triangular,
    "linear": linear_system,
    "a conserved quantity": conserved,
    "a scaling symmetry": scaling,
}
_ONE_MAP = {"linear": linear_system, "linear-fractional": fractional_map, "powers": power_map}
_MAPS = {"triangular": triangular, "linear": linear_system, "a conserved quantity": conserved}


def rules_for(problem: Equations) -> Mapping[str, Callable[[Equations, Solver], Found | None]]:
    """The rules for this kind of problem, by name."""
    if len(problem.rates) == 1:
        return _ONE_MAP if problem.discrete else _ONE_FLOW
    return _MAPS if problem.discrete else _FLOWS


def apply_rules(problem: Equations) -> Found | None:
    """The result of the first rule that fits."""
    if len(problem.rates) == 1:
        problem = _cancelled(problem)
    elif len(groups(problem)) > 1:  # what solves the whole would solve each part
        return triangular(problem, apply_rules) or linear_system(problem, apply_rules)
    for rule in rules_for(problem).values():
        found = rule(problem, apply_rules)
        if found is not None:
            return found
    return None


def _cancelled(problem: Equations) -> Equations:
    """The equation with any denominator that cancels gone, so that its structure shows."""
    x, rate, _ = problem.only
    if rate.as_numer_denom()[1].has(x):
        plain = factored(rate)
        if not plain.as_numer_denom()[1].has(x):
            return problem.reduced({x: plain})
    return problem
