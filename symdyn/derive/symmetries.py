"""Rescalings of the parameters that leave the observed quantities unchanged.

Give every state and parameter an unknown power of a factor L. That each equation keeps its form
is linear in those powers, as in dimensional analysis; time and what is observed do not scale.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.polys.matrices import DomainMatrix

from symdyn.core.errors import ModelError
from symdyn.core.names import name_of
from symdyn.core.printing import Line, Mathematics
from symdyn.core.system import System
from symdyn.core.text.expressions import exact

Powers = dict[Any, sp.Expr]  # without zeros


class Scaling(dict[sp.Symbol, sp.Expr]):
    """The power of L that multiplies each parameter; it also answers to names."""

    def __missing__(self, key: Any) -> sp.Expr:
        for parameter, power in self.items():
            if parameter.name == name_of(key):
                return power
        raise KeyError(key)


@dataclass(frozen=True, repr=False)
class Symmetries(Mathematics):
    """`scalings` that the data cannot show, and the `combinations` that all of them preserve."""

    scalings: list[Scaling]
    combinations: list[sp.Expr]

    def _lines(self) -> Iterable[Line]:
        taken = {parameter.name for scaling in self.scalings for parameter in scaling}
        factor = sp.Symbol(next(n for n in ("L", "lambda", "L_scale") if n not in taken))
        for scaling in self.scalings:
            scaled = (parameter * factor**power for parameter, power in scaling.items())
            yield "Unchanged by (", *_listed(scaling), ") -> (", *_listed(scaled), ")"
        if not self.scalings:
            yield ("No rescaling of the parameters leaves the observations unchanged.",)
        elif self.combinations:
            yield "Data can determine at most ", *_listed(self.combinations)
        else:
            yield ("Data can determine none of the parameters.",)


def _listed(items: Iterable[sp.Expr]) -> list[Any]:
    return [part for item in items for part in (", ", item)][1:]


def symmetries(system: System, observe: Any, fixed: Iterable[Any] = ()) -> Symmetries:
    """The symmetries when `observe` is measured and the parameters in `fixed` are known."""
    several = isinstance(observe, Iterable) and not isinstance(observe, str)
    observed = [system.quantity(key) for key in (observe if several else [observe])]
    if not observed:
        raise ModelError("Name at least one state or expression to observe.")
    held = {system.parameter(key) for key in fixed}
    free = [parameter for parameter in system.parameters if parameter not in held]
    states = _influences(system, observed)
    balance = _Balance([*states, *free], system.time)
    for quantity in observed:
        balance.require(quantity, {})
    for state in states:
        for expression in _determinants(system, state):
            balance.require(expression, {state: sp.S.One})
    for jump in system.jumps:
        if any(state.func in states for state, _ in jump.changes):
            for time in filter(None, (*jump.at, jump.every)):
                balance.require(time, {})
            for trigger in jump._trigger:
                balance.require(trigger, {})
    solutions = _null_space(balance.conditions, [*states, *free])
    combinations = _null_space([{p: s[p] for p in free if p in s} for s in solutions], free)
    scalings = _null_space(combinations, free)
    return Symmetries(
        [Scaling(powers) for powers in _simplest(scalings, free)],
        [sp.Mul(*(p**k for p, k in powers.items())) for powers in _simplest(combinations, free)],
    )


def _determinants(system: System, function: sp.FunctionClass) -> list[sp.Expr]:
    """The expressions that have the dimension of one state and set its course."""
    index = system.state_index(function)
    changes = (x for jump in system.jumps for s, x in jump.changes if s.func == function)
    start = slice(index, index + 1)
    return [system.rates[index], *system.initial[start], *system.history[start], *changes]


def _influences(system: System, observed: list[sp.Expr]) -> list[sp.FunctionClass]:
    """The states on which the observations depend."""
    functions = [state.func for state in system.states]
    found: set[sp.FunctionClass] = set()
    pending = list(observed)
    while pending:
        new = {call.func for call in pending.pop().atoms(AppliedUndef)}.intersection(functions)
        pending += [part for state in new - found for part in _determinants(system, state)]
        jumps = (
            jump for jump in system.jumps if any(x.func in new - found for x, _ in jump.changes)
        )
        pending += [trigger for jump in jumps for trigger in jump._trigger]
        found |= new
    return [function for function in functions if function in found]


def _sum(terms: Iterable[tuple[sp.Expr, Powers]]) -> Powers:
    total: Powers = {}
    for factor, powers in terms:
        for key, power in powers.items():
            total[key] = total.get(key, 0) + factor * power
    tidy = {key: x if x.is_Number else sp.cancel(x) for key, x in total.items()}
    return {key: power for key, power in tidy.items() if power != 0}


class _Balance:
    """Collects the linear conditions under which expressions scale as a power of L."""

    def __init__(self, unknowns: Iterable[Any], time: sp.Symbol) -> None:
        self.time = time
        self.unknowns = set(unknowns)
        self.conditions: list[Powers] = []

    def require(self, expression: sp.Basic, powers: Powers) -> None:
        if not expression.is_zero:  # 0 scales with any power
            self.conditions.append(_sum([(1, self._powers(expression)), (-1, powers)]))

    def _common(self, parts: Iterable[sp.Basic]) -> Powers:
        first, *others = [part for part in parts if not part.is_zero] or [sp.S.One]
        powers = self._powers(first)
        for other in others:
            self.require(other, powers)
        return powers

    def _powers(self, node: sp.Basic) -> Powers:
        if node.is_Atom:
            return {node: sp.S.One} if node in self.unknowns else {}
        if node.is_Mul:
            return _sum((1, self._powers(factor)) for factor in node.args)
        if node.is_Pow:
            return self._of_power(node.base, node.exp)
        if node.is_Add:
            return self._of_sum(node.args)
        if isinstance(node, sp.Abs | sp.Min | sp.Max | sp.Mod):
            return self._common(node.args)
        if isinstance(node, sp.Piecewise):
            for _, condition in node.args:
                for relation in condition.atoms(sp.Rel):
                    self._common(relation.args)
            return self._common(value for value, _ in node.args)
        if isinstance(node, sp.sign | sp.Heaviside):
            self._powers(node.args[0])
            return {}
        for argument in node.args:
            self.require(argument, {})
        return {node.func: sp.S.One} if node.func in self.unknowns else {}

    def _of_power(self, base: sp.Expr, exponent: sp.Expr) -> Powers:
        self.require(exponent, {})
        if exponent.has(self.time):
            self.require(base, {})
            return {}
        return _sum([(exact(exponent), self._powers(base))])

    def _of_sum(self, terms: Sequence[sp.Expr]) -> Powers:
        """In log(K) - log(N) the factors that the two logarithms shed may cancel."""
        split = {term: term.as_coeff_Mul() for term in terms}
        logs = {term: pair for term, pair in split.items() if isinstance(pair[1], sp.log)}
        if not logs:
            return self._common(terms)
        self.conditions.append(_sum((exact(c), self._powers(x.args[0])) for c, x in logs.values()))
        return self._common([sp.S.One, *(term for term in terms if term not in logs)])


def _null_space(rows: Iterable[Powers], columns: Sequence[Any]) -> list[Powers]:
    place = {key: index for index, key in enumerate(columns)}
    entries = {
        index: {place[key]: value for key, value in row.items()}
        for index, row in enumerate(filter(None, rows))
    }
    if not entries:
        return [{key: sp.S.One} for key in columns]
    matrix = DomainMatrix.from_dict_sympy(len(entries), len(columns), entries)
    basis = matrix.to_field().nullspace(divide_last=True).to_Matrix().tolist()
    return [{key: x for key, x in zip(columns, row, strict=True) if x != 0} for row in basis]


def _cost(powers: Mapping[Any, sp.Expr]) -> tuple[Any, ...]:
    sizes = (abs(x) if x.is_Number else 2 + sp.count_ops(x) for x in powers.values())
    return len(powers), sum(sizes), sum(x.could_extract_minus_sign() for x in powers.values())


def _normalised(powers: Powers, order: Sequence[sp.Symbol]) -> Powers:
    """The simplest multiple: small whole powers, mostly positive."""
    ordered = {key: powers[key] for key in order if key in powers}
    multiples = [_sum([(1 / pivot, ordered)]) for pivot in ordered.values()]
    whole = (
        _sum([(sp.ilcm(1, *(x.as_coeff_Mul()[0].q for x in multiple.values())), multiple)])
        for multiple in multiples
    )
    return min(whole, key=_cost)


def _simplest(basis: list[Powers], order: Sequence[sp.Symbol]) -> list[Powers]:
    """The same span, after cancelling between pairs for as long as that simplifies."""
    basis = [_normalised(powers, order) for powers in basis]
    improved = True
    while improved:
        improved = False
        for i, j in permutations(range(len(basis)), 2):
            trials = [
                _normalised(_sum([(1, basis[i]), (-power / basis[j][key], basis[j])]), order)
                for key, power in basis[i].items()
                if key in basis[j]
            ]
            best = min([basis[i], *trials], key=_cost)
            improved |= best is not basis[i]
            basis[i] = best
    return sorted(basis, key=lambda powers: (len(powers), [order.index(key) for key in powers]))
