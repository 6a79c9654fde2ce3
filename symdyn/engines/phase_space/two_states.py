"""Two equations: their paths in the plane, a window that holds them, and their nullclines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.names import entries_of
from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.spans import Span, checked_span, lattice, padded, window
from symdyn.engines.phase_space.vector_field import VectorField, as_drawn, refusal_of_memory


def paths_and_spans(
    field: VectorField, limits: Any, starts: Any, until: float | None
) -> tuple[Array, list[Span]]:
    system = field.system
    chosen = _given_spans(system, limits)
    begin = field.given_starts(starts)
    anchors = _anchors(field, begin)
    if begin is None:
        box = np.array([chosen.get(i) or window(anchors[:, i], 0.8) for i in range(2)])
        shares = np.array([[0.15, 0.15], [0.85, 0.2], [0.3, 0.8], [0.75, 0.7]])
        begin = box[:, 0] + shares * (box[:, 1] - box[:, 0])
        anchors = np.vstack([anchors, begin])
    end = (
        _long_enough(field, begin)
        if until is None
        else checked_span(until, "until", system.origin)[1]
    )
    paths = field.solutions(begin, np.linspace(0, end, 3000))
    return paths, [chosen.get(i) or _span_of(anchors[:, i], paths[..., i]) for i in range(2)]


def nullcline_heights(field: VectorField, spans: list[Span]) -> tuple[Array, Array, Any]:
    """A grid, and for each state a height on it that is 0 along its nullcline."""
    x, y = lattice(spans, count=400)
    # A rate also changes sign at a pole, and its numerator does not.
    numerators = [sp.numer(sp.together(rate)) for rate in field.system.rates]
    return x, y, np.ma.masked_invalid(field.evaluate(numerators, [x, y]))


def two_of(system: System, states: Any) -> System:
    """The equations of two states, which the others must not act on."""
    if not system.is_differential or system.lags or len(system.visible) < 2:
        return system
    system = as_drawn(system)
    places = (
        [0, 1]
        if states is None
        else [system.state_index(x) for x in _listed(system, states, states)]
    )
    if len(set(places)) != 2 or len(places) != 2:
        raise ModelError("states names two different states, across and up.")
    fields = ("states", "rates", "initial", "history")
    kept: dict[str, Any] = {
        name: tuple(getattr(system, name)[i] for i in places) for name in fields
    }
    for other in system.states:
        if other not in kept["states"] and (sp.Tuple(*kept["rates"]).has(other) or system.jumps):
            if other not in system.visible:
                raise refusal_of_memory(system.in_own_time(other), "phase plane")
            pair = " and ".join(state.name for state in kept["states"])
            raise ModelError(
                f"{pair} also depend on {other.name}, so a plane cannot show their flow. Name two "
                "states whose equations hold no others with states=, or plot a simulation."
            )
    return replace(system, hidden=(), **kept)


def _listed(system: System, key: Any, otherwise: Any) -> Any:
    array = entries_of(key, system.symbols)
    return otherwise if array is None else array[0].values()


def _given_spans(system: System, limits: Any) -> dict[int, Span]:
    if limits is not None and not isinstance(limits, Mapping):
        raise ModelError(f"limits maps states to spans: {{'{system.state_names[0]}': (0, 10)}}.")
    pairs = ((key, checked_span(x, "limits")) for key, x in (limits or {}).items())
    return {system.state_index(x): span for key, span in pairs for x in _listed(system, key, [key])}


def _anchors(field: VectorField, starts: Array | None) -> Array:
    """The points that the window should hold. Negative equilibria are a last resort."""
    rests = np.reshape([rest.point for rest in field.rests], (-1, 2))
    plausible = rests[(rests >= 0).all(axis=1)]
    if plausible.any() and (starts is None or (starts >= 0).all()):
        rests = plausible
    return rests if starts is None else np.vstack([rests, starts])


def _long_enough(field: VectorField, starts: Array) -> float:
    slopes = np.nan_to_num(field.linearised(list(starts.T))[1], posinf=0, neginf=0)
    speeds = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
    return 30 / float(speeds[speeds > 0].min()) if speeds.any() else 10.0


def _span_of(anchors: Array, paths: Array) -> Span:
    """A solution that runs away is followed only a little beyond the anchors."""
    values, reach = list(anchors), 3 * np.abs(anchors).max(initial=0)
    for path in paths:
        finite = path[np.isfinite(path)]
        if len(finite) < len(path) or np.ptp(path) > 1.25 * np.ptp(path[: len(path) * 3 // 4]):
            finite = np.clip(finite, -reach, reach) if reach else finite
        values += [finite.min(initial=0), finite.max(initial=0)]
    return padded(window(values, 0.1))
