"""Compile one jitcdde module. This runs in a process of its own."""

import json
import os
from pathlib import Path

import jitcdde
import symengine

# jitcdde's own flags assume finite numbers, and tie the module to one processor.
_FLAGS = ["-std=c11", "-O1", "-g0", "-fno-math-errno", "-Wno-unknown-pragmas"]


def build(request: str) -> bytes:
    """`request` is the module's name, followed by the job as JSON."""
    name, brace, rest = request.partition("{")
    job = json.loads(brace + rest)
    dde = jitcdde.jitcdde(
        [symengine.sympify(rate) for rate in job["rates"]],
        control_pars=[symengine.Symbol(control) for control in job["controls"]],
        delays=[0.0],
        verbose=False,
    )
    # Set afterwards because they are in order already, and the constructor would sort them.
    dde.helpers = [(symengine.Symbol(x), symengine.sympify(value)) for x, value in job["helpers"]]
    flags = None if os.name == "nt" else _FLAGS
    dde.compile_C(simplify=False, modulename=name, extra_compile_args=flags)
    return Path(dde.jitced.__file__).read_bytes()
