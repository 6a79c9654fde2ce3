"""Which engine does which job."""

from collections.abc import Iterable
from importlib import import_module

import sympy as sp

from symdyn.core.errors import ModelError, SimulationError, warn
from symdyn.core.names import suggestion
from symdyn.core.system import System
from symdyn.engines.contract import Accuracy, Array, Batch, Engine
from symdyn.engines.inputs import Inputs, inputs_of, once_per_model
from symdyn.engines.machine.cache import BuildFailed

_CLASSES = {
    "exact": ("exact.engine", "ExactEngine"),
    "jitcdde": ("jitcdde.engine", "JitcddeEngine"),
    "scipy": ("scipy_engine", "ScipyEngine"),
    "kernel": ("kernel.engine", "KernelEngine"),
    "map": ("map_engine", "MapEngine"),
}
_BY_KIND = {
    "ode": ("scipy", "kernel", "jitcdde", "exact"),
    "dde": ("jitcdde", "kernel", "scipy"),
    "map": ("map", "exact"),
    "curve": ("exact",),
}
_NO_KERNEL = (BuildFailed, ImportError, OSError)  # the last two from loading LLVM's library


def prepare(system: System, name: str, wrt: Iterable[sp.Symbol] = ()) -> Engine:
    """The named engine, compiled for this system and for sensitivities to `wrt`."""
    engine = _prepared(system, name, tuple(wrt))
    return _WithOwnInputs(engine, inputs_of(system)) if system.drivers else engine


class _WithOwnInputs:
    """An engine that many systems share, with the series of one of them as its default."""

    def __init__(self, engine: Engine, own: Inputs) -> None:
        self.name, self._engine, self._own = engine.name, engine, own

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        return self._engine.solve(times, parameters, accuracy, inputs or self._own)


@once_per_model
def _prepared(system: System, name: str, wrt: tuple[sp.Symbol, ...]) -> Engine:
    check_name(system, name)
    system.require_concrete()
    if wrt and system.has_varying_delay and name != "kernel":
        from symdyn.engines.differences import Differenced

        return Differenced(_prepared(system, name, ()), system, wrt)
    module, engine = ("exact.curve", "CurveEngine") if system.kind == "curve" else _CLASSES[name]
    try:
        return getattr(import_module(f"symdyn.engines.{module}"), engine)(system, wrt)  # type: ignore[no-any-return]
    except _NO_KERNEL as error:
        if name != "kernel":
            raise
        raise SimulationError(
            f"The engine 'kernel' is not available. {error} Use engine='auto' or 'scipy'."
        ) from None


def check_name(system: System, name: str) -> None:
    if name not in _CLASSES:
        raise ModelError(
            f"There is no engine {name!r}. {suggestion(str(name), ['auto', *_CLASSES])}"
        )
    if name not in _BY_KIND[system.kind]:
        usable = " or ".join(repr(other) for other in ("auto", *_BY_KIND[system.kind]))
        raise ModelError(f"The engine '{name}' cannot run a {system.kind} model. Use {usable}.")


@once_per_model
def suits_kernel(system: System) -> bool:
    """Told from the equations alone, without the seconds that building the kernel may take."""
    from symdyn.engines.kernel.rates import refusal

    return system.kind in ("ode", "dde") and not refusal(system)


@once_per_model
def fastest(system: System) -> str:
    """The quickest engine that needs no closed form, of those that run on this machine."""
    if system.kind in ("map", "curve"):
        return _BY_KIND[system.kind][0]
    if not suits_kernel(system):
        return _library_engine(system)
    try:
        import_module("symdyn.engines.kernel.engine").stepper()
    except _NO_KERNEL as error:
        other = _library_engine(system)
        warn(f"The engine 'kernel' is not available, so the slower '{other}' is used. {error}")
        return other
    return "kernel"


def for_simulating(system: System, requested: str, sensitivities: bool) -> str:
    if requested != "auto":
        return requested
    # Each jump or measurement is an event, which costs milliseconds outside the kernel.
    if sensitivities or system.jumps or system.drivers or system.kind in ("map", "curve"):
        return fastest(system)
    engine = _library_engine(system)
    return fastest(system) if system.kind == "dde" and engine == "scipy" else engine


def for_fitting(system: System, requested: str) -> str:
    system.require_concrete()
    if requested != "auto":
        check_name(system, requested)
        return requested
    if system.kind == "ode":
        from symdyn.engines.exact.engine import has_explicit_form

        if has_explicit_form(system):
            return "exact"
    return fastest(system)


def for_reopening(system: System, saved: str) -> str:
    """A fit may have been saved on a machine with a compiler that this one lacks."""
    if saved == "kernel" and suits_kernel(system):
        return fastest(system)
    return "auto" if saved == "jitcdde" else saved


def for_checking(system: System, used: str) -> str | None:
    """An engine that shares no solver with the one used, if there is one."""
    if system.kind in ("map", "curve"):
        return "map" if system.kind == "map" and used != "map" else None
    if used != _library_engine(system):
        return _library_engine(system)
    return next((name for name in (fastest(system), "scipy") if name != used), None)


def _library_engine(system: System) -> str:
    if system.kind == "dde":
        from symdyn.engines.jitcdde.code import compiles

        if compiles(system):
            return "jitcdde"
    return "scipy"
