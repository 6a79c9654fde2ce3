"""LLVM text into machine code for this processor, and machine code into the process."""

from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from symdyn.engines.kernel.symbols import address_of, needed
from symdyn.engines.machine.cache import BuildFailed


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def platform_key() -> str:
    """What machine code depends on, beside its source."""
    return f"{llvmlite.__version__} {llvm.get_process_triple()} {_processor()}"


def target(effort: int = 2) -> Any:
    name, features = _processor()
    triple = llvm.Target.from_triple(llvm.get_process_triple())
    return triple.create_target_machine(
        cpu=name, features=features, opt=effort, codemodel="jitdefault", jit=True
    )


def assemble(source: str) -> bytes:
    return bytes(target(effort=1).emit_object(llvm.parse_assembly(source, llvm.create_context())))


class Library:
    """Loaded machine code, which lives as long as this object."""

    def __init__(self, code: bytes) -> None:
        for name in needed(code):
            llvm.add_symbol(name, address_of(name))
        try:
            llvm.check_jit_execution()
        except OSError:
            raise BuildFailed("This system forbids running newly compiled code.") from None
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        if address := self._engine.get_function_address(name):
            return int(address)
        raise BuildFailed(f"The compiled code has no function '{name}'.")
