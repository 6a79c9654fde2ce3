"""A program's blocks as Python functions that all take the same arguments."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdyn.engines.codegen.primitives import partials
from symdyn.engines.codegen.python_code import INPUTS, on_arrays, on_floats
from symdyn.engines.codegen.smooth_pieces import FIRING, TIME, Block, PiecewiseProgram
from symdyn.engines.contract import Array

# (time, jump), states, parameters, modes, earlier states, the present and earlier rates, and inputs
Arguments = tuple[Any, ...]
Function = Callable[..., list[float]]


class BlockFunction:
    def __init__(self, program: PiecewiseProgram, block: Block) -> None:
        self._program, self._block = program, block
        self._lags = [symbol for lag in program.lags for symbol in lag]

    def _compiled(self, expressions: Sequence[sp.Expr], writer: Any = on_floats) -> Function:
        if not expressions:
            return lambda *point: []
        p = self._program
        slopes = [*p.slopes, *(symbol for lag in p.lag_slopes for symbol in lag)]
        arguments = [(TIME, FIRING), p.states, p.parameters, tuple(p.modes), self._lags, slopes]
        return writer([*map(list, arguments), INPUTS], expressions)  # type: ignore[no-any-return]

    @cached_property
    def values(self) -> Function:
        """The varied expressions, then the plain ones."""
        return self._compiled([*self._block.varied, *self._block.plain])

    @cached_property
    def on_arrays(self) -> Callable[..., list[Any]]:
        """The same at many points."""
        return self._compiled([*self._block.varied, *self._block.plain], on_arrays)

    @cached_property
    def _slopes(self) -> tuple[Function, list[int], tuple[int, int]]:
        inputs = (*self._program.states, *self._lags, *self._program.parameters)
        column = {symbol: place for place, symbol in enumerate(inputs)}
        entries = {
            row * len(inputs) + column[symbol]: slope
            for row, expression in enumerate(self._block.varied)
            for symbol, slope in partials(expression).items()
            if symbol in column
        }
        shape = len(self._block.varied), len(inputs)
        return self._compiled(list(entries.values())), list(entries), shape

    def slopes(self, point: Arguments) -> Array:
        """Derivatives of the varied expressions by state, earlier state and parameter."""
        function, places, shape = self._slopes
        matrix = np.zeros(shape)
        matrix.put(places, function(*point))
        return matrix

    def tangents(self, point: Arguments, carried: Array, wrt: list[int]) -> Array:
        """Their sensitivities, given those of the states and the earlier states."""
        slopes, count = self.slopes(point), len(carried)
        return slopes[:, :count] @ carried + slopes[:, count:][:, wrt]


class Functions:
    def __init__(self, program: PiecewiseProgram) -> None:
        self.program = program
        self.rates = BlockFunction(program, program.rates)
        self.start = BlockFunction(program, program.start)
        self.delays = BlockFunction(program, program.delays)
        self.watched = BlockFunction(program, program.watched)
        self.levels = BlockFunction(program, Block(plain=tuple(program.levels)))
        self.steepness = BlockFunction(program, Block(plain=tuple(program.levels.values())))
        self.crossing = BlockFunction(program, program.crossing)
        self.jump = BlockFunction(program, program.jump)
        lags = {symbol for lag in program.lags for symbol in lag}
        present = {
            x: state for x, state in program.poles.items() if lags.isdisjoint(x.free_symbols)
        }
        self.poles = BlockFunction(program, Block(plain=tuple(present)))
        self.pole_states = list(present.values())
        at_events = (*program.crossing.varied, *program.jump.varied)
        self.events_read_past = any(not lags.isdisjoint(x.free_symbols) for x in at_events)


@lru_cache(maxsize=128)
def functions_of(program: PiecewiseProgram) -> Functions:
    return Functions(program)
