"""A fit as versioned plain JSON. `fit_reader` reads what this writes.

A change to the content needs a new FORMAT, and a step in `migrations`.
"""

import hashlib
import json
import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symdyn import __version__
from symdyn.core.declaring.declaration import Declaration
from symdyn.core.json_trees import to_tree
from symdyn.core.system import System
from symdyn.infer.likelihood.priors import require_text
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.data import Observations
from symdyn.tables.output.atomic_write import write_atomically

FORMAT = 2
KIND = "symdyn fit"


def save(fit: Estimate, declared: Declaration, name: Any, path: str | os.PathLike[str]) -> None:
    require_text(fit.options.get("priors"), "a saved fit")
    content = {
        "format": FORMAT,
        "kind": KIND,
        "written_by": f"symdyn {__version__}",
        "values": dict(fit.values),
        "stderr": {name: _finite(error) for name, error in fit.stderr.items()},
        "loglik": fit.loglik,
        "warnings": fit.warnings,
        "warning_codes": [concern.code for concern in fit.warnings],
        "options": fit.options,
        "starts": fit.starts,
        "optima": [
            {"values": dict(x.values), "rss": x.rss, "loglik": x.loglik, "starts": x.starts}
            for x in fit.optima
        ],
        "model": _model(declared, name, fit.system),
        "data": _data(replace(fit.data, quantities=fit.quantities), fit.unknowns.declared),
    }
    content["checksum"] = checksum(content)
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def checksum(content: dict[str, Any]) -> str:
    """Of the values alone: layout, order of keys and 1.0 for 1 do not matter."""
    rest = {key: value for key, value in content.items() if key != "checksum"}
    uniform = json.loads(json.dumps(rest), parse_int=float)
    return hashlib.sha256(json.dumps(uniform, sort_keys=True).encode()).hexdigest()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _model(declared: Declaration, name: Any, system: System) -> dict[str, Any]:
    return {
        "name": None if name is None else str(name),
        "equations": [[to_tree(side) for side in eq.args] for eq in declared.equations],
        "start": to_tree(system.start or sp.S.Zero),
        "initial": {state.name: to_tree(value) for state, value in declared.initial.items()},
        "history": {state.name: to_tree(value) for state, value in declared.history.items()},
        "signed": declared.signed,
        "arrays": [to_tree(array) for array in declared.arrays],
        "jumps": [
            {
                "changes": {state.name: to_tree(value) for state, value in jump.changes},
                "at": [to_tree(time) for time in jump.at],
                "every": None if jump.every is None else to_tree(jump.every),
                **({} if jump.when is None else {"when": to_tree(jump.when)}),
            }
            for jump in declared.jumps
        ],
        "drivers": {
            name: {"times": x._given_times, "values": x.values, "interpolation": x.interpolation}
            for name, x in declared.drivers.items()
        },
    }


def plain_label(label: Any) -> Any:
    """A group's label in JSON's types."""
    if isinstance(label, tuple):
        return [plain_label(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _data(data: Observations, system: System) -> dict[str, Any]:
    arrays = ("time", "value", "quantity", "group", "row")
    plain = ("labels", "columns", "by", "time_column", "notes", "source", "t0_rule")
    return {
        **{name: getattr(data, name).tolist() for name in arrays},
        **{name: getattr(data, name) for name in plain},
        "left_out": int(data.left_out),
        "sigma": None if data.sigma is None else data.sigma.tolist(),
        "censored": None if data.censored is None else data.censored.tolist(),
        "given": [given.plain() for given in data.given],
        "quantities": [to_tree(system.in_own_time(quantity)) for quantity in data.quantities],
        "groups": [plain_label(label) for label in data.groups],
        "clock": {"t0": data.clock.t0, "unit": data.clock.unit, "origin": data.clock.origin},
    }
