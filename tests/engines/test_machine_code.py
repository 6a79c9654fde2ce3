"""What compiled code needs from outside, on this system and on the others."""

import ctypes
import json
import math
import re
from importlib.metadata import version
from pathlib import Path

import pytest

import symdyn as sd
from symdyn.engines.codegen.smooth_pieces import program_of
from symdyn.engines.kernel import engine, rates
from symdyn.engines.kernel.machine_code import Library, assemble
from symdyn.engines.kernel.symbols import needed
from symdyn.engines.machine.cache import BuildFailed, cached
from symdyn.engines.machine.child_process import build_apart
from tests.engines import cross_compile
from tests.engines.cross_compile import TARGETS, retargeted

STANDARD_C = """acos acosh asin asinh atan atanh ceil cos cosh erf erfc exp exp2 expm1 floor fma
    fmax fmin fmod ldexp log log10 log1p log2 memcpy memmove memset nextafter pow rint sin sinh sqrt
    tan tanh trunc"""
EXPORTED = {  # by ucrtbase and ntdll, and by libSystem
    "pc": {*STANDARD_C.split(), "__chkstk"},
    "apple": {*STANDARD_C.split(), "__bzero", "__exp10", "__sincos_stret", "bzero"}
    | {"memset_pattern16"},
}
CALLS = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc floor"


def exported(triple):
    return EXPORTED[triple.split("-")[1]]


def calling(name):
    return f"""declare double @{name}(double)
    define double @twice(double %x) {{
      %y = call double @{name}(double %x)
      %z = fadd double %y, %y
      ret double %z
    }}"""


def test_the_stepper_needs_only_what_windows_and_macos_export():
    script = Path(cross_compile.__file__).read_text(encoding="utf-8")
    key = f"{engine.stepper_key()} {version('numba')} {script}"
    needs = cached(
        "needs", key, lambda: build_apart(cross_compile.__name__, "entry", engine._NUMBA_SETTINGS)
    )
    for triple in TARGETS:
        assert {"pow"} <= set(json.loads(needs)[triple]) <= exported(triple)


@pytest.fixture(scope="module")
def large_source():
    """Every function, sin beside cos, powers of 2 and 10, a table, and long vectors."""
    terms = " + ".join(f"{name}(x0)" for name in CALLS.split())
    lines = [f"x0' = {terms} + 10^x0 + 2^x0 + sqrt(x0) + x0^(1/3) + u"]
    lines += [f"x{i}' = a{i}*exp(x{i - 1}) - b{i}*x{i}" for i in range(1, 20)]
    model = sd.Model.parse("\n".join(lines), drivers={"u": sd.Driver([0, 1, 2], [1, 3, 2])})
    program = program_of(model._system)
    return rates.llvm_source(program, rates.Addresses(program, range(len(program.parameters))))


@pytest.mark.parametrize("triple", TARGETS)
def test_a_models_functions_need_only_what_windows_and_macos_export(large_source, triple):
    module, machine = retargeted(large_source, triple, effort=1)
    needs = needed(machine.emit_object(module))
    assert {*CALLS.split(), "pow"} - {"floor"} <= needs <= exported(triple)


@pytest.mark.parametrize("triple", TARGETS)
def test_needs_include_the_calls_that_code_generation_adds(triple):
    source = """declare double @llvm.sin.f64(double)
    declare double @llvm.cos.f64(double)
    define double @f(double %x) {
      %frame = alloca [9999 x i8]
      store volatile [9999 x i8]* %frame, [9999 x i8]** null
      %s = call double @llvm.sin.f64(double %x)
      %c = call double @llvm.cos.f64(double %x)
      %r = frem double %s, %c
      ret double %r
    }"""
    module, machine = retargeted(source, triple, effort=2)
    needs, listing = needed(machine.emit_object(module.clone())), machine.emit_assembly(module)
    named = re.findall(r"\b_?(__chkstk|__sincos_stret|sin|cos|fmod)\b", listing)
    assert needs == set(named) and "fmod" in needs
    assert ("__chkstk" if "windows" in triple else "__sincos_stret") in needs


@pytest.mark.parametrize("name", ["numba_lost_helper", "__exp11"])
def test_a_missing_symbol_is_an_error(name):
    with pytest.raises(BuildFailed, match=name):
        Library(assemble(calling(name)))


def test_a_function_of_the_c_library_is_linked_and_one_that_is_not_defined_is_an_error():
    library = Library(assemble(calling("cbrt")))
    twice = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(library.address("twice"))
    assert twice(5.0) == pytest.approx(2 * math.cbrt(5))
    with pytest.raises(BuildFailed, match="thrice"):
        library.address("thrice")


def test_a_model_that_needs_a_missing_symbol_is_refused(monkeypatch):
    def renamed(*arguments):
        return rates.llvm_source(*arguments).replace("@atan(", "@no_atan(")

    monkeypatch.setattr(engine, "llvm_source", renamed)
    with pytest.raises(sd.SimulationError, match=r"'kernel' is not available.*no_atan"):
        sd.Model.parse("x' = 17*atan(x); x(0) = 1").simulate([1], engine="kernel")
