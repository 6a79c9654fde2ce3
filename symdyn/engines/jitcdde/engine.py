"""jitcdde's compiled stepper, with step control that has a budget and refuses NaN.

Each run makes a new integrator from the compiled module, so nothing carries over between runs.
"""

import math

import numpy as np
import sympy as sp

from symdyn.core.errors import SimulationError
from symdyn.core.system import System
from symdyn.engines.contract import Accuracy, Array, Cause
from symdyn.engines.jitcdde.code import module_for, table_entries
from symdyn.engines.machine.cache import BuildFailed
from symdyn.engines.stepping.march import Stalled, SteppingEngine, march
from symdyn.engines.stepping.run import Run, Segment, Stopped

_MAX_STEPS = 1_000_000
_UNIT = 1e-100  # the absolute tolerance, in scaled units, over rtol
_MAX_FORCED = 2_000


class JitcddeEngine(SteppingEngine):
    name = "jitcdde"

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        super().__init__(system, wrt)
        program = self._functions.program
        try:
            self.module = module_for(system, tuple(self._wrt))
        except BuildFailed as error:
            raise SimulationError(
                f"The engine 'jitcdde' is not available. {error} Install a C compiler, or use "
                "engine='auto', which needs none."
            ) from None
        modes = list(program.modes)
        self.entries = [
            (int(entry.args[0]), modes.index(entry.args[1])) for entry in table_entries(program)
        ]

    def _fill(self, run: Run, output: Array, times: Array, accuracy: Accuracy) -> None:
        try:
            march(run, _Stepper(self, run, accuracy), times, output, accuracy.max_steps)
        except Stopped as stopped:
            at_pole = stopped.failure.cause == Cause.SINGULAR and self._functions.pole_states
            if run.wary or not at_pole:
                raise
            # A pole is only seen to lie between two outputs; single steps find its time.
            again = run.functions, run.parameters, run.inputs, run.wrt, run.end, run.rtol
            self._fill(Run(*again, wary=True), output, times, accuracy)


def _scales(run: Run, accuracy: Accuracy) -> Array:
    """Each entry's floor for relative control, over _UNIT."""
    sizes = np.abs(run.z[: run.n])
    reach = np.abs(np.nan_to_num(np.asarray(run.rates(0.0, run.z))[: run.n])) * run.end
    guess = np.where(reach > 0, np.minimum(reach, sizes.max() or np.inf), sizes.max() or 1e-6)
    typical = np.where(sizes > 0, sizes, guess)
    # A third-order method cannot afford the deep floor that others give a state rising from 0.
    born = max(accuracy.birth, 10 * accuracy.rtol)
    floors = typical * np.where(sizes > 0, max(accuracy.depth, _UNIT), born)
    floors = np.append(floors, np.outer(typical, run.weights)) + accuracy.atol / accuracy.rtol
    return floors / _UNIT


class _Stepper:
    def __init__(self, engine: JitcddeEngine, run: Run, accuracy: Accuracy) -> None:
        self._engine, self._run, self._rtol = engine, run, accuracy.rtol
        self._scales = _scales(run, accuracy)
        self._budget = min(20 * accuracy.max_steps, _MAX_STEPS)
        self._h, self._forced = 1e-4 * run.end, 0
        flat, scaled = np.zeros(len(run.z)), run.z / self._scales
        self._core = engine.module.dde_integrator([(-run.end, scaled, flat), (0.0, scaled, flat)])
        reads_past = run.k or run.varying or run.functions.events_read_past
        self._every_step = bool(
            run.wary or run.program.watched.plain or (run.delays and reads_past)
        )
        self._longest = run.end / 64 if run.program.watches_time else math.inf
        if run.trail:
            run.trail.scales = self._scales[: run.n]

    def restart(self, stop: float) -> None:
        """jitcdde holds a discontinuity as a tiny step, which `low` and `high` keep unread."""
        run, core, gap = self._run, self._core, self._run.gap
        pieces = [run.piece(lag) for lag in range(len(run.delays))]
        core.set_parameters(
            *run.parameters,
            *run.modes,
            *(
                run.inputs.lists[table][int(run.modes[mode])]
                for table, mode in self._engine.entries
            ),
            *(
                value
                for delay, (low, high) in zip(run.delays, pieces, strict=True)
                for value in (delay, low + gap / 8, high - 2 * gap)
            ),
            *run.delay_slopes.ravel(),
            *self._scales,
            math.nan,
        )
        if run.t - core.get_t() > gap / 2:  # the clock has moved without a step
            core.get_next_step(run.t - core.get_t())
            core.accept_step()
        change = run.z / self._scales - core.get_recent_state(run.t)
        core.apply_jump(change, run.t - gap, gap)
        self._stop, self._last = stop, (run.z / self._scales).tolist()
        self._h = min(self._h, 1e-4 * run.end, *(10 * delay for delay in run.delays))
        self._h = min(self._h, run.longest_opening())

    def retreat(self, length: float) -> None:
        self._core.truncate(self._run.t)
        self._h, self._last = length, (self._run.z / self._scales).tolist()

    def advance(self, wanted: float) -> tuple[float, float, Array, Segment]:
        core, stop, rtol, run = self._core, self._stop, self._rtol, self._run
        atol, t, h, trail = rtol * _UNIT, core.get_t(), self._h, run.trail
        shortest = 1e-13 * max(t, 1e-6 * run.end)
        until = t if self._every_step else min(wanted, stop)
        while True:
            self._budget -= 1
            if self._budget < 0:
                raise Stopped(Cause.BUDGET, t, np.abs(self._last[: run.n]).argmax())
            length = min(h, self._longest)
            landing = t + length >= stop - 4e-16 * stop
            length = stop - t if landing else length
            core.get_next_step(length)
            settled = not core.past_within_step or self._iterate(length, atol)
            error = core.get_p(atol, rtol) if settled else 30.0
            state = core.get_recent_state(t + length).tolist()
            if not math.isfinite(sum(state)):  # get_p passes over NaN
                error = math.inf
            if error > 1 and length > shortest:
                h = max(length * max(0.9 * error ** (-1 / 3), 0.2), shortest)
                continue
            # Relative control cannot be met where a state is just 0, so such a step is let by.
            self._forced = self._forced + 1 if error > 1 else 0
            if self._forced > _MAX_FORCED or not math.isfinite(sum(state)):
                core.truncate(t)  # drops the trial step
                raise Stalled(t, self._scales * self._last)
            self._last = state
            core.accept_step()
            grown = max(length * min(0.9 * max(error, 1e-9) ** (-1 / 3), 5.0), shortest)
            h, start, t = max(grown, h) if landing else grown, t, stop if landing else t + length
            if t >= until:
                self._h = h
                return start, t, self._scales * state, self._segment(start, length)
            if trail:
                trail.times.append(t)
                trail.states += state[: run.n]

    def _iterate(self, length: float, atol: float) -> bool:
        """Repeat a step that reads its own stretch, until it agrees with itself."""
        for _ in range(8):
            self._core.get_next_step(length)
            if self._core.check_new_y_diff(atol, 0.1 * self._rtol):
                return True
        return False

    def _segment(self, start: float, length: float) -> Segment:
        """The last step's cubic, through four of its points."""
        points = [self._core.get_recent_state(start + length * third / 3) for third in range(4)]

        def value(time: float) -> Array:
            x = 3 * (time - start) / length
            weights = [
                x * (x - 2) * (x - 3) / 2,
                -x * (x - 1) * (x - 3) / 2,
                x * (x - 1) * (x - 2) / 6,
            ]
            return (points[0] + np.dot(weights, np.subtract(points[1:], points[0]))) * self._scales

        return value
