"""A program as a compiled jitcdde module, built once per model and kept in the cache.

Everything that changes between runs or at events is a control parameter: the parameters, the
modes, the drivers' present pieces, each delay with the stretch of past it may read, and a scale
for every entry of the state, which turns jitcdde's one absolute tolerance into one for each.
"""

import importlib.util
import json
import platform
import sys
import threading
from functools import lru_cache
from hashlib import sha256
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from symdyn.core.system import System
from symdyn.engines.codegen.primitives import TableEntry, partials
from symdyn.engines.codegen.smooth_pieces import PiecewiseProgram, program_of
from symdyn.engines.inputs import once_per_model
from symdyn.engines.machine.c_compiler import absence, compiler
from symdyn.engines.machine.cache import BuildFailed, cached
from symdyn.engines.machine.child_process import build_apart, scratch

_PLAINEST_JOB = json.dumps({"rates": ["-a*current_y(0)"], "helpers": [], "controls": ["a"]})
_building = threading.Lock()
_faults: dict[str, str | None] = {}  # by compiler, once a build has shown whether it works


class _SymEngineText(StrPrinter):
    def _print_Select(self, expr: sp.Expr) -> str:
        flag, chosen, otherwise = map(self._print, expr.args)
        return f"Piecewise(({chosen}, Ne({flag}, 0)), ({otherwise}, True))"

    def _print_Above(self, expr: sp.Expr) -> str:
        return f"Piecewise((1.0, Gt({self._print(expr.args[0])}, 0)), (0.0, True))"

    def _print_Power(self, expr: sp.Expr) -> str:
        base, exponent = map(self._print, expr.args)
        if expr.args[0].is_Mul and expr.args[1].is_Number:
            base = f"fmax({base}, {base})"  # or SymEngine raises each factor, which may overflow
        return f"(({base})**({exponent}))"

    def _print_Floor(self, expr: sp.Expr) -> str:
        return f"floor({self._print(expr.args[0])})"

    def _print_TableEntry(self, expr: sp.Expr) -> str:
        return f"table{expr.args[0]}_{expr.args[1]}"

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Integer(self, expr: sp.Integer) -> str:
        return str(expr.p) if abs(expr.p) < 2**31 else repr(float(expr))

    def _print_NaN(self, expr: sp.Expr) -> str:
        return "undefined"


def table_entries(program: PiecewiseProgram) -> list[sp.Expr]:
    return sorted(
        {entry for rate in program.rates.varied for entry in rate.atoms(TableEntry)}, key=str
    )


def _job(program: PiecewiseProgram, wrt: tuple[int, ...]) -> str:
    """The text from which `build` makes the module. No user's name is in it."""
    write = _SymEngineText({"order": "lex"}).doprint
    n, k, lags = len(program.states), len(wrt), range(len(program.lags))
    varying = program.system.has_varying_delay
    helpers = [(f"x{i}", f"scale{i}*current_y({i})") for i in range(n)]
    carried = {
        x: [f"scale{n + i * k + j}*current_y({n + i * k + j})" for j in range(k)]
        for i, x in enumerate(program.states)
    }
    used = set().union(*(rate.free_symbols for rate in program.rates.varied))
    for lag in lags:
        delay = write(program.delays.varied[lag]) if varying else f"delay{lag}"
        helpers.append((f"then{lag}", f"min(max(t - ({delay}), low{lag}), high{lag})"))
        helpers.append((f"past{lag}", f"anchors(then{lag})"))
        for i, symbol in enumerate(program.lags[lag]):
            read = f"scale{{0}}*past_{{1}}(then{lag}, {{0}}, past{lag})".format
            if symbol in used:
                helpers.append((symbol.name, read(i, "y")))
                carried[symbol] = [
                    f"({read(n + i * k + j, 'y')} - by{lag}_{j}*{read(i, 'dy')})" for j in range(k)
                ]
    rates = [write(rate) for rate in program.rates.varied]
    for i, rate in enumerate(program.rates.varied if k else ()):
        slopes = dict(sorted(partials(rate).items(), key=lambda item: item[0].name))
        helpers += [(f"slope{i}_{x}", write(slopes[x])) for x in slopes if x in carried]
        for j, column in enumerate(wrt):
            terms = [f"slope{i}_{x}*{carried[x][j]}" for x in slopes if x in carried]
            rates.append(
                " + ".join([*terms, f"({write(slopes.get(program.parameters[column], 0))})"])
            )
    controls = [
        *map(write, (*program.parameters, *program.modes, *table_entries(program))),
        *(f"{name}{lag}" for lag in lags for name in ("delay", "low", "high")),
        *(f"by{lag}_{j}" for lag in lags for j in range(k)),
        *(f"scale{i}" for i in range(len(rates))),
        "undefined",
    ]
    scaled = [f"({rate})/scale{i}" for i, rate in enumerate(rates)]
    return json.dumps({"rates": scaled, "helpers": helpers, "controls": controls})


def module_for(system: System, wrt: tuple[int, ...]) -> ModuleType:
    """Raises BuildFailed where there is no C compiler."""
    with _building:
        result = _built(system, wrt)
    if isinstance(result, str):
        raise BuildFailed(result)
    return result


def compiles(system: System) -> bool:
    try:
        module_for(system, ())
    except BuildFailed:
        return False
    return True


@once_per_model
def _built(system: System, wrt: tuple[int, ...]) -> ModuleType | str:
    if fault := absence(compiler()):
        return fault
    job = _job(program_of(system), wrt)
    name = f"symdyn_{sha256(job.encode()).hexdigest()[:24]}"
    try:
        builder = Path(__file__).with_name("build.py").read_text(encoding="utf-8")
        key = f"{job}{builder}{compiler()}{_versions()}"
        return _load(name, cached("jitcdde", key, lambda: _compile(name + job)))
    except (BuildFailed, OSError, ImportError) as error:
        return str(error)


def _compile(request: str) -> bytes:
    """A compiler that fails on the plainest model too is not asked again."""
    command, builder = compiler(), f"{__package__}.build"
    if fault := _faults.get(command):
        raise BuildFailed(fault)
    try:
        return build_apart(builder, request)
    except BuildFailed:
        if command not in _faults:
            try:
                build_apart(builder, "symdyn_trial" + _PLAINEST_JOB)
                _faults[command] = None
            except BuildFailed as error:
                _faults[command] = str(error)
        raise


@lru_cache(maxsize=1)
def _versions() -> str:
    return f"{version('jitcdde')} {np.__version__} {sys.version} {platform.machine()}"


def _load(name: str, code: bytes) -> ModuleType:
    """From a private copy, so that nothing that happens to the cache can reach a loaded module."""
    with scratch() as private:
        path = Path(private, name + EXTENSION_SUFFIXES[0])
        path.write_bytes(code)
        spec = importlib.util.spec_from_file_location(name, path)
        if spec is None or spec.loader is None:
            raise ImportError(name)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
