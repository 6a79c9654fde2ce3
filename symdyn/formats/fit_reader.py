"""Reading a saved fit. Nothing in the file is run or unpickled."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.declaring.declaration import Declaration
from symdyn.core.declaring.declare import declare
from symdyn.core.errors import DataError, SymdynError, warn
from symdyn.core.inputs import Driver, Jump
from symdyn.core.json_trees import from_tree
from symdyn.core.system import System
from symdyn.engines.choose import for_reopening
from symdyn.formats.fit_writer import FORMAT, KIND, checksum
from symdyn.formats.migrations import migrated
from symdyn.infer.concern import KINDS, Concern
from symdyn.infer.fitting import restore
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.clock import Clock
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.given import Given, with_drivers

_MAX_BYTES = 2**30


class SavedFit(NamedTuple):
    equations: tuple[sp.Eq, ...]
    name: str | None
    system: System  # as declared, before its drivers were put on the data's clock
    estimate: Estimate


def read_fit(path: str | os.PathLike[str]) -> SavedFit:
    content = _content(Path(path).expanduser())
    try:
        saved = _fit(migrated(content))
    except (SymdynError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"'{path}' is damaged ({error}). Restore a copy, or fit again.") from None
    fit = saved.estimate
    if not fit.is_exact and abs(fit.loglik - content["loglik"]) > 1e-2:
        warn(
            f"The saved estimates now give a log-likelihood of {fit.loglik:.6g}, not the saved "
            f"{content['loglik']:.6g}. Fit the model again before relying on them."
        )
    return saved


def _content(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise DataError(f"'{path}' is larger than 1 GiB, the limit for a saved fit.")
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"'{path}' cannot be read: {error.strerror}.") from None
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError):
        raise DataError(f"'{path}' is damaged, or is not a saved fit: it is not JSON.") from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1 or content.get("kind") != KIND:
        raise DataError(f"'{path}' is not a saved fit. Load a file that fit.save wrote.")
    if version > FORMAT:
        raise DataError(
            f"'{path}' has format {version}, from a newer symdyn; this one reads up to format "
            f"{FORMAT}. Update symdyn to open it."
        )
    if content.get("checksum") != checksum(content):
        raise DataError(f"'{path}' is damaged or was edited. Restore a copy, or fit again.")
    return content  # type: ignore[no-any-return]


def _fit(content: dict[str, Any]) -> SavedFit:
    declared = _declaration(content["model"])
    system = declare(declared)
    optima = content["optima"]
    options = content["options"]
    options = options | {"engine": for_reopening(system, options["engine"])}
    data = _data(content["data"], system, declared)
    warnings = [
        Concern(code if code in KINDS else "unknown", words)
        for code, words in zip(content["warning_codes"], content["warnings"], strict=True)
    ]
    fit = restore(system, data, options, content["values"], optima, warnings, content["starts"])
    return SavedFit(tuple(declared.equations), content["model"]["name"], system, fit)


def _expressions(trees: dict[str, Any]) -> dict[str, sp.Expr]:
    return {name: from_tree(tree) for name, tree in trees.items()}


def _declaration(saved: dict[str, Any]) -> Declaration:
    start = from_tree(saved["start"])
    return Declaration(
        [sp.Eq(*map(from_tree, sides), evaluate=False) for sides in saved["equations"]],
        {sp.Function(name)(start): x for name, x in _expressions(saved["initial"]).items()},
        _expressions(saved["history"]),
        [
            Jump(
                _expressions(jump["changes"]),
                None if jump.get("when") else map(from_tree, jump["at"]),
                None if jump["every"] is None else from_tree(jump["every"]),
                when=from_tree(jump["when"]) if jump.get("when") else None,
            )
            for jump in saved["jumps"]
        ],
        {name: Driver(**driver) for name, driver in saved["drivers"].items()},
        saved["signed"],
        tuple(map(from_tree, saved.get("arrays", ()))),
    )


def _data(saved: dict[str, Any], system: System, declared: Declaration) -> Observations:
    plain = {name: saved[name] for name in ("time_column", "left_out", "source", "t0_rule")}
    plain |= {name: tuple(saved[name]) for name in ("labels", "columns", "by", "notes")}
    given, censored = tuple(map(Given.from_plain, saved.get("given", ()))), saved.get("censored")
    if kinds := {x.name: x.kind for x in given if x.is_driver}:
        system = plain["driven"] = with_drivers(system, declared, kinds)
    return Observations(
        censored=None if censored is None else np.array(censored, dtype=np.int8),
        given=given,
        time=np.array(saved["time"], dtype=float),
        value=np.array(saved["value"], dtype=float),
        quantity=np.array(saved["quantity"], dtype=np.intp),
        group=np.array(saved["group"], dtype=np.intp),
        row=np.array(saved["row"], dtype=np.int64),
        sigma=None if saved["sigma"] is None else np.array(saved["sigma"], dtype=float),
        quantities=tuple(system.quantity(from_tree(tree)) for tree in saved["quantities"]),
        groups=tuple(tuple(x) if isinstance(x, list) else x for x in saved["groups"]),
        clock=Clock(**saved["clock"], is_shared=system.start is not None),
        **plain,
    )
