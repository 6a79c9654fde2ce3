"""The delay at which the positive equilibrium first loses stability."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError, NoClosedForm, warn
from symdyn.core.names import ByName
from symdyn.core.printing import Line, Mathematics, text
from symdyn.core.system import System
from symdyn.derive.stability.algebra import size_order
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.conditions import all_positive, margins
from symdyn.derive.stability.dynamics import Dynamics, dynamics_of, in_time
from symdyn.derive.stability.given_values import others_than
from symdyn.derive.stability.judgement.modes import modes_of
from symdyn.derive.stability.memory import without_idle_memory
from symdyn.derive.stability.ordering import by_size
from symdyn.derive.stability.transitions.family import Family
from symdyn.derive.stability.transitions.oscillations import onsets
from symdyn.derive.stability.wording import condition_words, place_words


@dataclass(frozen=True, repr=False)
class CriticalDelay(Mathematics):
    """The equilibrium `point` is stable while `delay` is below `value`, if `condition` holds.

    `period` is that of the oscillation at its onset. `value` is infinite if no delay unsettles
    the equilibrium, and `period` is infinite whenever no oscillation sets in.
    """

    delay: sp.Symbol
    value: sp.Expr
    period: sp.Expr
    point: ByName[sp.Expr]
    condition: Boolean

    def _lines(self) -> Iterable[Line]:
        place = place_words(self.point)
        if self.value == sp.oo:
            yield *place, " does not lose stability at any ", self.delay
            return
        if self.period == sp.oo:
            yield "The equilibrium meets another, ", *place, ", at ", self.delay, " = ", self.value
        else:
            yield *place, " loses stability at ", self.delay, " = ", self.value
            yield "with oscillations of period ", self.period
        if self.condition != sp.true:
            yield "if ", *condition_words(self.condition)


def critical_delay(system: System, params: Mapping[Any, Any] | None = None) -> CriticalDelay:
    """Of several delays, the one that `params` gives no value is varied."""
    system = without_idle_memory(system, {})
    if system.kind != "dde" or not system.delays:
        kernel = "For a distributed delay, vary the rate of its kernel. " * bool(system.hidden)
        raise ModelError(
            "A critical delay needs a differential equation with a delay, such as N(t - tau). "
            f"{kernel}"
            "See model.equilibria() and model.bifurcations(parameter)."
        )
    system, delay = _with_varied_delay(system, set(system.given_values(params)))
    others = others_than(system, params, delay)
    return in_time("the critical delay", _critical_delay, dynamics_of(system, others), delay)


def _with_varied_delay(system: System, given: set[sp.Symbol]) -> tuple[System, sp.Symbol]:
    symbols = sp.Tuple(*system.delays).free_symbols & set(system.parameters)
    candidates = symbols if len(symbols) == 1 else symbols - given
    # Stability is followed from 0 upwards, so a rate k in t - 1/k cannot stand for the delay.
    candidates = {x for x in candidates if not any(d.diff(x).is_negative for d in system.delays)}
    if len(candidates) == 1:
        return system, candidates.pop()
    if len(system.delays) > 1 or system.has_varying_delay:
        raise ModelError(
            f"The delays are {', '.join(map(text, system.delays))}. Write them with parameters, "
            "and give params= a value for all but the one that is to vary, and to lengthen them."
        )
    name = "tau"
    while name in (*system.parameter_names, *system.state_names):
        name += "_c"
    delay = sp.Symbol(name, positive=True)
    lags = {lag: lag.func(system.time - delay) for lag in system.lags}
    rates = tuple(rate.xreplace(lags) for rate in system.rates)
    return replace(system, rates=rates, parameters=(*system.parameters, delay)), delay


def _critical_delay(dynamics: Dynamics, delay: sp.Symbol) -> CriticalDelay:
    prompt = dynamics.at({delay: sp.S.Zero})
    if prompt.rates.is_zero_matrix:
        raise ModelError(
            f"Every rate is 0 at {delay} = 0, as for a window of no width, so stability cannot be "
            f"followed from there. Name the delay or width, and use model.bifurcations."
        )
    starts = _stable_without_delay(prompt, delay)
    families = [Family(piece, branch, delay) for piece, branch in dynamics.steady_states(delay)]
    results = [_first_loss(dynamics, families, start, delay) for start in starts]
    size = by_size(dynamics)
    first = min(results, key=lambda x: (x.value == sp.oo, size([x.value, *x.point.values()])))
    if len(results) > 1:
        place = ", ".join(f"{name} = {text(value)}" for name, value in first.point.items())
        warn(
            f"{len(results)} equilibria can be stable without the delay; this is the answer for "
            f"{place}. model.bifurcations('{delay}') covers them all."
        )
    return first


def _stable_without_delay(prompt: Dynamics, delay: sp.Symbol) -> list[Branch]:
    """The positive equilibria that can be stable; any that can, if none is positive."""
    found = [(piece, branch) for piece, branch in prompt.steady_states() if not branch.dimension]
    positive = [x for x in found if all_positive(x[1].values.values()) != sp.false]
    stable = []
    for piece, branch in positive or found:
        facts = margins(branch.requires)
        modes = modes_of(piece.linear(branch), False, facts)
        if piece.borders() and modes.still:
            raise NoClosedForm(
                "The equilibrium lies on a switch, where the linear terms do not tell its "
                "stability. Smooth the switch, for example with tanh, or use model.simulate."
            )
        if all_positive(modes.positive, facts) & modes.prompt != sp.false:
            stable.append(branch)
    if not stable:
        raise ModelError(
            f"No isolated {'positive ' if positive else ''}equilibrium is stable without the "
            f"delay ({delay} = 0), so there is no stability to lose. See model.equilibria()."
        )
    return stable


def _first_loss(
    dynamics: Dynamics, families: list[Family], start: Branch, delay: sp.Symbol
) -> CriticalDelay:
    origin = replace(start, values={**start.values, delay: sp.S.Zero})
    events = [
        event
        for family in families
        if origin.lies_in(family.branch)
        for event in (*onsets(family, most=1), *family.meetings())
        if _moves(family) or _is_at(event.place, start)
    ]
    if not events:
        return CriticalDelay(delay, sp.oo, sp.oo, dynamics.point(start), sp.true)
    values = [event.place.values[delay] for event in events]
    if any(x.place.relations for x in events) or (
        len(events) > 1 and sp.Tuple(*values).free_symbols
    ):
        raise NoClosedForm(
            "No single formula gives the critical delay. Give the other parameters values with "
            f"params=, or see model.bifurcations('{delay}')."
        )
    event = min(events, key=lambda event: size_order(event.place.values[delay]))
    return CriticalDelay(
        delay=delay,
        value=dynamics.shown(event.place.values[delay]),
        period=sp.oo if event.period is None else dynamics.shown(event.period),
        point=dynamics.point(event.place),
        condition=dynamics.shown(event.place.requires),
    )


def _moves(family: Family) -> bool:
    """Whether the equilibrium itself depends on the delay, as through survival while maturing."""
    return sp.Tuple(*family.branch.values.values(), *family.branch.relations).has(family.parameter)


def _is_at(place: Branch, start: Branch) -> bool:
    return all(place.annuls(state - value) for state, value in start.values.items())
