"""SciPy's LSODA, which changes between stiff and non-stiff methods by itself."""

import threading
from functools import partial

import numpy as np
from scipy.integrate import LSODA, ODEintWarning, odeint

from symdyn.core.errors import as_errors, silenced
from symdyn.engines.contract import Accuracy, Array, Batch, Cause
from symdyn.engines.inputs import Inputs
from symdyn.engines.stepping.march import Stalled, SteppingEngine, check_poles, march
from symdyn.engines.stepping.missed_features import Trail
from symdyn.engines.stepping.run import Run, Segment, Stopped

_MAX_STEPS = 300_000  # a step costs tens of microseconds in Python
_one_at_a_time = threading.RLock()  # LSODA keeps global state


class ScipyEngine(SteppingEngine):
    name = "scipy"

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        # LSODA warns of a failure, which is reported here as the batch's own.
        with _one_at_a_time, silenced(UserWarning), as_errors(ODEintWarning):
            return super().solve(times, parameters, accuracy, inputs)

    def _fill(self, run: Run, output: Array, times: Array, accuracy: Accuracy) -> None:
        is_smooth = not (run.program.guards or run.k or run.wary)
        if not (is_smooth and _in_one_call(run, output, times, accuracy)):
            march(run, _Lsoda(run, accuracy), times, output, min(accuracy.max_steps, _MAX_STEPS))


def _floors(run: Run, accuracy: Accuracy, peaks: Array, signed: Array) -> Array:
    """The absolute tolerances, which make control relative except by range for signed states."""
    states = np.abs(run.z[: run.n])
    born = accuracy.birth * np.where(peaks > 0, peaks, max(peaks.max(), 1e-30))
    floors = np.where(signed, peaks, np.where(states > 0, accuracy.depth * peaks, born))
    carried = np.outer(np.where(peaks > 0, peaks, born), run.weights).ravel()
    return accuracy.rtol * np.append(floors, carried) + accuracy.atol + 1e-290


def _jacobian(run: Run, t: float, z: Array) -> Array:
    """Exact for the states. Newton's method needs no more than that for their sensitivities."""
    by_state = run.functions.rates.slopes(run.point(t, z)[0])[:, : run.n]
    matrix = np.zeros((len(z), len(z)))
    matrix[: run.n, : run.n], matrix[run.n :, run.n :] = by_state, np.kron(by_state, np.eye(run.k))
    return np.nan_to_num(matrix, posinf=0, neginf=0)


def _in_one_call(run: Run, output: Array, times: Array, accuracy: Accuracy) -> bool:
    """The quick way through a smooth ODE. On any trouble, stepping finds out what it is."""
    rates, (_, _, *rest) = run.functions.rates.values, run.bare_point(0.0, [])
    atol = _floors(run, accuracy, np.abs(run.z), np.zeros(run.n, dtype=bool))
    trail = Trail()
    trail.stretches.append((0.0, []))

    def traced(t: float, z: Array) -> list[float]:
        states = z.tolist()
        trail.times.append(t)
        trail.states += states
        return rates((t, 0.0), states, *rest)

    try:
        values, report = odeint(
            traced if run.trail else lambda t, z: rates((t, 0.0), z.tolist(), *rest),
            run.z,
            np.append(0.0, times),
            Dfun=partial(_jacobian, run),
            rtol=accuracy.rtol,
            atol=atol,
            tcrit=times[-1:],
            mxstep=min(accuracy.max_steps, 20_000),
            tfirst=True,
            full_output=True,
        )
    except ODEintWarning:
        return False
    # After an overflow, odeint reports success with the values of the time where it stuck.
    if not np.isfinite(values).all() or report["tcur"][-1] < times[-1] * (1 - 1e-13):
        return False
    start, before = run.z, check_poles(run, 0.0, [])
    try:
        for run.t, run.z in zip(times, values[1:], strict=True) if before else ():
            before = check_poles(run, 0.0, before)
    except Stopped:
        run.t, run.z = 0.0, start
        return False
    output[:], run.trail = values[1:], run.trail and trail
    return True


class _Lsoda:
    """Each restart counts time from 0 again, so that LSODA's tiny first steps can be taken."""

    def __init__(self, run: Run, accuracy: Accuracy) -> None:
        self._run, self._accuracy = run, accuracy
        self._budget = min(accuracy.max_steps, _MAX_STEPS)
        self._peaks, self._signed = np.zeros(run.n), np.zeros(run.n, dtype=bool)
        self._stuck = 0
        self._careful_until = np.inf

    def restart(self, stop: float, longest: float = np.inf) -> None:
        run, origin = self._run, self._run.t
        self._origin, self._stop, self._longest = origin, stop, longest
        self._peaks = np.maximum(self._peaks, np.abs(run.z[: run.n]))
        self._atol = _floors(run, self._accuracy, self._peaks, self._signed)
        self._unborn = run.z[: run.n] == 0
        slope = np.asarray(run.rates(origin, run.z))
        if not np.isfinite(slope).all():
            raise Stalled(origin, run.z)
        if self._unborn.any():
            # A state that time drives up from 0 is only known as well as the clock resolves it.
            drive = np.nan_to_num(np.abs(run.rates(stop, run.z) - slope))[: run.n]
            blur = 8 * run.tick() + 1e-12 * self._accuracy.rtol * (stop - origin)
            self._atol[: run.n] += self._unborn * drive * blur * bool(run.program.guards)
            if origin and run.program.watched.plain:
                # One that other states let go, as in Max(0, y - b), has their rounding.
                noise = 2e-16 * np.abs(_jacobian(run, origin, run.z) * run.z).sum(1)[: run.n]
                self._atol[: run.n] += self._unborn * noise * (stop - origin)
        first = min(1e-6 * run.end, stop - origin, longest, run.longest_opening(), *run.delays)
        self._solver = LSODA(
            lambda t, z: run.rates(origin + t, z),
            0.0,
            run.z,
            stop - origin,
            first_step=min(first, self._euler_limit(slope)),
            max_step=min(longest, run.end / 64 if run.program.watches_time else np.inf),
            rtol=max(self._accuracy.rtol, 1e-13),
            atol=self._atol,
            jac=lambda t, z: _jacobian(run, origin + t, z),
        )

    def _euler_limit(self, slope: Array) -> float:
        allowed = self._atol + self._accuracy.rtol * np.abs(self._run.z)
        speed = np.max(np.abs(slope) / allowed) * np.sqrt(self._accuracy.rtol)
        return max(1 / speed, 1e-60 * self._run.end) if speed > 0 else np.inf

    def advance(self, wanted: float) -> tuple[float, float, Array, Segment]:
        run, n = self._run, self._run.n
        if self._floors_are_stale():
            self.restart(self._stop)
        solver = self._step()
        before, after = run.z[:n], solver.y[:n]
        self._peaks = np.maximum(self._peaks, np.abs(after))
        self._signed |= (before * np.sign(after) < 0) & (np.abs(after) > 1e3 * self._atol[:n])
        dense, origin = solver.dense_output(), self._origin
        end = self._stop if solver.status == "finished" else min(origin + solver.t, self._stop)
        self._stuck = self._stuck + 1 if solver.t - solver.t_old < 4e-15 * solver.t else 0
        if self._stuck > 20:
            if run.t - origin < 1e-9 * run.end:
                raise Stalled(run.t, run.z)
            self._stuck, self._careful_until = 0, -np.inf  # one wild trial can do this: restart
        return run.t, end, solver.y.copy(), lambda t: dense(t - origin)

    def _step(self) -> LSODA:
        """LSODA accepts a step that is NaN, so such a step is taken again, shorter."""
        run = self._run
        while True:
            self._budget -= 1
            if self._budget < 0:
                speed = np.asarray(run.rates(run.t, run.z))[: run.n] / (self._peaks + 1e-300)
                raise Stopped(Cause.BUDGET, run.t, np.abs(speed).argmax())
            solver, began = self._solver, self._solver.t
            solver.step()
            if solver.status != "failed" and np.isfinite(solver.y).all():
                return solver
            tried = solver.t - began if solver.t > began else min(self._longest, began or run.end)
            if not tried > 100 * run.tick() or np.abs(run.z).max() > 1e290:
                raise Stalled(run.t, run.z)
            self.retreat(tried / 8)

    def retreat(self, length: float) -> None:
        self.restart(self._stop, length)
        self._careful_until = self._run.t + 32 * length

    def _floors_are_stale(self) -> bool:
        run = self._run
        if run.t > self._careful_until:
            self._careful_until = np.inf
            return True
        floors = self._atol[: run.n] / self._accuracy.rtol
        outgrown = self._signed & (self._peaks > 100 * floors)
        sizes = np.abs(run.z[: run.n])
        sinking = self._unborn & (sizes > 0) & (sizes < 1e3 * floors) & (self._peaks > 1e6 * floors)
        return bool((outgrown | sinking).any())
