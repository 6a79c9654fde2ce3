"""The values of a parameter at which equilibria meet or change stability."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import NoClosedForm, warn
from symdyn.core.names import ByName, name_of
from symdyn.core.printing import Line, Mathematics
from symdyn.core.system import System
from symdyn.derive.stability.algebra import opaque_parts, size_order, zero_at
from symdyn.derive.stability.dynamics import Dynamics, dynamics_of, in_time
from symdyn.derive.stability.events import Event, Family, two_cycle_flips
from symdyn.derive.stability.onsets import onsets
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
) -> list[Bifurcation]:
    """In order of value. A value that `params` gives to the parameter itself is passed over."""
    varied = system.parameter(parameter)
    system.given_values(params)
    others = {key: value for key, value in (params or {}).items() if name_of(key) != varied.name}
    return in_time("the bifurcations", _bifurcations, dynamics_of(system, others), varied)


def _bifurcations(dynamics: Dynamics, parameter: sp.Symbol) -> list[Bifurcation]:
    events: list[Event] = []
    for event in _events(dynamics, parameter):
        if not any(_same(event, other, parameter) for other in events):
            events.append(event)
    found = [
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
    return sorted(found, key=lambda x: [size_order(v) for v in (x.value, *x.point.values())])


def _period(dynamics: Dynamics, event: Event) -> sp.Expr:
    if event.period is not None:
        return dynamics.shown(event.period)
    return sp.Integer(2 * event.cycle) if event.kind == "flip" else sp.oo


def _same(event: Event, other: Event, parameter: sp.Symbol) -> bool:
    if (event.kind, event.cycle) != (other.kind, other.cycle):
        return False
    if event.cycle > 1:  # each point of the cycle is a solution
        return zero_at(parameter - other.place.values[parameter], event.place.values)
    return event.place.lies_in(other.place)


def _events(dynamics: Dynamics, parameter: sp.Symbol) -> Iterator[Event]:
    for piece, branch in dynamics.steady_states(parameter):
        family = Family(piece, branch, parameter)
        yield from family.meetings()
        try:
            yield from onsets(family)
        except NoClosedForm as error:
            warn(f"Hopf points may be missing. {error}")
    if _has_tractable_cycles(dynamics, parameter):
        flips = attempt(_CYCLE_SECONDS, lambda: list(two_cycle_flips(dynamics, parameter)))
        if flips is None:
            warn("The flips of two-cycles could not be worked out, and are left out.")
        yield from flips or ()


def _has_tractable_cycles(dynamics: Dynamics, parameter: sp.Symbol) -> bool:
    """One smooth map, rational or else with numbers for the other parameters."""
    if not dynamics.is_map or dynamics.lagged or len(dynamics.states) > 1:
        return False
    (rate,) = dynamics.rates
    rational = not any(part.has(*dynamics.states) for part in opaque_parts(rate))
    numeric = rate.free_symbols <= {parameter, *dynamics.states}
    return rational or (numeric and next(dynamics.pieces()).region == sp.true)
