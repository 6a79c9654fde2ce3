"""The closed form of a model: structural rules first, SymPy's dsolve last, all within a limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from symdyn.core.errors import ModelError, NoClosedForm
from symdyn.core.printing import Line, text
from symdyn.core.system import System
from symdyn.derive.algebra.inequalities import compared
from symdyn.derive.closed_forms.cases import Case, cases_of
from symdyn.derive.closed_forms.form import (
    Form,
    require_smooth,
    structural_form,
    thorough_form,
    verified,
)
from symdyn.derive.closed_forms.invariants import timed_integrals
from symdyn.derive.closed_forms.relations import notes_of, relations_of
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.rules.last_resort import by_dsolve
from symdyn.derive.rules.order import rules_for
from symdyn.derive.time_limit import Result, TimeUp, attempt, remembered, within

TIMEOUT = 10.0
_ADVICE = "model.simulate(times, params) gives its numbers."
_DSOLVE_SHARE = 0.3
_ABSTRACT_STEPS = (
    ("Combine the equations so that each term is the derivative of a function of one state.",),
    ("Integrate from time 0. The rest of the solution depends on the abstract function.",),
)


@dataclass(frozen=True, eq=False)
class Derivation:
    """A closed form in the user's symbols. Curves and abstract solutions have no `form`."""

    system: System
    relations: Sequence[sp.Eq]
    steps: Sequence[Line]
    form: Form | None = None
    notes: Sequence[Line] = ()


def derivation(system: System, timeout: float = TIMEOUT) -> Derivation:
    """The closed form, or NoClosedForm within `timeout` seconds."""
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not timeout > 0:
        raise ModelError(f"timeout is a positive number of seconds, not {timeout!r}.")
    return _in_time(_derivation, system, timeout)


def form_of(system: System, timeout: float = TIMEOUT) -> Form:
    """The closed form for computing with."""
    return _in_time(_form, system, timeout)


def cases(system: System, timeout: float = TIMEOUT) -> list[Case]:
    """The closed form for reading, in the rules' symbols."""
    return _in_time(_cases, system, timeout)


def _in_time(work: Callable[..., Result], system: System, timeout: float) -> Result:
    try:
        return within(0.95 * timeout, lambda: work(system, timeout=timeout))
    except TimeUp:
        raise NoClosedForm(
            f"No closed form was found in {timeout:g} s. {_tried(system)} Give a longer timeout; "
            f"or else {_ADVICE}"
        ) from None


def _tried(system: System) -> str:
    names = list(rules_for(Translation(system).problem))
    names += ["SymPy's dsolve"] * (len(system.states) == 1 and system.kind == "ode")
    return f"Tried: {', '.join(names)}."


@remembered
def _search(system: System, *, timeout: float) -> Form | None:
    problem = Translation(system).problem
    form = structural_form(system, math.inf) or thorough_form(problem)
    if form is None and len(problem.rates) == 1 and not problem.discrete:
        seconds = _DSOLVE_SHARE * timeout
        forms = attempt(seconds, lambda: [verified(problem, x) for x in by_dsolve(problem)])
        return next(filter(None, forms or ()), None)
    return form


def _form(system: System, *, timeout: float) -> Form:
    require_smooth(system, _ADVICE)
    form = _search(system, timeout=timeout)
    if form is None:
        others = "; .invariants() and .peak() may still give formulas" * (len(system.states) > 1)
        raise NoClosedForm(f"No closed form was found. {_tried(system)} {_ADVICE[:-1]}{others}.")
    return form


@remembered
def _cases(system: System, *, timeout: float) -> list[Case]:
    if system.kind == "curve":
        require_smooth(system, _ADVICE)
        problem = Translation(system).problem
        return [Case(sp.true, Form(problem, problem.rates, [], [], None), problem.rates, [], {})]
    return cases_of(_form(system, timeout=timeout))


@remembered
def _derivation(system: System, *, timeout: float) -> Derivation:
    if system.kind == "curve":
        if system.drivers:
            require_smooth(system, _ADVICE)
        own = [_equation(*pair) for pair in zip(system.states, system.rates, strict=True)]
        return Derivation(system, own, [("A curve is its own closed form.",)])
    names = Translation(system)
    try:
        listed = _cases(system, timeout=timeout)
    except NoClosedForm:
        relations = timed_integrals(system) if system.abstract_calls else []
        if not relations:
            raise
        return Derivation(system, relations, _ABSTRACT_STEPS)
    form = listed[-1].form
    pairs = [pair for pair in relations_of(listed) if pair[0] in names.states or form.implicit]
    special = dict.fromkeys(compared(case.zero, "==") for case in listed if case.zero is not None)
    steps = [*form.steps]
    if special:
        steps.append(("Solve afresh where ", " or ".join(map(text, special)), "."))
    steps.append(("Check the result against the equations and the initial values.",))
    notes = [
        tuple(x if isinstance(x, str) else names.outward(x) for x in line)
        for line in notes_of(listed)
    ]
    return Derivation(
        system, [_equation(*map(names.outward, pair)) for pair in pairs], steps, form, notes
    )


def _equation(left: sp.Expr, right: sp.Expr) -> sp.Eq:
    return sp.Eq(left, right, evaluate=False)
