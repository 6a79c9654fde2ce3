"""What every engine takes and gives.

An engine is a class built from `(system, wrt)`, where `wrt` lists the parameters to differentiate
by. Its `solve` takes many parameter sets at once, is safe to call from several threads, and
reports a failed set in the result instead of raising.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import SimulationError
from symdyn.core.printing import text

if TYPE_CHECKING:  # the process that compiles the kernel is spared SymPy
    from symdyn.core.system import System
    from symdyn.engines.inputs import Inputs

Array = NDArray[np.float64]
# Shares of the time. A value wanted so little before a jump on a condition is the one after it, and
# one wanted so little after a scheduled jump, as a spreadsheet's 15 digits may be, the one before.
SAME_INSTANT, ON_TIME = 1e-12, 2e-14


@dataclass(frozen=True)
class Accuracy:
    """Error control is relative for a state that keeps its sign, and by range otherwise.

    Relative control needs a floor. It is `birth` times the size of the system for a state that
    starts from zero, and `depth` times a state's own peak as it decays.
    """

    rtol: float
    atol: float = 0.0
    birth: float = 1e-30
    depth: float = 1e-280
    max_steps: int = 2_000_000
    guards_rounding: bool = False  # whether a curve is worth more digits, which a search is not


ROUGH = Accuracy(1e-5, birth=1e-4, depth=1e-24, max_steps=5_000)  # exploring many starts
WORKING = Accuracy(1e-7, birth=1e-8, depth=1e-40, max_steps=100_000)  # refits and profiles
FINE = Accuracy(1e-10, birth=1e-12, max_steps=1_000_000)  # what is reported


class Cause(IntEnum):
    NOT_A_NUMBER = 1
    BLOW_UP = 2
    SINGULAR = 3
    BUDGET = 4
    CHATTER = 5
    NEGATIVE_DELAY = 6
    REFIRING = 7


_EXPLANATIONS = {
    Cause.NOT_A_NUMBER: "{state} or its rate is not a number at {time}. The likely cause is a root "
    "or logarithm of a negative value, as after extinction, or a division by zero; check the "
    "parameters, or guard the term with Max(..., 0).",
    Cause.BLOW_UP: "{state} blows up near {time}: it grows without bound. Check the signs and the "
    "limiting terms, or stop before that time.",
    Cause.SINGULAR: "The solution cannot be continued past {time}, where the rate of {state} is "
    "singular. The likely cause is extinction in finite time, or a denominator that reaches zero. "
    "Stop before that time, or use engine='exact' if the model has a closed form.",
    Cause.BUDGET: "The step budget ran out at {time}, with {state} limiting the step. The likely "
    "cause is dynamics or switches far faster than the time span; shorten it or raise rtol.",
    Cause.CHATTER: "A switch flips back and forth without end at {time}: each side drives {state} "
    "towards the other. Smooth the switch, for example with tanh.",
    Cause.NEGATIVE_DELAY: "A delay is negative at {time}, so {state} would depend on the future. "
    "Check the parameters of the delay.",
    Cause.REFIRING: "The jump of {state} when {condition} fires again and again without end near "
    "{time}, ever sooner or all at once. Let it take the state clear of its condition, or end the "
    "repeats with a Piecewise in the rates, or stop before that time.",
}


def name_shown(system: System, index: int) -> str:
    """A state's name in a message; for a hidden state, the integral that it is."""
    shown = len(system.visible)
    return system.state_names[index] if index < shown else text(system.hidden[index - shown])


class Failure(NamedTuple):
    cause: Cause
    time: float
    state: int
    missing: tuple[str, float] | None = None  # a driver, and a time that it does not cover

    def error(self, system: System, origin: float | None = None) -> SimulationError:
        """The error to raise; `origin` turns the model's time into the data's."""
        start = system.origin if origin is None else origin
        state, time = name_shown(system, self.state), self.time + start
        when = system.when(time - system.origin)
        if self.missing:
            name, needed = self.missing
            then = system.when(needed + start - system.origin)
            message = (
                f"The driver '{name}' is needed at {then}, outside its measurements, for "
                f"'{state}' at {when}. Extend it, or leave that time out."
            )
            return SimulationError(message, time, state)
        own = system.states[self.state]
        conditions = (x.when for x in system.jumps if x._trigger and x.changes[0][0] == own)
        condition = " or when ".join(text(system.in_own_time(x)) for x in conditions)
        words = {"state": f"'{state}'", "time": when, "condition": condition}
        message = _EXPLANATIONS[self.cause].format(**words)
        return SimulationError(message, time, state)


class Batch(NamedTuple):
    """Trajectories for many parameter sets. A failed set is NaN from its failure on."""

    values: Array  # (set, time, state)
    sensitivities: Array  # (set, time, state, wrt)
    failures: dict[int, Failure]  # by set


def failures_in(times: Array, values: Array) -> dict[int, Failure]:
    """The first value of each set that is not finite."""
    failures: dict[int, Failure] = {}
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values).reshape(len(values), -1)
        for row in np.flatnonzero(bad.any(axis=1)).tolist():
            when, state = divmod(int(bad[row].argmax()), values.shape[2])
            cause = Cause.BLOW_UP if np.isinf(values[row, when, state]) else Cause.NOT_A_NUMBER
            failures[row] = Failure(cause, float(times[when]), state)
    return failures


class Engine(Protocol):
    name: str

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        """`times` ascend without repeats, from 0 or later unless the model is a curve.

        `parameters` has a row for each set and a column for each of `system.parameters`. `inputs`
        are the drivers' series for this call, by default the system's own.
        """
        ...
