"""Peaks and times: formulas without parameters; with them, numbers by formula or by simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError, NoClosedForm, warn
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import Scope, as_expression
from symdyn.core.totals import counter_advice
from symdyn.derive.closed_forms import peaks, times
from symdyn.derive.closed_forms.peaks import Landmark
from symdyn.engines.landmarks import search as landmarks

Params = Mapping[Any, Any] | None
Values = dict[sp.Symbol, sp.Rational]

_FORMULA_SECONDS = 2.0  # spent on a formula when simulation would serve as well
_DIGITS = 80


def peak(system: System, key: Any, params: Params = None) -> Landmark:
    return _landmark(system, key, params, peaks.peak, landmarks.peak)


def inflection(system: System, key: Any, params: Params = None) -> Landmark:
    return _landmark(system, key, params, peaks.inflection, landmarks.fastest_growth)


def extinction_time(system: System, key: Any, params: Params = None) -> sp.Expr:
    return time_to(system, key, 0, params)


def time_to(system: System, key: Any, level: Any, params: Params = None) -> sp.Expr:
    quantity, target = system.quantity(key), _level(system, level)
    if params is None:
        try:
            return times.time_to(system, quantity, target)
        except NoClosedForm:
            if system.parameters or target.free_symbols or system.abstract_calls:
                raise
    values = _values(system, params)
    if unknown := target.free_symbols - set(values):
        raise ModelError(
            f"With params, the level must be a number, but '{min(map(str, unknown))}' has no value."
        )
    try:
        time = _number(times.time_to(system, quantity, target, _FORMULA_SECONDS), values)
    except NoClosedForm:
        time = None
    if time is None:
        height = float(target.xreplace(values))
        time = landmarks.crossing(system, quantity, height, _vector(values)).time
    whole = time == 0 or (system.kind == "map" and np.isfinite(time))
    return sp.Integer(time) if whole else sp.Float(time)


def _level(system: System, level: Any) -> sp.Expr:
    """A number, or an expression of the parameters and of any new symbols."""
    parameters = dict(zip(system.parameter_names, system.parameters, strict=True))
    expression = as_expression(level, Scope(system.time, parameters))
    moving = {system.time.name, *system.state_names}
    constants = {name.name: x for name, x in system.definitions if name.is_Symbol} | parameters
    moving |= {name.name for name, _ in system.definitions} - set(constants)
    if any(symbol.name in moving for symbol in expression.free_symbols):
        raise ModelError(
            f"The level {text(expression)} is not constant. Ask when the difference reaches 0."
        )
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise ModelError(f"The level must be a finite real number, not {text(expression)}.")
    return expression.xreplace({x: constants.get(x.name, x) for x in expression.free_symbols})


def _landmark(
    system: System,
    key: Any,
    params: Params,
    by_formula: Callable[..., Landmark],
    by_simulation: Callable[..., landmarks.Occurrence],
) -> Landmark:
    quantity = system.quantity(key)
    if advice := counter_advice(system, quantity):
        warn(advice)
    if system.lags_in([quantity]):
        by_formula = _no_formula
    if params is None:
        found = by_formula(system, quantity)
        complete = found.time is not None or found.condition == sp.false
        if complete or system.parameters or system.abstract_calls:
            return found
    values = _values(system, params)
    late = by_formula is _no_formula or peaks.starts_late(system, quantity, values)
    found = Landmark() if late else by_formula(system, quantity, _FORMULA_SECONDS)
    exists = None if found.condition is None else _truth(found.condition, values)
    if exists is False and found._every_case:
        reason = (
            found.reason
            if found.condition == sp.false
            else f"There is none: it needs {text(found.condition)}."
        )
        return Landmark(found.where, sp.false, reason=reason)
    if exists and found.time is not None:
        time, value = _number(found.time, values), _number(found.value, values)
        if time is not None and value is not None:
            return Landmark(found.where, sp.true, time, value)
    event = by_simulation(system, quantity, _vector(values))
    if event.reason:
        return Landmark(found.where, sp.false, reason=event.reason)
    reason = "" if found.where is not None else "Found by simulation; no relation is derived."
    return Landmark(found.where, sp.true, event.time, event.value, reason)


def _no_formula(system: System, quantity: sp.Expr) -> Landmark:
    return Landmark(reason=times.LOOKS_BACK)


def _values(system: System, params: Params) -> Values:
    """Each value as the decimal that was typed, so that a*b = r can hold exactly."""
    system.require_concrete()
    numbers = system.all_values(params)
    return {p: sp.Rational(repr(x)) for p, x in zip(system.parameters, numbers, strict=True)}


def _vector(values: Values) -> Any:
    return np.array([float(value) for value in values.values()])


def _is_generic(values: Values) -> bool:
    """Formulas are derived for parameters that are not 0, unless they may have either sign."""
    return not any(x == 0 and (p.is_nonnegative or p.is_nonpositive) for p, x in values.items())


def _truth(condition: sp.Basic, values: Values) -> bool | None:
    if condition in (sp.true, sp.false):
        return bool(condition) if _is_generic(values) else None
    if isinstance(condition, sp.Rel):
        gap = _number(condition.lhs - condition.rhs, values)
        return None if gap is None else bool(condition.func(sp.Integer(int(np.sign(gap))), 0))
    parts = [_truth(part, values) for part in condition.args]
    verdicts = {
        bool(condition.func(*(guess if part is None else part for part in parts)))
        for guess in (True, False)
    }
    return verdicts.pop() if len(verdicts) == 1 else None


def _number(formula: sp.Expr, values: Values) -> float | None:
    """The value of a formula, or None where it is undefined or does not apply."""
    if not _is_generic(values):
        return None
    if isinstance(formula, sp.Piecewise):
        for value, condition in formula.args:
            holds = _truth(condition, values)
            if holds is not False:
                return _number(value, values) if holds else None
        return None
    if isinstance(formula, sp.ceiling):  # a step that lands on the level counts
        inside = _number(formula.args[0], values)
        return None if inside is None else float(np.ceil(inside))
    if not formula.is_rational_function():
        values = {p: sp.Float(x, _DIGITS) for p, x in values.items()}
    number = formula.xreplace(values).evalf(_DIGITS)
    return float(number) if number.is_Number and number is not sp.nan else None
