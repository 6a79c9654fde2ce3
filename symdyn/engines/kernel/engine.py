"""The kernel as an engine: loading its code, and handing it memory."""

import ctypes
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.system import System
from symdyn.engines.codegen.smooth_pieces import PiecewiseProgram, program_of
from symdyn.engines.contract import Accuracy, Array, Batch, Cause, Failure
from symdyn.engines.inputs import Inputs, inputs_of
from symdyn.engines.kernel import layout
from symdyn.engines.kernel.machine_code import Library, assemble, platform_key
from symdyn.engines.kernel.rates import C_FUNCTIONS, Addresses, llvm_source, refusal
from symdyn.engines.kernel.symbols import address_of
from symdyn.engines.machine.cache import BuildFailed, cached
from symdyn.engines.machine.child_process import build_apart
from symdyn.engines.machine.cores import core_count, threads

_ENTRY = "symdyn_solve_sets"
_NOT_IN_THE_STEPPER = ("engine", "rates", "symbols")
_NUMBA_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0"}
_SECONDS_WORTH_A_THREAD = 4e-4
_MAX_PAST_BYTES = 2**31
_loading = threading.Lock()


def stepper_key() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    sources = [path.read_bytes() for path in files if path.stem not in _NOT_IN_THE_STEPPER]
    return f"{platform_key()} {list(Cause)} {sources}"


def stepper() -> Callable[[int], None]:
    """Raises BuildFailed where the kernel cannot run. Building it is tried once in a process."""
    with _loading:
        loaded = _stepper()
    if isinstance(loaded, str):
        raise BuildFailed(loaded)
    return loaded[0]


@cache
def _stepper() -> tuple[Callable[[int], None], Library] | str:
    build = partial(build_apart, f"{__package__}.build", _ENTRY, _NUMBA_SETTINGS)
    try:
        for name in C_FUNCTIONS:  # so that it is known now whether any model can be loaded
            address_of(name)
        library = Library(cached("kernel", stepper_key(), build))
        return ctypes.CFUNCTYPE(None, ctypes.c_int64)(library.address(_ENTRY)), library
    except BuildFailed as error:
        return str(error)


class KernelEngine:
    name = "kernel"

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        if reason := refusal(system):
            raise ModelError(f"The engine 'kernel' does not support {reason}. Use engine='auto'.")
        self._program, self._own = program_of(system), inputs_of(system)
        self._wrt = [system.parameters.index(parameter) for parameter in wrt]
        self._addresses = Addresses(self._program, self._wrt)
        self.source = llvm_source(self._program, self._addresses)
        self._solve_sets = stepper()
        with _loading:
            code = cached("rates", platform_key() + self.source, lambda: assemble(self.source))
            self._library = Library(code)
        self._per_thread = threading.local()
        self._seconds_per_set = 0.0

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        n, k, count = len(self._program.states), len(self._wrt), len(parameters)
        times, parameters = (np.ascontiguousarray(x, dtype=float) for x in (times, parameters))
        if parameters.shape[1:] != (len(self._program.parameters),) or not len(times):
            raise ValueError("The kernel needs some times, and a column for each parameter.")
        inputs = self._own.replaced_by(inputs)
        self._program.check_drivers(inputs, times[-1])
        output, outcomes = np.empty((count, len(times), n * (k + 1))), np.zeros((count, 3))
        shares = int(min(count, count * self._seconds_per_set / _SECONDS_WORTH_A_THREAD))
        if shares < 2 or (cores := core_count()) < 2:
            self._run(times, accuracy, inputs, parameters, output, outcomes)
        else:
            run = partial(self._run, times, accuracy, inputs)
            _share_out(run, min(shares, cores), parameters, output, outcomes)
        failures = {
            row: Failure(Cause(int(cause)), when, int(worst if worst < n else (worst - n) // k))
            for row, (cause, when, worst) in enumerate(outcomes.tolist())
            if cause
        }
        return Batch(output[..., :n], output[..., n:].reshape(count, len(times), n, k), failures)

    def memory(self) -> "_Memory":
        """The calling thread's workspace."""
        if not hasattr(self._per_thread, "memory"):
            self._per_thread.memory = _Memory(self._program, self._addresses, self._wrt)
            for name in layout.FUNCTIONS:
                setattr(self._per_thread.memory.space, name, self._library.address(name))
        return self._per_thread.memory  # type: ignore[no-any-return]

    def _run(
        self,
        times: Array,
        accuracy: Accuracy,
        inputs: Inputs,
        parameters: Array,
        output: Array,
        outcomes: Array,
        stop: threading.Event | None = None,
    ) -> None:
        memory = self.memory()
        memory.point_to(inputs)
        s = memory.space
        s.times, s.parameters = times.ctypes.data, parameters.ctypes.data
        s.output, s.outcomes = output.ctypes.data, outcomes.ctypes.data
        s.time_count, s.set_count, s.sets_done = len(times), len(parameters), 0
        s.rtol, s.atol, s.max_steps = accuracy.rtol, accuracy.atol, accuracy.max_steps
        s.birth, s.depth = accuracy.birth, accuracy.depth
        began = time.perf_counter()
        while s.sets_done < s.set_count and not (stop and stop.is_set()):
            self._solve_sets(ctypes.addressof(s))
            full = s.sets_done < s.set_count and outcomes[s.sets_done, 0] == layout.MEMORY_FULL
            if full and not memory.grow():
                outcomes[s.sets_done, 0], output[s.sets_done] = Cause.BUDGET, np.nan
                s.sets_done += 1
        self._seconds_per_set = (time.perf_counter() - began) / max(len(parameters), 1)


def _share_out(run: Callable[..., None], shares: int, *arrays: Array) -> None:
    own, *others = zip(*(np.array_split(array, shares) for array in arrays), strict=True)
    stop = threading.Event()
    futures = [threads().submit(run, *part, stop) for part in others]
    try:
        run(*own)
        for future in futures:
            future.result()
    finally:
        stop.set()


class _Memory:
    """The buffers that a Workspace points into."""

    def __init__(self, program: PiecewiseProgram, at: Addresses, wrt: list[int]) -> None:
        n, k, lags, guards = len(program.states), len(wrt), len(program.lags), program.guards
        size, watched = n * (k + 1), len(program.watched.plain)
        s = self.space = layout.Workspace(n=n, k=k, size=size, watches_time=program.watches_time)
        s.parameter_count, s.mode_count = len(program.parameters), len(program.modes)
        s.lag_count, s.guard_count, s.watched_count = lags, len(guards), watched
        s.entry_count, s.pole_count = len(program.jacobian), len(program.poles)
        s.first_trigger = program.first_trigger
        s.env_modes, s.env_slopes, s.env_lags = at.modes, at.slopes, at.lags
        self._buffers: dict[str, np.ndarray] = {}
        self._hold("first_modes", np.array(list(program.modes.values()), dtype=float))
        for name, entries in (
            ("wrt", wrt),
            ("pole_states", list(program.poles.values())),
            ("guard_modes", [guard.mode for guard in guards]),
            ("guard_jumps", [guard.jump for guard in guards]),
            ("trigger_states", [program.triggered.get(guard.jump, 0) for guard in guards]),
            ("entry_places", [row * n + column for row, column in program.jacobian]),
        ):
            self._hold(name, np.array(entries, dtype=np.int64))
        lengths = {
            **dict.fromkeys(("z", "z_new", "stage", "increment", "previous", "tolerance"), size),
            **dict.fromkeys(("k1", "k2", "k3", "k4", "k5", "k6", "k7"), size),
            **dict.fromkeys(("floor", "peak", "signed", "pivots"), n),
            "weight": k,
            "shift": k,
            "held_shift": k,
            "firings": layout.FIRING_FIELDS * (len(guards) - program.first_trigger),
            "cursor": lags,
            "next_break": lags,
            "env": at.env_size,
            "delay_values": lags * (k + 1),
            "after": size + n,
            "own": len(guards),
            "margins": watched * (layout.GUARD_SAMPLES + 2),
            "crossings": len(guards) * (k + 3),
            "entries": len(program.jacobian),
            "matrix": n * n,
            "denominators": 2 * s.pole_count,
        }
        starts = np.cumsum([0, *(length // 8 * 8 + 8 for length in lengths.values())])
        block = self._buffers["block"] = np.zeros(starts[-1] + 8)
        aligned = block.ctypes.data + -block.ctypes.data % 64
        for name, start in zip(lengths, starts.tolist(), strict=False):
            setattr(s, name, aligned + 8 * start)
        self._make_rings(256 if lags else 1)
        self._tables = (ctypes.c_int64 * (at.env_size - at.tables)).from_address(
            s.env + 8 * at.tables
        )
        self._inputs: Inputs | None = None

    def point_to(self, inputs: Inputs) -> None:
        if inputs is not self._inputs:
            self._inputs, self._tables[:] = inputs, [table.ctypes.data for table in inputs.tables]

    def grow(self) -> bool:
        if 4 * self._buffers["past"].nbytes > _MAX_PAST_BYTES:
            return False
        self._make_rings(4 * (self.space.past_mask + 1))
        return True

    def _make_rings(self, length: int) -> None:
        s = self.space
        self._hold("past", np.zeros((length, layout.STEP_HEAD + layout.DEGREES * s.size)))
        self._hold("breaks", np.zeros((length, layout.BREAK_HEAD + s.k)))
        s.past_mask = length - 1

    def _hold(self, name: str, buffer: np.ndarray) -> None:
        self._buffers[name] = buffer
        setattr(self.space, name, buffer.ctypes.data)
