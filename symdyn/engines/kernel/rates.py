"""A program's blocks as LLVM functions.

Each subexpression is computed once. Only derivatives that are not zero are written, and the
sensitivities to all k parameters move as one vector, so the code does not grow with k.
"""

import struct
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from symdyn.core.system import System
from symdyn.engines.codegen.primitives import Above, Floor, Power, Select, TableEntry, partials
from symdyn.engines.codegen.smooth_pieces import FIRING, TIME, Block, PiecewiseProgram, program_of
from symdyn.engines.inputs import TABLES_PER_DRIVER
from symdyn.engines.kernel.layout import ENV_FIRING, ENV_PARAMETERS, ENV_TIME, FUNCTIONS

_C_NAMES = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
_C_LIBRARY = {getattr(sp, name): name for name in _C_NAMES.split()}
C_FUNCTIONS = (*_C_LIBRARY.values(), "floor", "pow", "sqrt")
_DECLARATIONS = [
    *(f"declare double @{name}(double)" for name in (*_C_LIBRARY.values(), "floor")),
    "declare double @llvm.sqrt.f64(double)",
    "declare double @pow(double, double)",
]


def refusal(system: System) -> str | None:
    """Why the kernel cannot run this system, if it cannot."""
    if system.has_varying_delay:
        return "a delay that varies with time or state"
    program = program_of(system)
    blocks = (program.rates, program.start, program.delays, program.crossing, program.jump)
    used = {call.func for block in blocks for x in block.varied for call in x.atoms(sp.Function)}
    unknown = used - {*_C_LIBRARY, Above, Floor, Power, Select, TableEntry}
    return f"the function {min(head.__name__ for head in unknown)}" if unknown else None


def _constant(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class Addresses:
    """Where each symbol's value and sensitivities lie, as (array, offset)."""

    def __init__(self, program: PiecewiseProgram, wrt: Sequence[int]) -> None:
        n, self.k = len(program.states), len(wrt)
        self.units = {program.parameters[index]: place for place, index in enumerate(wrt)}
        self.modes = ENV_PARAMETERS + len(program.parameters)
        self.slopes = self.modes + len(program.modes)
        self.lags = self.slopes + n
        self.tables = self.lags + len(program.lags) * n * (self.k + 2)  # holds their addresses
        self.env_size = self.tables + TABLES_PER_DRIVER * len(program.system.drivers)
        plain = (*program.parameters, *program.modes, *program.slopes)
        self.values = {TIME: ("env", ENV_TIME), FIRING: ("env", ENV_FIRING)}
        self.values |= {x: ("env", ENV_PARAMETERS + place) for place, x in enumerate(plain)}
        self.tangents: dict[sp.Symbol, tuple[str, int]] = {}
        self._place_state(program.states, "z", 0)
        for lag, (states, slopes) in enumerate(zip(program.lags, program.lag_slopes, strict=True)):
            first = self.lags + lag * n * (self.k + 2)
            self._place_state(states, "env", first)
            self.values |= {x: ("env", first + n * (self.k + 1) + i) for i, x in enumerate(slopes)}

    def _place_state(self, states: Sequence[sp.Symbol], array: str, first: int) -> None:
        for index, state in enumerate(states):
            self.values[state] = array, first + index
            self.tangents[state] = array, first + len(states) + index * self.k


def llvm_source(program: PiecewiseProgram, addresses: Addresses) -> str:
    blocks = dict.fromkeys(FUNCTIONS, Block())
    blocks |= {"rates": program.rates, "start": program.start, "delays": program.delays}
    blocks["jacobian"] = Block(plain=tuple(program.jacobian.values()))
    blocks["poles"] = Block(plain=tuple(program.poles))
    blocks["pace"] = program.pace
    if program.guards:
        blocks |= {"watched": program.watched, "crossing": program.crossing, "jump": program.jump}
    functions = [_Function(addresses).source(*named) for named in blocks.items()]
    return "\n".join([*_DECLARATIONS, *functions])


class _Function:
    def __init__(self, addresses: Addresses) -> None:
        self._at = addresses
        self._vector = f"<{addresses.k} x double>"
        self._lines: list[str] = []
        self._registers: dict[str, str] = {}
        self._scalars: dict[sp.Expr, str] = {}

    def source(self, name: str, block: Block) -> str:
        count, k = len(block.varied), self._at.k
        for index, expression in enumerate(block.varied):
            self._store("double", self._scalar(expression), index)
            if k:
                self._store(self._vector, self._tangent(expression), count + index * k)
        for index, expression in enumerate(block.plain):
            self._store("double", self._scalar(expression), count * (k + 1) + index)
        head = f"define void @{name}(double* noalias %out, double* %z, double* %env) nounwind {{"
        return "\n".join([head, *self._lines, "  ret void", "}"])

    def _emit(self, instruction: str) -> str:
        if instruction not in self._registers:
            self._registers[instruction] = f"%r{len(self._registers)}"
            self._lines.append(f"  {self._registers[instruction]} = {instruction}")
        return self._registers[instruction]

    def _pointer(self, kind: str, array: str, offset: int) -> str:
        pointer = self._emit(f"getelementptr double, double* %{array}, i64 {offset}")
        return pointer if kind == "double" else self._emit(f"bitcast double* {pointer} to {kind}*")

    def _load(self, kind: str, array: str, offset: int) -> str:
        return self._emit(f"load {kind}, {kind}* {self._pointer(kind, array, offset)}, align 8")

    def _store(self, kind: str, value: str, offset: int) -> None:
        pointer = self._pointer(kind, "out", offset)
        self._lines.append(f"  store {kind} {value}, {kind}* {pointer}, align 8")

    def _tangent(self, expression: sp.Expr) -> str:
        vector, total = self._vector, "zeroinitializer"
        slopes = sorted(partials(expression).items(), key=lambda item: item[0].name)
        for symbol, slope in slopes:
            if symbol in self._at.units:
                value, place = self._scalar(slope), self._at.units[symbol]
                total = self._emit(f"insertelement {vector} {total}, double {value}, i32 {place}")
        for symbol, slope in slopes:
            if symbol in self._at.tangents:
                one = self._emit(
                    f"insertelement {vector} undef, double {self._scalar(slope)}, i32 0"
                )
                mask = f"<{self._at.k} x i32> zeroinitializer"
                spread = self._emit(f"shufflevector {vector} {one}, {vector} undef, {mask}")
                carried = self._load(vector, *self._at.tangents[symbol])
                term = self._emit(f"fmul contract {vector} {spread}, {carried}")
                total = self._emit(f"fadd contract {vector} {total}, {term}")
        return total

    def _scalar(self, node: sp.Expr) -> str:
        if node not in self._scalars:
            self._scalars[node] = self._compute(node)
        return self._scalars[node]

    def _compute(self, node: sp.Expr) -> str:
        if node.is_Symbol:
            return self._load("double", *self._at.values[node])
        if node.is_Atom:
            return _constant(float(node) if node.is_extended_real else float("nan"))
        if node.is_Add:
            return self._chain("fadd", [self._scalar(term) for term in node.args])
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return self._product(sp.Mul.make_args(node))
        values = [self._scalar(argument) for argument in node.args]
        if isinstance(node, Select):
            flag = self._emit(f"fcmp une double {values[0]}, 0.0")
            return self._emit(f"select i1 {flag}, double {values[1]}, double {values[2]}")
        if isinstance(node, Above):
            return self._emit(
                f"uitofp i1 {self._emit(f'fcmp ogt double {values[0]}, 0.0')} to double"
            )
        if isinstance(node, TableEntry):
            return self._entry(int(node.args[0]), values[1])
        if node.is_Pow or isinstance(node, Power):
            if node.args[1] == sp.S.Half:
                return self._emit(f"call double @llvm.sqrt.f64(double {values[0]})")
            return self._emit(f"call double @pow(double {values[0]}, double {values[1]})")
        name = "floor" if isinstance(node, Floor) else _C_LIBRARY[node.func]
        return self._emit(f"call double @{name}(double {values[0]})")

    def _chain(self, operation: str, values: list[str]) -> str:
        return reduce(lambda a, b: self._emit(f"{operation} double {a}, {b}"), values)

    def _product(self, factors: Sequence[sp.Expr]) -> str:
        """A true division, so that 1 - N/K is exactly 0 at N = K."""
        above, below = [], []
        for factor in factors:
            if (
                factor.is_Rational
                and not factor.is_Integer
                and max(factor.q, abs(factor.p)) < 2**53
            ):
                above.append(_constant(factor.p))
                below.append(_constant(factor.q))
            elif factor.is_Pow and factor.exp.is_Integer:
                power = self._whole_power(self._scalar(factor.base), abs(int(factor.exp)))
                (above if factor.exp > 0 else below).append(power)
            else:
                above.append(self._scalar(factor))
        numerator = self._chain("fmul", above or ["1.0"])
        return self._chain("fdiv", [numerator, self._chain("fmul", below)]) if below else numerator

    def _whole_power(self, base: str, exponent: int) -> str:
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        return self._chain("fmul", [half, half, *[base] * (exponent % 2)])

    def _entry(self, number: int, row: str) -> str:
        table = self._load("double*", "env", self._at.tables + number)
        index = self._emit(f"fptosi double {row} to i64")
        pointer = self._emit(f"getelementptr double, double* {table}, i64 {index}")
        return self._emit(f"load double, double* {pointer}")
