"""An ODE or delayed system as smooth pieces, with the events that join them.

Every switch becomes a mode: a number that stays fixed while the solver steps, so that no step
ever samples a discontinuity. Each mode has guards, expressions that are not negative while the
mode holds. A history is a switch too, at the time when a delay reaches back to 0.

A jump on a condition has a mode that is armed (0), due (2) or spent (1). Its guards read only other
modes, so the switch that makes the condition true trips them, and lends them its timing.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from symdyn.core.errors import ModelError, SimulationError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.codegen.lowering import Lowering
from symdyn.engines.codegen.narrow_features import BREADTH, Levels, magnitude, without_overflow
from symdyn.engines.codegen.primitives import (
    Above,
    Floor,
    Select,
    TableEntry,
    partials,
    rate_of_change,
)
from symdyn.engines.inputs import TABLES_PER_DRIVER, Inputs, once_per_model

TIME = sp.Symbol("t")
FIRING = sp.Symbol("firing")  # the number of the jump being made, from 1
# A switch can come to rest exactly on its threshold, as rain does on 0. Guards lean by this much
# to the side where that value belongs.
_HAIR = sp.Float(1e-300)


class Guard(NamedTuple):
    margin: sp.Expr
    mode: int
    target: sp.Expr  # the mode's value once the margin is negative
    jump: int = 0


class Block(NamedTuple):
    """Expressions evaluated together. The `varied` ones come with their sensitivities."""

    varied: tuple[sp.Expr, ...] = ()
    plain: tuple[sp.Expr, ...] = ()


def _numbered(prefix: str, count: int) -> tuple[sp.Symbol, ...]:
    return tuple(sp.Symbol(f"{prefix}{index}") for index in range(count))


def _whole(value: sp.Expr, mode: sp.Symbol) -> sp.Expr:
    """The value, under a flag that is never 0, so that SymPy leaves its terms together.

    Guards on the two sides of a threshold must round it alike, or each sends the mode back.
    """
    return Select(2 * mode + 1, value, 0)


def _products(node: sp.Expr) -> Iterator[tuple[sp.Expr, ...]]:
    """The factors of each product that is always evaluated, whatever the modes."""
    if node.is_Mul or node.is_Pow:
        yield sp.Mul.make_args(node)
    if node.is_Add or node.is_Mul:
        for part in node.args:
            if not part.is_Pow or node.is_Add:
                yield from _products(part)


class PiecewiseProgram:
    """Its guards come in two runs: `watched` ones, then those linear in time, solved ahead.

    The last, from `first_trigger` on, belong to jumps on conditions. `triggered` gives the first
    state that each of these jumps sets, by the jump's number.
    """

    def __init__(self, system: System) -> None:
        system.require_concrete()
        self.system = system
        count, lags = len(system.states), range(len(system.delays))
        self.states, self.slopes = _numbered("x", count), _numbered("f", count)
        self.parameters = _numbered("p", len(system.parameters))
        self.lags = tuple(_numbered(f"l{lag}_", count) for lag in lags)
        self.lag_slopes = tuple(_numbered(f"d{lag}_", count) for lag in lags)
        self.modes: dict[sp.Symbol, float] = {}  # with the values to try first
        self._guards: list[Guard] = []
        self._mode_of: dict[tuple[object, sp.Expr], sp.Symbol] = {}
        self._moving = {*self.states, *(symbol for lag in self.lags for symbol in lag)}
        self.frozen, self.instant = _FrozenSwitches(self), _InstantSwitches(self)
        self._whole_rates = tuple(map(self.frozen, system.rates))
        self.rates = Block(tuple(map(without_overflow, self._whole_rates)))
        self.start = Block(tuple(map(self.instant, system.initial)))
        self.delays = Block(tuple(map(self.frozen, system.delays)))
        conditional = {i: x for i, x in enumerate(system.jumps, start=1) if x.when is not None}
        for when in (x.when for x in conditional.values()):
            # Not refused when it is declared, since a fit may take a parameter from a column.
            if when.free_symbols and not when.has(system.time):
                raise ModelError(
                    f'The condition of a jump, "{text(when)}", does not change with time, so it '
                    f"cannot become true. Let it hold a state, a driver or {system.time}."
                )
        self.triggered = {i: system.state_index(x.changes[0][0]) for i, x in conditional.items()}
        triggers = self._triggers({i: self.frozen(x.when) for i, x in conditional.items()})
        self._after_jump = self._schedule_jumps()
        self._mark_brief_windows()
        watched = [guard for guard in self._guards if not self._is_timed(guard.margin)]
        self.guards = (*watched, *(g for g in self._guards if self._is_timed(g.margin)), *triggers)
        self.first_trigger = len(self._guards)
        self.watched = Block(plain=tuple(guard.margin for guard in watched))
        self.watches_time = any(TIME in guard.margin.free_symbols for guard in watched)

    @cached_property
    def crossing(self) -> Block:
        """The margins; then their rates of change, and the targets."""
        margins = tuple(guard.margin for guard in self.guards)
        return Block(margins, (*map(self._in_time, margins), *(g.target for g in self.guards)))

    @cached_property
    def jump(self) -> Block:
        """The state just after an event, and how it would change if the event came later."""
        return Block(self._after_jump, tuple(map(self._in_time, self._after_jump)))

    @cached_property
    def levels(self) -> dict[sp.Expr, sp.Expr]:
        """What steps must follow to miss no narrow smooth feature, each with its steepness."""
        rows = (self.states, *self.lags)
        unsigned = {TIME, *(row[state] for row in rows for state in self.system.populations)}
        moving = {TIME, *self._moving}
        levels = Levels(lambda x: not moving.isdisjoint(x.free_symbols), unsigned)
        margins = [x for x in self.watched.plain if not self._moving.isdisjoint(x.free_symbols)]
        return levels((*self._whole_rates, *self.delays.varied), margins)

    @cached_property
    def pace(self) -> Block:
        """One over the time in which the levels would reach their features, if there are any."""
        paces = [magnitude(self._in_time(x)) / (BREADTH + magnitude(x)) for x in self.levels]
        numbers = [Select(Above(pace), pace, 0) for pace in paces]  # a level may be log(0)
        return Block(plain=(sp.Add(*numbers),) if numbers else ())

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], sp.Expr]:
        column = {state: index for index, state in enumerate(self.states)}
        return {
            (row, column[symbol]): slope
            for row, rate in enumerate(self.rates.varied)
            for symbol, slope in partials(rate).items()
            if symbol in column
        }

    @cached_property
    def poles(self) -> dict[sp.Expr, int]:
        """Denominators that no solution can take through 0, with the state whose rate has each.

        A solver may step across one unawares. Quotients like sin(x)/x do pass 0, and are left out.
        """
        found: dict[sp.Expr, int] = {}
        for index, rate in enumerate(self.rates.varied):
            for factors in _products(rate):
                moving = [factor for factor in factors if self.varies(factor)]
                below = [x.base for x in moving if x.is_Pow and x.exp.is_negative]
                inner = {call for x in moving for call in x.atoms(sp.Function)} if below else set()
                curved = [x.free_symbols for x in inner if not isinstance(x, Select | TableEntry)]
                for base in below:
                    changing = base.free_symbols - set(self.parameters)
                    if all(changing.isdisjoint(symbols) for symbols in curved):
                        found.setdefault(base, index)
            own = self.states[index]
            # Extinction may only touch a pole. A state that is a factor of its rate shows it.
            if own in sp.Mul.make_args(rate) and any(found.get(x) == index for x in self.states):
                found.setdefault(own, index)
        return found

    def check_drivers(self, inputs: Inputs, end: float) -> None:
        """Refuse a run that needs a driver outside its measurements."""
        for table, offset in self._driver_offsets:
            starts, origin = inputs.tables[table], self.system.origin
            if offset < starts[1] or offset + end > starts[-2]:
                first, last, *span = (x + origin for x in (*starts[[1, -2]], offset, offset + end))
                raise SimulationError(
                    f"The driver '{inputs.drivers[table // TABLES_PER_DRIVER][0]}' covers t = "
                    f"{first:g} to {last:g}, but is needed from {span[0]:g} to {span[1]:g}. Extend "
                    f"it, and give its times as the model counts them, from {origin:g}."
                )

    @cached_property
    def _driver_offsets(self) -> list[tuple[int, float]]:
        """Each table that is read at a fixed distance from the present, and that distance."""
        reads = ((table, when - TIME) for table, when in self._mode_of if isinstance(table, int))
        return [(table, float(offset)) for table, offset in reads if offset.is_Number]

    def varies(self, value: sp.Expr) -> bool:
        symbols = value.free_symbols
        return TIME in symbols or not symbols.isdisjoint((*self._moving, *self.modes))

    def sign_mode(self, value: sp.Expr) -> sp.Symbol:
        """The mode that is 1 while the value is above 0."""
        if ("sign", value) not in self._mode_of:
            index, mode = self._new_mode("sign", value)
            margin = Select(mode, 1, -1) * (_whole(value, mode) - _HAIR)
            self._guards.append(Guard(margin, index, 1 - mode))
        return self._mode_of["sign", value]

    def floor_mode(self, value: sp.Expr) -> sp.Symbol:
        if ("floor", value) not in self._mode_of:
            index, mode = self._new_mode("floor", value)
            level = _whole(value, mode)
            above, below = level - mode, _whole(mode + 1, mode) - level
            margins = _whole(above, mode) + _HAIR, _whole(below, mode) - _HAIR
            self._guards += [Guard(margin, index, Floor(level + _HAIR)) for margin in margins]
        return self._mode_of["floor", value]

    def row_mode(self, table: int, value: sp.Expr) -> sp.Symbol:
        if (table, value) not in self._mode_of:
            index, mode = self._new_mode(table, value, first=1.0)
            when = _whole(value, mode)
            self._guards.append(Guard(when - TableEntry(table, mode), index, mode - 1))
            ahead = TableEntry(table, mode + 1) - when
            if self.system.drivers[table // TABLES_PER_DRIVER][1].interpolation == "step":
                ahead = _whole(ahead, mode) - _HAIR
            self._guards.append(Guard(ahead, index, mode + 1))
        return self._mode_of[table, value]

    def _new_mode(self, kind: object, value: sp.Expr, first: float = 0.0) -> tuple[int, sp.Symbol]:
        mode = self._mode_of[kind, value] = sp.Symbol(f"m{len(self.modes)}")
        self.modes[mode] = first
        return len(self.modes) - 1, mode

    def _triggers(self, conditions: dict[int, sp.Expr]) -> list[Guard]:
        """All jumps fall due before the first is made, which may undo the others' conditions."""
        arming, firing = [], []
        for number, holds in conditions.items():
            index, stage = self._new_mode("trigger", sp.Integer(number))
            margin = Select(stage, Select(stage - 1, 1, 2 * holds - 1), 1 - 2 * holds)
            arming.append(Guard(margin, index, Select(stage, 0, 2)))
            firing.append(Guard(3 - 2 * stage, index, sp.S.One, number))
        return arming + firing

    def _schedule_jumps(self) -> tuple[sp.Expr, ...]:
        after = dict(zip(self.system.states, self.states, strict=True))
        for number, jump in enumerate(self.system.jumps, start=1):
            for state, value in jump.changes:
                after[state] = Select(FIRING - number, after[state], self.instant(value))
            for first in map(self.instant, jump.at):
                index, made = self._new_mode("jump", first)
                if jump.every is None:
                    margin = Select(made, 1, first - TIME)
                else:
                    margin = first + made * self.instant(jump.every) - TIME
                self._guards.append(Guard(margin, index, made + 1, number))
        return tuple(after.values())

    def _mark_brief_windows(self) -> None:
        """Stop where a switch may be on only briefly, as at 50 in (t - 50)^2 < 0.01."""
        margins = [guard.margin for guard in self._guards if not self._is_timed(guard.margin)]
        for node in (node for margin in margins for node in sp.preorder_traversal(margin)):
            if node.is_Add and TIME in partials(node) and self._is_timed(node):
                if ("sign", -node) not in self._mode_of:
                    self.sign_mode(node)
            elif isinstance(node, sp.sin | sp.cos) and self._is_timed(node.args[0]):
                self.floor_mode(2 * node.args[0] / sp.pi)

    def _is_timed(self, margin: sp.Expr) -> bool:
        if not margin.free_symbols.isdisjoint(self._moving):
            return False
        return TIME not in partials(margin).get(TIME, sp.S.Zero).free_symbols

    def _in_time(self, expression: sp.Expr) -> sp.Expr:
        speed = {TIME: sp.S.One, **dict(zip(self.states, self.slopes, strict=True))}
        for values, slopes in zip(self.lags, self.lag_slopes, strict=True):
            speed |= dict(zip(values, slopes, strict=True))
        return rate_of_change(expression, speed)


class _InstantSwitches(Lowering):
    """For expressions evaluated at one instant; only the past and the drivers need modes."""

    def __init__(self, program: PiecewiseProgram) -> None:
        system = program.system
        own = (system.time, *system.states, *system.parameters)
        neutral = (TIME, *program.states, *program.parameters)
        super().__init__(dict(zip(own, neutral, strict=True)), system.drivers)
        self._program = program

    def row(self, table: int, value: sp.Expr) -> sp.Expr:
        return self._program.row_mode(table, value)

    def earlier_state(self, call: sp.Expr) -> sp.Expr:
        program, system = self._program, self._program.system
        state, delay = system.state_index(call), system.delay_of(call)
        stored = program.lags[system.delays.index(delay)][state]
        history = self(system.history[state].xreplace({system.time: call.args[0]}))
        then = TIME - program.frozen(delay)
        if system.has_varying_delay:  # it may rest on time 0, which the history does not hold
            return Select(program.sign_mode(-then), history, stored)
        return Select(program.sign_mode(then), stored, history)


class _FrozenSwitches(_InstantSwitches):
    def above(self, value: sp.Expr) -> sp.Expr:
        varies = self._program.varies(value)
        return self._program.sign_mode(value) if varies else super().above(value)

    def floor(self, value: sp.Expr) -> sp.Expr:
        varies = self._program.varies(value)
        return self._program.floor_mode(value) if varies else super().floor(value)


@once_per_model
def program_of(system: System) -> PiecewiseProgram:
    return PiecewiseProgram(system)
