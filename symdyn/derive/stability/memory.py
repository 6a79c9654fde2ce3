"""The hidden states of integrals over the past, when the visible ones are at rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.core.traversal import calls_in


def without_idle_memory(system: System, values: Mapping[sp.Symbol, Any]) -> System:
    """The system less the hidden states that act on no visible one at these values."""
    if not system.hidden:
        return system
    zeros = {x: sp.S.Zero for x, value in values.items() if value == 0}
    shown = len(system.visible)
    kept = list(range(shown))
    for index in kept:  # it grows on the way
        read = {x.name for x in calls_in(system.rates[index].xreplace(zeros), AppliedUndef)}
        kept += [i for i, name in enumerate(system.state_names) if name in read and i not in kept]
    if len(kept) == len(system.states):
        return system
    kept.sort()
    idle = {name for i, name in enumerate(system.state_names) if i not in kept}
    calls = (x for rate in system.rates for x in calls_in(rate, AppliedUndef))
    gone = {x: sp.S.One for x in calls if x.name in idle}
    return replace(
        system,
        states=tuple(system.states[i] for i in kept),
        rates=tuple(system.rates[i].xreplace(gone) for i in kept),
        initial=tuple(system.initial[i] for i in kept),
        history=tuple(system.history[i] for i in kept),
        hidden=tuple(system.hidden[i - shown] for i in kept[shown:]),
        definitions=(),
    )


def fading_rates(system: System) -> dict[sp.Expr, sp.Expr]:
    """How fast each hidden state forgets. A running total's rate is 0."""
    pairs = list(zip(system.states, system.rates, strict=True))[len(system.visible) :]
    return {state: -rate.diff(state) for state, rate in pairs}


def resting_memory(system: System) -> dict[sp.Expr, sp.Expr]:
    """What each hidden state that fades comes to while the visible ones stay as they are."""
    now = {lag: lag.func(system.time) for lag in system.lags}
    found: dict[sp.Expr, sp.Expr] = {}
    for state, fading in fading_rates(system).items():
        if fading != 0:
            feed = system.rates[system.states.index(state)].xreplace({state: sp.S.Zero})
            found[state] = feed.xreplace(now).xreplace(found) / fading
    return found


def convergence(system: System, values: Mapping[sp.Symbol, Any]) -> Boolean:
    """The condition for the integrals in the rates to have a value. An error if it fails."""
    for integral, fading in zip(system.hidden, fading_rates(system).values(), strict=True):
        if integral.has(sp.oo) and sp.S(fading.xreplace(values)).is_nonpositive:
            raise ModelError(
                f"The kernel of {text(integral)} does not fade unless {text(fading)} is above 0, "
                "so there are no equilibria to judge. Check the values."
            )
    if not system.provisos:
        return sp.true
    used = sp.Tuple(*system.rates).free_symbols - {system.time}
    # A proviso with Abs bounds the error of a quadrature, and is checked when values are given.
    margins = (x.margin for x in system.provisos if not x.margin.has(sp.Abs))
    left = (exact(sp.S(x.xreplace(values))) for x in margins if x.free_symbols <= used)
    return sp.And(*(margin > 0 for margin in left if margin.free_symbols))
