"""What a user declares, in the model's own time, and the same as model text."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.inputs import Driver, Jump
from symdyn.core.names import split_entry
from symdyn.core.printing import Line, exact_text
from symdyn.core.system import System, is_signed
from symdyn.core.values import sign_of


@dataclass(frozen=True)
class Declaration:
    """`signed` names the defined constants whose sign counts; None stands for all of them.

    Text makes every name positive, so there only those that are listed were meant to be.
    `listed` are the symbols and states to which it gave a sign. `arrays` are SymPy's matrix symbols
    and indexed bases whose entries have been written out, and `sizes` the constants by which text
    has written out its loops.
    """

    equations: Sequence[sp.Eq]
    initial: Mapping[Any, Any] = field(default_factory=dict)
    history: Mapping[Any, Any] = field(default_factory=dict)
    jumps: Sequence[Jump] = ()
    drivers: Mapping[Any, Driver] = field(default_factory=dict)
    signed: Collection[str] | None = None
    arrays: tuple[sp.Basic, ...] = ()
    sizes: tuple[str, ...] = ()
    listed: tuple[sp.Expr, ...] = ()

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Declaration":
        """With every expression changed. They must all be SymPy's."""
        return replace(
            self,
            equations=[sp.Eq(*map(change, eq.args), evaluate=False) for eq in self.equations],
            initial={key: change(value) for key, value in self.initial.items()},
            history={key: change(value) for key, value in self.history.items()},
            jumps=[jump._mapped(change, change) for jump in self.jumps],
        )


def declaration_of(system: System, equations: Sequence[sp.Eq]) -> Declaration:
    """A declaration that gives the system again, with nothing left to a default."""
    start, written = system.start or sp.S.Zero, system.as_written or system
    states = () if system.is_explicit else written.states
    return Declaration(
        equations,
        {x.func(start): value for x, value in zip(states, written.initial, strict=True)},
        dict(zip(states, written.history, strict=True)),
        written.jumps,
        dict(written.drivers),
        [constant.name for constant, _ in system.signed],
        system.arrays,
        system.sizes,
    )


def start_name(state: str) -> str:
    """N0 for N, dx0 for x', and x0[3] for x[3]."""
    stem = state.rstrip("'")
    array, bracket, indices = stem.partition("[") if split_entry(stem)[1] else (stem, "", "")
    return "d" * (len(state) - len(stem)) + array + "0" + bracket + indices


def default_start(state: sp.Expr, name: str | None = None) -> sp.Symbol:
    """The parameter at which a state starts if nothing is said."""
    sign = {"real": True} if is_signed(state) else {"nonnegative": True}
    return sp.Symbol(name or start_name(state.name), **sign)


def _pasts(declared: Declaration) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The histories that are not the default."""
    pairs = zip(declared.history.items(), declared.initial.values(), strict=True)
    return ((state, past) for (state, past), first in pairs if past != first)


def typeset_lines(system: System, equations: Sequence[sp.Eq]) -> Iterator[Line]:
    declared = declaration_of(system, equations)
    for left, right in (*(equation.args for equation in equations), *declared.initial.items()):
        yield left, " = ", right
    for state, past in _pasts(declared):
        yield state, " = ", past, " for ", sp.Lt(system.time, system.start or 0, evaluate=False)
    for jump in declared.jumps:
        times = [part for time in jump.at for part in (", ", time)][1:]
        when = [" at "] if jump.every is None else [" every ", jump.every, " from "]
        when = when if jump.when is None else [" when ", jump.when]
        for state, value in jump.changes:
            yield state, " becomes ", value, *when, *times
    for name, driver in system.drivers:
        yield sp.Function(name)(system.time), f" {driver._description}"


def text_lines(system: System, equations: Sequence[sp.Eq]) -> Iterator[str]:
    """Statements that parse to the same system. A driver's measurements are not among them."""
    declared = declaration_of(system, equations)
    names = {
        *system.parameter_names,
        *(x.name for x in (*system.states, *dict(system.definitions))),
    }

    def text(expression: sp.Basic) -> str:
        return exact_text(expression, pi="π" if "pi" in names else "pi")

    yield from (f"{text(left)} = {text(right)}" for left, right in (eq.args for eq in equations))
    defaults, elsewhere = set(), sp.Tuple(*equations).free_symbols
    for place, (state, value) in enumerate(declared.initial.items()):
        # Stated, N0 would be positive like any other name. One state has to give the start.
        if value == default_start(state) and value not in elsewhere and (place or not system.start):
            defaults.add(value)
        yield f"{'# ' * (value in defaults)}{text(state)} = {text(value)}"
    for state, past in _pasts(declared):
        yield f"history: {state.name} = {text(past)}"
    for jump in declared.jumps:
        changes = ", ".join(f"{state.name} = {text(value)}" for state, value in jump.changes)
        when = "at" if jump.every is None else f"every {text(jump.every)} from"
        when, times = (when, jump.at) if jump.when is None else ("when", [jump.when])
        yield f"jump: {changes} {when} {', '.join(map(text, times))}"
    constants = [x for x in system.parameters if x not in defaults]
    functions = (x for eq in equations for x in eq.lhs.atoms(AppliedUndef))
    signed = [constant for constant, _ in system.signed]
    listed = {
        "real": [*filter(is_signed, functions), *(x for x in constants if not sign_of(x))],
        "negative": [x for x in (*constants, *signed) if sign_of(x) < 0],
        "positive": [
            x
            for x in (*constants, *signed, *(x for x, _ in system.definitions if x.is_Symbol))
            if sign_of(x) > 0 and (x in (*signed, *system.covariates) or x.name in ("pi", "π", "e"))
        ],
    }
    for sign, symbols in listed.items():
        if symbols:
            yield f"{sign}: {', '.join(dict.fromkeys(x.name for x in symbols))}"
    for name, driver in system.drivers:
        yield f"# {name}({system.time}) {driver._description}"
