"""Everything that shapes a quantity's course, as formulas: what a search has to keep in sight.

A brief feature can hide between any two samples of the quantity itself. Its cause cannot: the
argument of a switch or of a pulse passes 0 in full view.
"""

from collections.abc import Iterable

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.system import System
from symdyn.engines.codegen.lowering import Lowering
from symdyn.engines.codegen.primitives import (
    Above,
    Floor,
    Power,
    Select,
    TableEntry,
    TableRow,
    partials,
    rate_of_change,
)
from symdyn.engines.codegen.python_code import INPUTS, on_arrays
from symdyn.engines.codegen.smooth_pieces import TIME
from symdyn.engines.contract import Array
from symdyn.engines.inputs import Inputs, once_per_model

VALUE, RATE, BEND = range(3)  # the first signals: the quantity and its derivatives in time
_WEIGHTS = sp.symbols("w:8")  # each is 1, give or take rounding
_SPECK = sp.Symbol("speck")  # 0, give or take underflow
_ROUNDING = 16 * np.finfo(float).eps
_TRIALS = 4


class Signals:
    """The signals for a quantity and `order` of its derivatives. One that is not known is NaN.

    After those three come the `states` that influence it, and then groups of inner parts: the
    arguments of `signs` and `floors`, `exponents` and other arguments that have no unit, `bases`
    of logarithms and powers, and the values of all these functions.
    """

    def __init__(self, system: System, quantity: sp.Expr, order: int) -> None:
        if system.kind == "curve":
            quantity = quantity.xreplace(dict(zip(system.states, system.rates, strict=True)))
        self.upstream = _upstream(system, quantity)
        lower = _Gathering(system)
        rates = {lower(system.states[i]): lower(system.rates[i]) for i in self.upstream}
        triggers = [*map(lower, _triggers(system, {system.states[i] for i in self.upstream}))]
        own = [lower(quantity), sp.nan, sp.nan]
        self.histories, speeds, seen = len(lower.lags), dict(rates), system.lags_in([quantity])
        for index in range(0 if system.kind == "map" else order):
            # The earlier states that the quantity itself reads have the rates of their time.
            earlier = {lag: _rate_then(system, lag) for lag in seen}
            known = {lag: x for lag, x in earlier.items() if x is not None and lag in lower.lags}
            speeds |= {lower.lags[lag]: lower(x) for lag, x in known.items()}
            own[index + 1] = _in_time(own[index], speeds, {*lower.lags.values()} - {*speeds})
            seen = system.lags_in(known.values())
        self._moving = {TIME, *rates, *lower.lags.values()}
        self.lags = [system.state_index(lag) for lag in lower.lags]
        sources = sp.Tuple(own[VALUE], *rates.values(), *triggers)
        calls = self._varying(sources.atoms(sp.Function, sp.Pow))
        curved = [
            x for x in calls if not isinstance(x, Above | Floor | TableRow | Select | TableEntry)
        ]
        scaled = [x for x in curved if isinstance(x, sp.Pow | Power | sp.log)]
        self._rows = [*own]
        self.states = self._add(rates)
        self.signs = self._add(x.args[0] for x in calls if isinstance(x, Above))
        self.floors = self._add(x.args[0] for x in calls if isinstance(x, Floor))
        exponents = [x.args[0] for x in curved if x not in scaled]
        exponents += [x.args[1] * sp.log(x.args[0]) for x in scaled if isinstance(x, Power)]
        self.exponents = self._add(self._varying(exponents))
        self.bases = self._add(
            self._varying(x.args[0] for x in scaled if not (x.is_Pow and x.exp > 0))
        )
        self._add([*curved, *lower.lags.values()])
        self.count = len(self._rows)

        timed = {x: x.args[0] for x in calls if isinstance(x, Above) and self._is_timed(x.args[0])}
        once = sources.xreplace({x: sp.Dummy() for x in timed})
        self.is_forced = system.kind == "curve" or once.has(TIME)
        driven = [x.args for x in calls if isinstance(x, TableRow) and self._is_timed(x.args[1])]
        self._driver_tables = [int(table) for table, _ in driven]
        jumps = [(first, jump.every or sp.nan) for jump in system.jumps for first in jump.at]
        groups = (
            [lower(part) for jump in jumps for part in jump],
            [part for _, when in driven for part in _line(when)],
            [part for margin in timed.values() for part in _line(margin)],
        )
        self._timings = [on_arrays([lower.parameters, INPUTS], group) for group in groups]
        present = [TIME, lower.parameters, [lower(system.states[i]) for i in self.upstream]]
        self.earlier = on_arrays([*present, INPUTS], [lower(lag.args[0]) for lag in lower.lags])
        self.delays_follow_states = any(x.args[0].atoms(AppliedUndef) for x in lower.lags)
        given = [*present[:2], [*rates, *lower.lags.values()], [*_WEIGHTS, _SPECK], INPUTS]
        done: dict[sp.Expr, sp.Expr] = {}
        self._function = on_arrays(given, [self._weighted(x, done) for x in self._rows])
        shakes = np.random.default_rng(0).normal(size=(len(given[2]) + 10, 1 + _TRIALS, 1))
        shakes[:, 0] = 0
        # For the time, the weights and the speck; then for the states. The first trial is exact.
        self._roundings = np.vstack([1 + _ROUNDING * shakes[:9], 1e-300 * shakes[9:10]])
        self._shakes = shakes[10:]

    def __call__(
        self, times: Array, parameters: Array, inputs: Inputs, states: Array, errors: Array
    ) -> tuple[Array, Array]:
        """The signals by (signal, time), and how far rounding and the states' errors move them.

        The states are the upstream ones and then the lags.
        """
        shaken = states[:, None] + self._shakes * errors[:, None]
        found = np.empty((self.count, 1 + _TRIALS, len(times)))
        clock, *weights = self._roundings
        for row, values in enumerate(
            self._function(times * clock, parameters, shaken, weights, inputs)
        ):
            found[row] = values
        spread = np.fmax.reduce(abs(found[:, 1:] - found[:, :1]), axis=1, initial=0.0)
        return found[:, 0], spread + _ROUNDING * abs(found[:, 0]) + 1e-300

    def value(
        self, row: int, times: Array, parameters: Array, inputs: Inputs, states: Array
    ) -> Array:
        found = self._function(times, parameters, states, self._roundings[1:, 0, 0], inputs)[row]
        return found + np.zeros(len(times))  # type: ignore[no-any-return]

    def schedule(self, parameters: Array, inputs: Inputs) -> tuple[Array, Array, Array]:
        """Each jump's first time and period; the drivers' knots; when timed switches flip."""
        jumps, driven, timed = (
            np.array(timing(parameters, inputs), dtype=float).reshape(-1, 2)
            for timing in self._timings
        )
        measured = (inputs.tables[table][1:-1] for table in self._driver_tables)
        knots = [(x - start) / speed for x, (start, speed) in zip(measured, driven, strict=True)]
        flips = -timed[:, 0] / timed[:, 1]
        return jumps, np.concatenate([[], *knots]), flips[np.isfinite(flips)]

    def _add(self, rows: Iterable[sp.Expr]) -> slice:
        start = len(self._rows)
        self._rows += rows
        return slice(start, len(self._rows))

    def _varying(self, parts: Iterable[sp.Expr]) -> list[sp.Expr]:
        return sorted({x for x in parts if x.free_symbols & self._moving}, key=sp.default_sort_key)

    def _is_timed(self, part: sp.Expr) -> bool:
        """Whether it is a straight line in time."""
        if part.free_symbols & self._moving != {TIME}:
            return False
        return not any(x.has(TIME) for x in part.atoms(sp.Function)) and not _line(part)[1].has(
            TIME
        )

    def _weighted(self, node: sp.Expr, done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        """Weights on the terms of sums show what cancels; specks on powers, what underflows."""
        if node.is_Atom or isinstance(node, Above | Floor | TableRow | TableEntry):
            return node
        if node not in done:
            parts = [self._weighted(part, done) for part in node.args]
            if isinstance(node, Select):
                parts[0] = node.args[0]
            elif node.is_Add and node.free_symbols & self._moving:
                parts = [part * _WEIGHTS[i % len(_WEIGHTS)] for i, part in enumerate(parts)]
            done[node] = node.func(*parts)
            if isinstance(node, sp.exp | Power) or (node.is_Pow and node.exp < -1):
                done[node] += _SPECK
        return done[node]


signals_of = once_per_model(Signals)


class _Gathering(Lowering):
    """Gives each earlier state a symbol, which its history replaces before time 0."""

    def __init__(self, system: System) -> None:
        self.parameters = list(sp.symbols(f"p:{len(system.parameters)}"))
        own = (system.time, *system.states, *system.parameters)
        neutral = (TIME, *sp.symbols(f"x:{len(system.states)}"), *self.parameters)
        super().__init__(dict(zip(own, neutral, strict=True)), system.drivers)
        self._system = system
        self.lags: dict[sp.Expr, sp.Symbol] = {}

    def earlier_state(self, call: sp.Expr) -> sp.Expr:
        system, when = self._system, call.args[0]
        history = self(system.history[system.state_index(call)].xreplace({system.time: when}))
        stored = self.lags[call] = sp.Symbol(f"l{len(self.lags)}")
        return Select(Above(-self(when)), history, stored)


def _line(part: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return part.xreplace({TIME: sp.S.Zero}), partials(part).get(TIME, sp.S.Zero)


def _rate_then(system: System, lag: sp.Expr) -> sp.Expr | None:
    if system.has_varying_delay or system.delay_of(lag).has(system.time):
        return None
    return system.rates[system.state_index(lag)].xreplace({system.time: lag.args[0]})


def _in_time(part: sp.Expr, rates: dict[sp.Expr, sp.Expr], lags: Iterable[sp.Symbol]) -> sp.Expr:
    if part is sp.nan or not part.free_symbols.isdisjoint(lags):
        return sp.nan
    try:
        return rate_of_change(part, {TIME: sp.S.One, **rates})
    except ModelError:  # a function with no derivative leaves only its values to go by
        return sp.nan


def _upstream(system: System, quantity: sp.Expr) -> list[int]:
    """The states that can influence the quantity."""
    found: set[int] = set()
    waiting = [quantity]
    while waiting:
        names = {call.name for call in waiting.pop().atoms(AppliedUndef)} & {*system.state_names}
        new = set(map(system.state_index, names)) - found
        found |= new
        changed = {system.states[index] for index in new}
        waiting += [system.rates[index] for index in new]
        waiting += [x for jump in system.jumps for state, x in jump.changes if state in changed]
        waiting += _triggers(system, changed)
    return sorted(found)


def _triggers(system: System, states: set[sp.Expr]) -> list[sp.Expr]:
    """The conditions on which any of these states jumps."""
    return [x for jump in system.jumps if states & dict(jump.changes).keys() for x in jump._trigger]
