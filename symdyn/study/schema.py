"""What a spec of format 1 may hold. All of it is checked before any of it is run."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from symdyn.core.errors import DataError
from symdyn.core.names import suggestion

FORMAT = 1
MAX_ENTRIES = 200  # models, data sets or steps
MAX_STARTS = 10_000
MAX_SAMPLES = 100_000
MAX_TIMES = 100_000
QUESTIONS = (
    *("solution", "invariants", "peak", "inflection", "time_to", "extinction_time"),
    *("jacobian", "equilibria", "bifurcations", "critical_delay", "symmetries"),
)


class Requirement(NamedTuple):
    wanted: str
    holds: Callable[[Any], bool]


def _either(*rules: Requirement) -> Requirement:
    return Requirement(
        " or ".join(x.wanted for x in rules), lambda v: any(x.holds(v) for x in rules)
    )


def _list_of(rule: Requirement, most: int = MAX_ENTRIES, least: int = 1) -> Requirement:
    def holds(value: Any) -> bool:
        return type(value) is list and least <= len(value) <= most and all(map(rule.holds, value))

    count = f"{most}" if least == most else f"{least} to {most:,} (the limit)"
    return Requirement(f"a list of {count}, each {rule.wanted}", holds)


def _table_of(rule: Requirement) -> Requirement:
    def holds(value: Any) -> bool:
        return type(value) is dict and all(map(rule.holds, value.values()))

    return Requirement(f"a table whose values are each {rule.wanted}", holds)


def _whole(least: int, most: int) -> Requirement:
    wanted = f"a whole number from {least} to {most:,} (the limit)"
    return Requirement(wanted, lambda value: type(value) is int and least <= value <= most)


def _one_of(*choices: str) -> Requirement:
    return Requirement(f"one of {', '.join(choices)}", lambda value: value in choices)


TEXT = Requirement("text", lambda value: type(value) is str)
FLAG = Requirement("true or false", lambda value: type(value) is bool)
REAL = Requirement("a number", lambda v: type(v) is float or (type(v) is int and abs(v) < 1e300))
NUMBER = Requirement("a finite number", lambda value: REAL.holds(value) and math.isfinite(value))
TABLE = Requirement("a table", lambda value: type(value) is dict)
VALUE, VALUES, PAIR = _either(NUMBER, TEXT), _table_of(NUMBER), _list_of(NUMBER, 2, 2)
NAMES, TIMES = _list_of(TEXT), _list_of(NUMBER, MAX_TIMES)
_ROW = _list_of(REAL, MAX_TIMES)
ARRAY = Requirement(
    "a list of numbers or of such lists", _either(_ROW, _list_of(_ROW, MAX_TIMES)).holds
)
PARAMS = _table_of(_either(NUMBER, ARRAY))

_TOP = {
    "format": _whole(1, FORMAT),
    "title": TEXT,
    "source": TEXT,
    "note": TEXT,
    "models": _table_of(TABLE),
    "data": _table_of(TABLE),
    "steps": _list_of(TABLE),
}
_MODEL = {"library": TEXT, "equations": TEXT, "subs": _table_of(_either(VALUE, ARRAY))}
READING_OPTIONS = {
    **dict.fromkeys(("decimal", "clock", "time_unit", "separator", "encoding"), TEXT),
    "dayfirst": FLAG,
    "midnight": FLAG,
    "wide": _either(FLAG, TEXT),
    "missing": _list_of(VALUE),
    "header": _whole(0, 10**6),
    "sheet": _either(TEXT, _whole(1, 10**4)),
}
_COLUMNS = _table_of(_list_of(_either(REAL, TEXT), MAX_TIMES))
_DATA = {"dataset": TEXT, "file": TEXT, "columns": _COLUMNS, **READING_OPTIONS}
_EVERY_STEP = {
    "do": TEXT,
    "name": TEXT,
    "title": TEXT,
    "note": TEXT,
    "published": _table_of(VALUE),
    "evaluate": _table_of(TEXT),
}
FIT_OPTIONS = {
    "time": TEXT,
    "observe": _either(TEXT, _table_of(_either(TEXT, NAMES))),
    "start": PARAMS,
    "fixed": PARAMS,
    "bounds": _table_of(_list_of(_either(REAL, ARRAY), 2, 2)),
    "noise": _either(TEXT, _table_of(TEXT)),
    "sigma": VALUE,
    "t0": VALUE,
    "by": _either(TEXT, NAMES),
    "per_group": NAMES,
    "given": _either(NAMES, _table_of(_either(TEXT, NAMES))),
    "starts": _whole(1, MAX_STARTS),
    "method": TEXT,
    "priors": _table_of(TEXT),
    "timeout": NUMBER,
    "seed": _whole(0, 2**63),
    "engine": TEXT,
}
_SAMPLES = _whole(1, MAX_SAMPLES)
_PLOT = {"model": TEXT, "params": PARAMS}
_CURVE = {**_PLOT, "label": TEXT, "state": TEXT}
# For each step, the keys that it needs and all that it takes.
_STEPS: dict[str, tuple[str, dict[str, Requirement]]] = {
    "derive": (
        "model",
        {**_PLOT, "ask": _list_of(_one_of(*QUESTIONS)), "state": TEXT, "level": VALUE}
        | {"parameter": TEXT},
    ),
    "supply_demand": ("", {"demand": TEXT, "supply": TEXT}),
    "simulate": ("model times", {**_PLOT, "times": TIMES, "engine": TEXT}),
    "fit": (
        "model data",
        {"model": TEXT, "data": TEXT, **FIT_OPTIONS, "intervals": FLAG, "bootstrap": _SAMPLES}
        | {"peak": TEXT, "time_to": VALUES, "predict": _list_of(VALUE, MAX_TIMES), "log": FLAG},
    ),
    "compare": ("fits", {"fits": NAMES}),
    "f_test": ("fits", {"fits": _list_of(TEXT, 2, 2), "bootstrap": _SAMPLES}),
    "plot_curves": (
        "",
        {"curves": _list_of(TABLE, 20), "span": PAIR, "log": FLAG, "t0": NUMBER}
        | {"data": TEXT, "x": TEXT, "y": TEXT},
    ),
    "plot_direction_field": (
        "model",
        {**_PLOT, "times": PAIR, "limits": PAIR, "starts": _list_of(NUMBER)},
    ),
    "plot_phase_line": ("model", {**_PLOT, "limits": PAIR}),
    "plot_phase_plane": ("model", {**_PLOT, "limits": _table_of(PAIR), "until": NUMBER}),
    "plot_cobweb": (
        "model",
        {**_PLOT, "start": NUMBER, "steps": _whole(1, 10_000), "limits": PAIR},
    ),
    "plot_bifurcation": (
        "model parameter span",
        {**_PLOT, "parameter": TEXT, "span": PAIR, "state": TEXT, "limits": PAIR},
    ),
    "plot_region": (
        "model condition spans",
        {**_PLOT, "condition": TEXT, "spans": _table_of(PAIR)},
    ),
}


def own_options(step: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a step that are peculiar to what it does."""
    return {key: x for key, x in step.items() if key not in _EVERY_STEP and key != "model"}


def check(spec: dict[str, Any]) -> None:
    version = spec.get("format")
    if type(version) is int and version > FORMAT:
        raise DataError(f"It has format {version}, from a newer symdyn. Update symdyn to run it.")
    _check_keys("The spec", spec, _TOP, ["format", "steps"])
    for section, rules, sources in (
        ("models", _MODEL, ("library", "equations")),
        ("data", _DATA, ("dataset", "file", "columns")),
    ):
        if len(spec.get(section, {})) > MAX_ENTRIES:
            raise DataError(f"There are more than {MAX_ENTRIES} [{section}], which is the limit.")
        for name, entry in spec.get(section, {}).items():
            _check_keys(f"[{section}.{name}]", entry, rules, [])
            if sum(source in entry for source in sources) != 1:
                raise DataError(f"[{section}.{name}] needs just one of: {', '.join(sources)}.")
    known = {"model": list(spec.get("models", {})), "data": list(spec.get("data", {})), "fit": []}
    for number, step in enumerate(spec["steps"], start=1):
        _check_step(f"Step {number}", step, known)
        if step["do"] == "fit":
            if fit_name(step) in known["fit"]:
                raise DataError(
                    f"Step {number}: two fits are named '{fit_name(step)}'. Add a name."
                )
            known["fit"].append(fit_name(step))


def fit_name(step: Mapping[str, Any]) -> str:
    return str(step.get("name", step.get("model")))


def _check_step(where: str, step: dict[str, Any], known: dict[str, list[str]]) -> None:
    action = str(step.get("do", ""))
    if action not in _STEPS:
        raise DataError(
            f"{where}: do = '{action[:40]}' is unknown. {suggestion(action[:40], _STEPS)}"
        )
    needed, rules = _STEPS[action][0].split(), _STEPS[action][1]
    if action == "plot_curves":
        needed = ["x", "y"] if "data" in step else ["curves", "span"]
    _check_keys(where, step, _EVERY_STEP | rules, needed + ["span"] * ("curves" in step))
    for curve in step.get("curves", ()):
        _check_keys(f"{where}, a curve", curve, _CURVE, ["model"])
    for kind, name in _references(step):
        if name not in known[kind]:
            raise DataError(
                f"{where}: there is no {kind} '{name}'. {suggestion(name, known[kind])}"
            )


def _references(step: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield from ((kind, step[kind]) for kind in ("model", "data") if kind in step)
    yield from (("model", curve["model"]) for curve in step.get("curves", ()))
    yield from (("fit", name) for name in step.get("fits", ()))


def _check_keys(
    where: str, table: dict[str, Any], rules: dict[str, Requirement], needed: list[str]
) -> None:
    for key, value in table.items():
        if key not in rules:
            raise DataError(
                f"{where} has the unknown key '{key[:40]}'. {suggestion(key[:40], rules)}"
            )
        if not rules[key].holds(value):
            raise DataError(f"{where}: {key} must be {rules[key].wanted}, not {value!r:.60}.")
    if missing := [key for key in needed if key not in table]:
        example = f", as in 'format = {FORMAT}'" if missing[0] == "format" else ""
        raise DataError(f"{where} needs the key '{missing[0]}'{example}.")
