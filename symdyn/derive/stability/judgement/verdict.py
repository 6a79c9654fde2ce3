"""From the modes of an equilibrium, and its higher terms where they decide, to its stability."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.printing import text
from symdyn.derive.stability.algebra import is_root, put
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.conditions import all_positive, margins
from symdyn.derive.stability.dynamics import Dynamics
from symdyn.derive.stability.judgement.centre_manifold import CentreManifold
from symdyn.derive.stability.judgement.jordan_blocks import is_defective
from symdyn.derive.stability.judgement.modes import Modes
from symdyn.derive.stability.signs import sign
from symdyn.derive.stability.windows import mean_of
from symdyn.derive.time_limit import attempt

_UNDECIDED = "The linear terms do not decide; higher ones may draw it in or push it out slowly."
_DEFECTIVE = (
    "In the linear terms a departure grows as a power of time; higher ones may hold it back or "
    "not. Simulate from nearby."
)
_SECONDS = 3.0


@dataclass(frozen=True)
class Verdict:
    """It is stable where `positive` all are and `prompt` holds; None if that is not known."""

    stability: str
    positive: tuple[sp.Expr, ...] | None = (sp.S.NegativeOne,)
    prompt: Boolean = sp.true
    note: str = ""

    def stable_when(self, also: tuple[sp.Expr, ...], given: tuple[sp.Expr, ...] = ()) -> Boolean:
        if self.positive is None:
            return None
        return all_positive((*self.positive, *also), given) & self.prompt


def judge(whole: Dynamics, piece: Dynamics, branch: Branch, modes: Modes) -> Verdict:
    on_switch = piece.is_on_switch(branch)
    if (on_switch or modes.still or modes.unknown) and (seen := _from_both_sides(whole, branch)):
        return seen
    if piece.borders() and (modes.still or not _is_smooth(whole, piece, branch)):
        return Verdict("conditional", None, note="It lies on a switch. Simulate from nearby.")
    verdict = _from_modes(piece, branch, modes)
    if on_switch:
        return replace(verdict, note="It lies on a switch, and is judged from one side only.")
    return verdict


def _is_smooth(whole: Dynamics, piece: Dynamics, branch: Branch) -> bool:
    """Whether all the parts that meet at the equilibrium rest there, with the same linear terms."""
    return all(
        all(map(branch.annuls, other.steady)) and other.linear(branch) == piece.linear(branch)
        for other in whole.pieces()
        if other.is_on_switch(branch)
    )


def _from_modes(piece: Dynamics, branch: Branch, modes: Modes) -> Verdict:
    facts, positive = margins(branch.requires), tuple(modes.positive)
    decays = all_positive(positive, facts) & modes.prompt
    if decays == sp.false:
        return Verdict("unstable")
    if modes.unknown:
        return Verdict("conditional", None, note=modes.unknown)
    marginal = max(0, modes.still - branch.dimension) + modes.alternating + modes.circling
    if not marginal:
        certain = "neutral" if branch.dimension else "stable"
        return Verdict(certain if decays == sp.true else "conditional", positive, modes.prompt)
    is_linear = piece.is_linear
    if is_linear and modes.still > branch.dimension:  # a Jordan block, and so a steady drift
        return Verdict("unstable")
    if is_defective(piece.linear(branch), modes.border, piece.is_map):
        return Verdict("unstable") if is_linear else Verdict("conditional", None, note=_DEFECTIVE)
    term = None
    if marginal == 1 and not branch.dimension:
        term = attempt(_SECONDS, _leading_term, piece, branch, bool(modes.alternating))
    if term is not None and term[0] % 2:
        decided = replace(modes, positive=[*positive, -term[1]], still=0, alternating=0)
        return _from_modes(piece, branch, decided)
    best, note = ("neutral", _UNDECIDED) if term is None else ("semi-stable", "")
    if decays == sp.true:
        return Verdict(best, note="" if is_linear else note)
    return Verdict(
        "conditional",
        note=f"It is {best} when {text(decays)}, and else unstable.",
    )


def _leading_term(piece: Dynamics, branch: Branch, twice: bool) -> tuple[int, sp.Expr] | None:
    """The order and the coefficient of the slow flow; `twice` takes a map's second iterate."""
    steady, inertia = piece.steady, sp.eye(len(piece.states))
    if twice:
        if piece.lagged:
            return None
        following = dict(zip(piece.states, piece.rates, strict=True))
        steady = put(piece.rates, following) - sp.Matrix(piece.states)
    for delay, matrix in piece.slopes:
        inertia += mean_of(delay) * matrix
    centre = CentreManifold.of(steady, piece.states, branch)
    term = centre.leading_term() if centre else None
    if centre is None or term is None:
        return None
    return term[0], term[1] / put(centre.along(inertia * centre.right), branch.values)


def _from_both_sides(whole: Dynamics, branch: Branch) -> Verdict | None:
    """For one equation with no delay, the signs of the rate on the two sides say everything."""
    if len(whole.states) > 1 or whole.is_map or whole.lagged or branch.undetermined:
        return None
    (state,), rate = whole.states, whole.steady[0]
    place = branch.values[state]
    step = sp.Dummy(positive=True)
    if rate.free_symbols == {state}:
        step = (abs(place) or 1) * sp.Rational(1, 10**20)
    outward = set()
    for side in (-1, 1):
        value = put(rate, {state: place + side * step})
        if value.has(sp.I) or any(is_root(x) and x.base.is_negative for x in value.atoms(sp.Pow)):
            continue  # the model ends here
        direction = None if value.has(sp.Piecewise) else sign(value)
        outward.add(None if direction is None else side * direction)
    if not outward or None in outward:
        return None
    if outward == {-1}:
        return Verdict("stable", ())
    return Verdict(
        "neutral" if 1 not in outward else "semi-stable" if -1 in outward else "unstable"
    )
