"""The stepper for other systems. Like the real build, this runs in a process of its own."""

import json

import llvmlite.binding as llvm

from symdyn.engines.kernel.symbols import needed

# The version decides which functions LLVM takes a Mac to have. llvmlite adds "-elf" on Windows.
TARGETS = {
    "x86_64-pc-windows-msvc-elf": "haswell",
    "x86_64-apple-darwin23.0.0": "haswell",
    "arm64-apple-darwin23.0.0": "apple-m1",
}


def retargeted(source, triple, effort):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(
        cpu=TARGETS[triple], opt=effort, codemodel="jitdefault", jit=True
    )
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return module, machine


def build(entry):
    from symdyn.engines.kernel.build import linked, optimised

    source, needs = str(linked(entry)), {}
    for triple in TARGETS:
        module, machine = retargeted(source, triple, effort=2)
        needs[triple] = sorted(needed(machine.emit_object(optimised(module, machine))))
    return json.dumps(needs).encode()
