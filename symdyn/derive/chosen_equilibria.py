"""The equilibria at which given states are present, or the one near a point, without the others."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError, NoClosedForm, SymdynWarning, silenced
from symdyn.core.names import ByName, entries_of, name_of
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.totals import windows_in
from symdyn.derive.equilibria import Equilibrium, listed, with_present
from symdyn.derive.listing import Listing
from symdyn.derive.stability.communities.evaluation import Evaluator
from symdyn.derive.stability.communities.search import Search, number
from symdyn.derive.stability.communities.spectrum import spectrum_at
from symdyn.derive.stability.dynamics import in_time, require_dynamics, state_symbols
from symdyn.derive.stability.memory import (
    convergence,
    fading_rates,
    resting_memory,
    without_idle_memory,
)
from symdyn.derive.time_limit import attempt

_SMALL = 12  # states, up to which the exact methods may settle what floating point cannot
_FEW = 4  # states present, up to which they are tried first
_EXACT_SECONDS = 5.0

Params = Mapping[Any, Any] | None


def chosen_equilibria(
    system: System, params: Params, present: Any, near: Any
) -> Listing[Equilibrium]:
    given = system.given_values(params)
    places = None if present is None else _places(system, present)
    acting = without_idle_memory(system, given)
    fading = zip(acting.hidden, fading_rates(acting).values(), strict=True)
    totals = [integral for integral, rate in fading if rate.xreplace(given) == 0]
    missing = _missing(acting, given)
    with silenced(SymdynWarning):
        require_dynamics(system)
    if near is not None:
        system.require_concrete()
        if missing:
            raise ModelError(
                f"near= is a numeric search, and no value is given for {_some(missing)}. Add it "
                "to the parameters, or use present= for formulas."
            )
        if windows_in(acting, acting.rates):
            raise ModelError("near= does not take a rate with a window. Use present= instead.")
        if totals:
            raise ModelError(
                f"What happens near a point depends on how large {text(totals[0])} has grown. "
                "Use present= instead, or give that total a state of its own."
            )
    elif missing or totals or system.abstract_calls:
        found = in_time("the equilibria", with_present, system, params, places)
        return listed([_with_signs_noted(system, x) for x in found], system, params)
    require_dynamics(system)
    convergence(acting, given)
    chooser = _Chooser(acting, given, params, places)
    found = chooser.present() if near is None else [chooser.near(near)]
    return listed([_with_signs_noted(system, x) for x in found], system, params)


class _Chooser:
    def __init__(
        self,
        system: System,
        values: dict[sp.Symbol, float],
        params: Params,
        places: list[int] | None,
    ) -> None:
        self.system, self.values, self.params, self.places = system, values, params, places
        shown = len(system.visible)
        free = [*(range(shown) if places is None else places), *range(shown, len(system.states))]
        self.evaluate = Evaluator(system, values)
        self.search = Search(self.evaluate, free, places is not None)

    def present(self) -> list[Equilibrium]:
        places = self.places or []
        if len(places) <= _FEW and (exact := self._exactly(places)) is not None:
            return exact
        try:
            found = [self._judged(x) for x in sorted(self.search.every(), key=list)]
        except NoClosedForm:
            exact = self._exactly(places) if len(places) > _FEW else None
            # Read as exact fractions, rounded values make one arbitrary point of a line.
            if not exact or all(x.is_number for x in exact[0].point.values()):
                raise
            return exact
        return found if len(places) <= _FEW else list(map(self._settled, found))

    def near(self, given: Any) -> Equilibrium:
        point = self.search.reached(self._start(given))
        if point is None:
            wanted = "" if self.places is None else " with just those states present"
            raise NoClosedForm(
                f"The search from that point reached no equilibrium{wanted}. Start nearer to one, "
                "as at the end of a long simulation, or list them with present= alone."
            )
        return self._settled(self._judged(point))

    def _exactly(self, places: list[int]) -> list[Equilibrium] | None:
        if len(self.system.visible) > _SMALL:
            return None
        flow = replace(self.system, jumps=())  # their warning has been given
        return attempt(_EXACT_SECONDS, with_present, flow, self.params, places)

    def _settled(self, found: Equilibrium) -> Equilibrium:
        """Where floating point leaves a doubt, the same point by the exact methods."""
        if not found.note:
            return found
        point = np.array(list(found.point.values()), dtype=float)
        with silenced(SymdynWarning):  # that other points may be missed
            exact = self._exactly(np.flatnonzero(point).tolist()) or []
        for other in exact:
            values = list(other.point.values())
            if all(x.is_number for x in values) and np.allclose(
                np.array(values, dtype=complex), point, 1e-4, 0
            ):
                return other
        return found

    def _start(self, near: Any) -> np.ndarray:
        system, given = self.system, getattr(near, "point", near)
        if not hasattr(given, "items"):
            raise ModelError("near= gives a point by state, as in {'N': 100, 'P': 5}.")
        point, stated = np.zeros(len(system.states)), set()
        for key, value in system.entries(given):
            try:
                formula = isinstance(value, str | sp.Basic)
                size = float(system.quantity(value).xreplace(self.values) if formula else value)
            except (TypeError, ValueError):
                size = np.nan
            if not np.isfinite(size):
                raise ModelError(f"near= needs a number for '{name_of(key)}', not {value!r}.")
            stated.add(index := system.state_index(key))
            point[index] = size if index in self.search.free else 0.0
        needed = [i for i in self.search.free if i < len(system.visible) and i not in stated]
        if needed:
            names = [system.state_names[i] for i in needed]
            raise ModelError(f"near= gives no value for {_some(names)}. Add it, even if it is 0.")
        memory = list(resting_memory(system).values())
        point[len(system.visible) :] = self.evaluate(memory, point).values
        return point

    def _judged(self, point: np.ndarray) -> Equilibrium:
        system = self.system
        roots, stability, note = spectrum_at(self.evaluate, point, self.search.doubt(point))
        values = zip(system.visible, map(number, point.tolist()), strict=False)
        return Equilibrium(
            point=ByName(values, state_symbols(system)),
            eigenvalues=list(map(number, roots)),
            stability=stability,
            stable_when=None if stability == "conditional" else sp.S(stability == "stable"),
            exists_when=sp.true,
            relations=[],
            note=note,
        )


def _missing(system: System, given: Mapping[sp.Symbol, float]) -> list[str]:
    """The parameters of the rates that have no value."""
    absent = [x for x in system.parameters if x not in given]
    seen, waiting = set(), list(system.rates if absent else ())
    while waiting:  # several times quicker than free_symbols
        seen.add(node := waiting.pop())
        waiting += node.args
    return [x.name for x in absent if x in seen]


def _places(system: System, present: Any) -> list[int]:
    if isinstance(present, str) and present == "all":
        return list(range(len(system.visible)))
    single = isinstance(present, str | sp.Basic | sp.FunctionClass) or not isinstance(
        present, Iterable
    )
    keys = [present] if single and not isinstance(present, sp.MatrixBase) else list(present)
    arrays = ((key, entries_of(key, system.symbols)) for key in keys)
    states = (x for key, array in arrays for x in (array[0].values() if array else [key]))
    return sorted(set(map(system.state_index, states)))


def _with_signs_noted(system: System, found: Equilibrium) -> Equilibrium:
    names = (system.state_names[i] for i in system.populations if i < len(system.visible))
    negative = [x for x in names if found.point[x].is_negative]
    if not negative:
        return found
    note = f"It is not feasible, being negative in {_some(negative)}. {found.note}"
    return replace(found, note=note.strip())


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
