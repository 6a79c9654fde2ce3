"""Compile the stepper. This runs once per machine, in a process of its own.

Numba would optimise each function again in every caller. So its optimiser is off, and the linked
whole is optimised once. The result needs only the C library: later runs never import Numba.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from numba import cfunc

from symdyn.engines.kernel.machine_code import Library, target


def build(entry: str) -> bytes:
    machine = target(effort=2)
    code = bytes(machine.emit_object(optimised(linked(entry), machine)))
    Library(code)  # what cannot be loaded is not to be cached
    return code


def linked(entry: str) -> Any:
    gc.disable()  # collecting Numba's many small objects would take a fifth of the time
    from symdyn.engines.kernel.march import solve_sets  # importing it compiles its parts

    function = cfunc("void(int64)", error_model="numpy", _nrt=False)(solve_sets)
    module = llvm.parse_assembly(function.inspect_llvm())
    for defined in (*module.functions, *module.global_variables):
        if defined.name == function.native_name:
            defined.name = entry
        elif not defined.is_declaration:
            defined.linkage = "internal"
    return module


def optimised(module: Any, machine: Any) -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_interleaving = False  # the loops are short
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module
