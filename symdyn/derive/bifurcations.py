"""The values of a parameter at which equilibria meet or change stability."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import NoClosedForm, warn
from symdyn.core.names import ByName
from symdyn.core.printing import Line, Mathematics
from symdyn.core.system import System
from symdyn.derive.listing import Listing
from symdyn.derive.stability.algebra import zero_at
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.dynamics import Dynamics, dynamics_of, in_time
from symdyn.derive.stability.given_values import others_than
from symdyn.derive.stability.ordering import by_size
from symdyn.derive.stability.transitions.family import Family, Transition
from symdyn.derive.stability.transitions.oscillations import onsets
from symdyn.derive.stability.transitions.two_cycles import two_cycle_flips
from symdyn.derive.stability.wording import condition_words, place_words
from symdyn.derive.time_limit import attempt

_CYCLE_SECONDS = 5.0


@dataclass(frozen=True, repr=False)
class Bifurcation(Mathematics):
    """What happens at `parameter` = `value`, at the state `point`, if `condition` holds.

    `kind` is "fold", "transcritical", "pitchfork", "degenerate", "hopf", "flip" or
    "neimark-sacker". `cycle` is 2 where it is a map's two-cycle that flips. `period` is that of
    the oscillation that sets in, and infinite where none does. A symbol that stands for itself
    in `value` or `point` solves the `relations`.
    """

    kind: str
    parameter: sp.Symbol
    value: sp.Expr
    point: ByName[sp.Expr]
    condition: Boolean
    period: sp.Expr
    cycle: int
    relations: list[sp.Eq]

    def _lines(self) -> Iterable[Line]:
        kind = self.kind if self.cycle == 1 else f"{self.kind} of the two-cycle"
        place = place_words({self.parameter.name: self.value, **self.point}, self.relations)
        condition = [] if self.condition == sp.true else [", if ", *condition_words(self.condition)]
        period = ["; period ", self.period] if self.kind in ("hopf", "neimark-sacker") else []
        yield f"{kind} at ", *place, *condition, *period


def bifurcations(
    system: System, parameter: Any, params: Mapping[Any, Any] | None = None
) -> Listing[Bifurcation]:
    """In order of value. A value that `params` gives to the parameter itself is passed over."""
    varied = system.parameter(parameter)
    system.given_values(params)
    dynamics = dynamics_of(system, others_than(system, params, varied))
    return Listing(in_time("the bifurcations", _bifurcations, dynamics, varied))


def _bifurcations(dynamics: Dynamics, parameter: sp.Symbol) -> list[Bifurcation]:
    events: list[Transition] = []
    sizes: list[float] = []  # of the values, to spare a long list most of the exact comparisons
    for event in _events(dynamics, parameter):
        value = event.place.values[parameter]
        size = float(value) if value.is_Number else math.nan
        near = (x for x, y in zip(events, sizes, strict=True) if not abs(y - size) > abs(y) / 1e9)
        if not any(_same(event, other, parameter) for other in near):
            events.append(event)
            sizes.append(size)
    order = by_size(dynamics)
    events.sort(key=lambda x: order(map(x.place.values.get, (parameter, *dynamics.states))))
    return [
        Bifurcation(
            kind=event.kind,
            parameter=parameter,
            value=dynamics.shown(event.place.values[parameter]),
            point=dynamics.point(event.place),
            condition=dynamics.shown(event.place.requires),
            period=_period(dynamics, event),
            cycle=event.cycle,
            relations=dynamics.relations(event.place),
        )
        for event in events
    ]


def _period(dynamics: Dynamics, event: Transition) -> sp.Expr:
    if event.period is not None:
        return dynamics.shown(event.period)
    return sp.Integer(2 * event.cycle) if event.kind == "flip" else sp.oo


def _same(event: Transition, other: Transition, parameter: sp.Symbol) -> bool:
    if (event.kind, event.cycle) != (other.kind, other.cycle):
        return False
    if event.cycle > 1:  # each point of the cycle is a solution
        return zero_at(parameter - other.place.values[parameter], event.place.values)
    return event.place.lies_in(other.place)


def _events(dynamics: Dynamics, parameter: sp.Symbol) -> Iterator[Transition]:
    flips, steady = False, dynamics.steady_states(parameter)
    for piece, branch in steady:
        family = Family(piece, branch, parameter)
        others = [other for _, other in steady if other is not branch]
        yield from (_with_crossing(event, others) for event in family.meetings())
        try:
            for event in onsets(family):
                flips |= event.kind == "flip"
                yield event
        except NoClosedForm as error:
            warn(f"Hopf points may be missing. {error}")
    if dynamics.is_map:
        found = attempt(_CYCLE_SECONDS, two_cycle_flips, dynamics, parameter)
        if found is None and flips:
            single = len(dynamics.states) == 1 and not dynamics.lagged
            alone = dynamics.rates.free_symbols <= {parameter, *dynamics.states}
            advice = " Give the other parameters values with params=." * (single and not alone)
            warn(f"The flips of two-cycles could not be worked out, and are left out.{advice}")
        yield from found or ()


def _with_crossing(event: Transition, others: list[Branch]) -> Transition:
    """Where a rate has no Taylor series, as with N^p, the one other branch shows a crossing."""
    if event.kind != "degenerate":
        return event
    crossing = [x for x in others if not x.dimension and not x.relations and event.place.lies_in(x)]
    return replace(event, kind="transcritical") if len(crossing) == 1 else event
