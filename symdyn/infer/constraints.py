"""The options that say which parameters are fitted, lmfit's own Parameters among them.

A formula that ties a parameter is kept as text in lmfit's names, and is never evaluated.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import lmfit
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.names import spread, suggestion
from symdyn.core.system import System
from symdyn.core.text.expressions import Scope
from symdyn.infer.experiment.naming import Naming, domain_of
from symdyn.infer.experiment.ties import with_ties
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.search.least_squares import lmfit_names

CONSTRAINTS = ("start", "fixed", "bounds", "per_group", "tied")
_SCALED = ("_step", "_scaled_")  # variables in fit.lmfit, whose formulas only undo a scaling


def constrained(
    system: System,
    groups: Sequence[str],
    start: Any = None,
    fixed: Any = None,
    bounds: Any = None,
    per_group: Any = (),
    tied: Mapping[str, str] | None = None,
    given: Mapping[str, Any] | None = None,
) -> tuple[Unknowns, dict[str, Any]]:
    """The unknowns, and the options as plain data that would give them again."""
    if isinstance(start, lmfit.Parameters):
        naming = Naming(system, groups, per_group)
        per_group, (start, fixed, bounds, tied) = (
            naming.per_group,
            _read(naming, start, fixed, bounds),
        )
    fitted = with_ties(system, _formulas(system, tied)) if tied else system
    unknowns = Unknowns(
        fitted, groups, per_group, fixed, bounds, start, declared=system, given=given
    )
    finite = {
        k: [x if math.isfinite(x) else None for x in pair] for k, pair in unknowns.bounds.items()
    }
    plain = {"start": unknowns.start, "fixed": unknowns.fixed, "bounds": finite}
    return unknowns, plain | {"per_group": list(unknowns.per_group)} | (
        {"tied": tied} if tied else {}
    )


def _read(naming: Naming, given: Any, fixed: Any, bounds: Any) -> tuple[dict[str, Any], ...]:
    """lmfit's Parameters, joined with the other options: start, fixed, bounds and ties."""
    system, full = naming.system, tuple(naming.symbols)
    fixed = naming.values_of(fixed, "fixed")
    bounds, start = naming.ranges_of(bounds, fixed), {}
    meanings = dict(zip(lmfit_names(full), full, strict=True)) | {
        alias: symbol.name for alias, symbol in _aliases(system).items()
    }
    if any(key.startswith(_SCALED) for key in given):
        values = {key: one.value for key, one in given.items() if not key.startswith(_SCALED)}
        given = lmfit.create_params(**values)
    tied = {name: _clipped(one) for name, one in given.items() if one.expr}
    for symbol in (formulas := _formulas(system, tied, given)):
        named = {"fixed": fixed, "bounds": bounds, "per_group": naming.per_group}
        for option in (option for option, names in named.items() if symbol.name in names):
            raise ModelError(f"'{symbol}' has an expr in start, and is in {option}. Drop one.")
    helpers = {x.name for formula in formulas.values() for x in formula.free_symbols}
    for key, one in ((key, one) for key, one in given.items() if key not in tied):
        if key in helpers and key not in meanings:
            names, (low, high) = [key], (-math.inf, math.inf)
        else:
            names = [name for name, _ in naming.expand({meanings.get(key, key): 0}, "start")]
            low, high = domain_of(naming.symbols[names[0]])
        for name in names:
            if not one.vary and fixed.setdefault(name, one.value) != one.value:
                raise ModelError(
                    f"'{name}' is held at {one.value:g} by start, and at {fixed[name]:g} by fixed. "
                    "Drop one."
                )
            if one.value != -math.inf:  # lmfit's mark for no value
                start[name] = one.value
            if one.min > low or one.max < high:
                own = bounds.get(name, (low, high))
                bounds[name] = max(own[0], one.min), min(own[1], one.max)
    return start, fixed, bounds, tied


def _clipped(parameter: Any) -> str:
    """lmfit keeps a formula's value within the parameter's own limits."""
    formula = str(parameter.expr)
    for function, limit in (("max", parameter.min), ("min", parameter.max)):
        if math.isfinite(limit):
            formula = f"{function}({formula}, {float(limit)!r})"
    return formula


def _aliases(system: System) -> dict[str, sp.Symbol]:
    """By lmfit's name: A_0_1 for A[0, 1], lambda_ for lambda, r_2 too for a column's r[2, 0]."""
    found = dict(zip(lmfit_names(system.parameter_names), system.parameters, strict=True))
    for alias, symbol in list(found.items()):
        if symbol.name.endswith(", 0]"):
            ((short, _),) = spread(symbol.name.removesuffix(", 0]") + "]", None, system.symbols)
            if short == symbol.name:
                found.setdefault(alias.removesuffix("_0"), symbol)
    return found


def _formulas(
    system: System, tied: Mapping[str, str], listed: Any = None
) -> dict[sp.Symbol, sp.Expr]:
    """Each tied parameter, in those that are not. `listed` holds any other names that may occur."""
    aliases, read = _aliases(system), set()

    def meaning(name: str, within: tuple[str, ...] = ()) -> sp.Expr:
        if name in within:
            raise ModelError(f"The expr of '{name}' depends on itself.")
        read.add(name)
        if name in tied:
            formula = Scope(sp.Dummy(), {}, lambda x: meaning(x, (*within, name))).read(tied[name])
            for call in formula.atoms(AppliedUndef):
                raise ModelError(f"'{call.name}' is no function that a model may use.")
            return formula
        if name in aliases:
            twins = (x for x in tied if aliases.get(x) == aliases[name])
            return next((meaning(x, within) for x in twins), aliases[name])
        if name in system.symbols or not (listed is None or name in listed):
            raise ModelError(f"'{name}' is no parameter. {suggestion(name, aliases)}")
        return sp.Symbol(name, real=True)

    formulas = {}
    for name in (name for name in tied if name in aliases):
        try:
            formulas[aliases[name]] = formula = meaning(name)
        except ModelError as error:
            raise ModelError(f"In the expr of '{name}', \"{tied[name]}\": {error}") from None
        if aliases[name].is_integer and not formula.is_integer:
            raise ModelError(
                f"'{name}' is declared an integer, which \"{tied[name]}\" need not be."
            )
    for name in tied.keys() - read:
        system.parameter(name)  # refuses it
    return formulas
