"""Signs that the model's time is not what its user takes it for."""

from collections.abc import Iterator
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.system import System
from symdyn.infer.estimate import Estimate


def late_start(fit: Estimate) -> Iterator[str]:
    """Initial values fitted long before the data can be too extreme to find."""
    system, data = fit.problem.system, fit.problem.data
    first, last = float(data.time.min()), float(data.time.max())
    if system.kind == "curve" or not first > last - first > 0:
        return
    initial = {symbol for value in system.initial for symbol in value.free_symbols}
    if not initial.isdisjoint(fit.problem.unknowns.wrt):
        yield (
            f"The model starts at {data.clock.text(0.0)}, long before the first observation, so "
            "its initial values are fitted far from any data and a better fit may be out of reach. "
            f"To start it with the data, give t0={data.clock.text(first)}."
        )


def idle_events(fit: Estimate) -> Iterator[tuple[str, bool]]:
    """Jumps and switches after the data, and whether each seems written in the data's time."""
    system, data = fit.problem.system, fit.problem.data
    if not (system.jumps or _switch_times(system)):
        return
    parameters = fit.problem.unknowns.parameters(fit.theta[None])[0]
    values, last = dict(zip(system.parameters, parameters, strict=True)), data.time.max()
    events = [("jump", jump.at) for jump in system.jumps] + [("switch", _switch_times(system))]
    for kind, formulas in events:
        times = [sp.S(time.subs(values)) for time in formulas]
        if late := [float(time) for time in times if time.is_real and time >= last]:
            message = (
                f"The {kind} at {system.time} = {min(late):g} comes after the last observation, at "
                f"{system.time} = {last:g}, so it plays no part in the fit. Its time is the "
                f"model's. {data.clock.sentence(system.time.name)}"
            )
            yield message, any(0 <= time - data.clock.t0 < last for time in late)


@lru_cache(maxsize=64)
def _switch_times(system: System) -> tuple[sp.Expr, ...]:
    """When the switches that depend on time alone, and linearly, are thrown."""
    gaps = []
    for rate in system.rates if system.kind != "curve" else ():
        for node in rate.atoms(sp.Rel, sp.Heaviside, sp.Min, sp.Max):
            gaps.append(node.args[0] - (0 if isinstance(node, sp.Heaviside) else node.args[1]))
    slopes = {gap: gap.diff(system.time) for gap in gaps if not gap.atoms(AppliedUndef, sp.Mod)}
    return tuple(
        -gap.subs(system.time, 0) / slope
        for gap, slope in slopes.items()
        if slope != 0 and not slope.has(system.time)
    )
