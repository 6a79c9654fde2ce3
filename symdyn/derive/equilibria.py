"""Every equilibrium, with its stability."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import NoClosedForm
from symdyn.core.names import ByName
from symdyn.core.printing import Line, Mathematics, text
from symdyn.core.system import System
from symdyn.core.traversal import calls_in
from symdyn.derive.listing import Listing
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.communities.balance import per_head
from symdyn.derive.stability.conditions import all_positive, closed, margins, simplified
from symdyn.derive.stability.dynamics import Dynamics, dynamics_of, in_time
from symdyn.derive.stability.judgement.modes import modes_of
from symdyn.derive.stability.judgement.verdict import judge
from symdyn.derive.stability.ordering import by_size
from symdyn.derive.stability.wording import condition_words, place_words
from symdyn.derive.time_limit import TimeUp, attempt, within

_SECONDS_EACH = 5.0
_CROWD = 8  # populations that may each be absent, so that the cases run to hundreds
_CROWD_SECONDS = 3.0
_BRIEF = 6  # operations in a condition that is worth printing whole


@dataclass(frozen=True, repr=False)
class Equilibrium(Mathematics):
    """A point, or a line of points, at which nothing changes.

    A state whose value in `point` is its own symbol is free, or else solves the `relations`.
    `stability` holds wherever `exists_when` does. `stable_when` is None only with a `note` that
    says why. For a map the `eigenvalues` are multipliers; with a delay, the rightmost roots.
    """

    point: ByName[sp.Expr]
    eigenvalues: list[sp.Expr]
    stability: str
    stable_when: Boolean | None
    exists_when: Boolean
    relations: list[sp.Eq]
    note: str
    _nonnegative_when: Boolean = sp.true
    _stable_there_when: Boolean | None = None
    _if_positive: "Equilibrium | None" = None
    _params: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def _lines(self) -> Iterable[Line]:
        if self._if_positive is not None:
            first, *others = self._if_positive._lines()
            yield "For positive parameters, ", *first
            yield from others
            return
        place = place_words(self.point, self.relations)
        if self.exists_when != sp.true:
            place += [", if ", *condition_words(self.exists_when)]
        if self.stability != "conditional" or self.stable_when in (None, sp.false):
            yield *place, f": {self.stability}"
        elif isinstance(self.stable_when, sp.Or) and self._stable_there_when is not None:
            yield *place, ": not negative when ", *condition_words(self._nonnegative_when)
            yield "  and there ", *_stable_words(self._stable_there_when)
        else:
            yield *place, ": ", *_stable_words(self.stable_when)
        if self.note:
            yield (f"  {self.note}",)


def _stable_words(condition: Boolean) -> list[Any]:
    if condition in (sp.true, sp.false):
        return ["stable" if condition else "unstable"]
    return ["stable when ", *condition_words(condition)]


def equilibria(system: System, params: Mapping[Any, Any] | None = None) -> Listing[Equilibrium]:
    """In order of size, negative ones included."""
    if not _is_crowded(system):
        return listed(in_time("the equilibria", with_present, system, params, None), system, params)
    try:
        steady = within(_CROWD_SECONDS, _steady, system, params, None)
    except TimeUp:
        raise NoClosedForm(
            f"These {len(system.visible)} states have too many equilibria to list, as any may be "
            "absent. Ask for some with present='all' or present=[names], or for one with "
            "near={state: value}."
        ) from None
    return listed(in_time("the equilibria", _equilibria, *steady), system, params)


def _is_crowded(system: System) -> bool:
    """Whether there are very many populations, or many that each depend on several."""
    pairs = zip(system.rates, system.visible, strict=False)
    rates = [rate for rate, state in pairs if per_head(rate, state) is not None]
    linked = (len(calls_in(rate, AppliedUndef)) > _CROWD // 2 for rate in rates)
    return len(rates) >= 2 * _CROWD or (len(rates) >= _CROWD and sum(linked) >= _CROWD)


def with_present(
    system: System, params: Mapping[Any, Any] | None, places: list[int] | None
) -> list[Equilibrium]:
    """By the exact methods: those at which just the states at `places` are not 0, or all."""
    return _equilibria(*_steady(system, params, places))


def listed(
    found: list[Equilibrium], system: System, params: Mapping[Any, Any] | None
) -> Listing[Equilibrium]:
    """Each remembers the values at which it was found."""
    values = {system.parameter(key).name: x for key, x in system.entries(params or {})}
    return Listing(replace(equilibrium, _params=values) for equilibrium in found)


def _steady(
    system: System, params: Mapping[Any, Any] | None, places: list[int] | None
) -> tuple[Dynamics, list[tuple[Dynamics, Branch]]]:
    dynamics = dynamics_of(system, params)
    present = None if places is None else [dynamics.states[i] for i in places]
    return dynamics, dynamics.steady_states(present=present)


def _equilibria(dynamics: Dynamics, steady: list[tuple[Dynamics, Branch]]) -> list[Equilibrium]:
    found, size = [], by_size(dynamics)
    for piece, branch in sorted(steady, key=lambda x: size(map(x[1].values.get, dynamics.states))):
        try:
            judged = within(_SECONDS_EACH, _judged, dynamics, piece, branch)
        except TimeUp:
            judged = _unjudged(dynamics, branch)
        if judged.stable_when is None or sp.count_ops(judged.stable_when) > _BRIEF:
            usual = attempt(_SECONDS_EACH, _if_positive, dynamics, piece, branch)
            judged = replace(judged, _if_positive=usual)
        found.append(judged)
    return found


def _if_positive(dynamics: Dynamics, piece: Dynamics, branch: Branch) -> Equilibrium | None:
    """The case to print when parameters were declared with no assumption at all."""
    plain = (x for x in dynamics.rates.free_symbols if x.is_real is None)
    signs = {x: sp.Symbol(x.name, positive=True) for x in plain}
    if not signs:
        return None
    requires = simplified(branch.requires.xreplace(signs))
    values = {state: value.xreplace(signs) for state, value in branch.values.items()}
    place = Branch(values, tuple(x.xreplace(signs) for x in branch.relations), requires)
    return None if requires == sp.false else _judged(dynamics.at(signs), piece.at(signs), place)


def _unjudged(dynamics: Dynamics, branch: Branch) -> Equilibrium:
    return Equilibrium(
        point=dynamics.point(branch),
        eigenvalues=[],
        stability="conditional",
        stable_when=None,
        exists_when=dynamics.shown(branch.requires),
        relations=dynamics.relations(branch),
        note="Its stability took too long to work out. Give the parameters values or signs.",
    )


def _of_totals(dynamics: Dynamics, branch: Branch) -> Iterable[str]:
    for total in dynamics.totals:
        integral, value = (text(dynamics.shown(x)) for x in (total, branch.values[total]))
        if total not in branch.undetermined:
            yield f"It is one only once {integral} has come to {value}."


def _judged(dynamics: Dynamics, piece: Dynamics, branch: Branch) -> Equilibrium:
    facts = margins(branch.requires)
    modes = modes_of(piece.linear(branch), piece.is_map, facts)
    verdict = judge(dynamics, piece, branch, modes)
    stable_when = verdict.stable_when(facts)
    nonnegative, stable_there = sp.true, None
    if isinstance(stable_when, sp.Or):  # some of the cases usually need a negative population
        sizes = [value for value in branch.values.values() if value != 0]
        nonnegative = all_positive(sizes, facts)
        if nonnegative not in (sp.true, sp.false):
            also = tuple(sizes) if isinstance(nonnegative, sp.Or) else ()
            stable_there = dynamics.shown(verdict.stable_when(also, facts + margins(nonnegative)))
    eigenvalues = [dynamics.shown(root) for root in modes.eigenvalues]
    if all(root.is_number for root in eigenvalues):
        eigenvalues.sort(key=lambda root: -abs(root) if piece.is_map else -sp.re(root))
    return Equilibrium(
        point=dynamics.point(branch),
        eigenvalues=eigenvalues,
        stability=verdict.stability,
        stable_when=None if stable_when is None else dynamics.shown(stable_when),
        exists_when=dynamics.shown(branch.requires),
        relations=dynamics.relations(branch),
        note=" ".join(filter(None, [verdict.note, *_of_totals(dynamics, branch)])),
        _nonnegative_when=dynamics.shown(closed(nonnegative)),
        _stable_there_when=stable_there,
    )
