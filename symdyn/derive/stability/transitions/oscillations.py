"""Every event on a branch of equilibria, with the oscillations that a delay sets off."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np
import sympy as sp

from symdyn.core.errors import NoClosedForm, warn
from symdyn.core.values import sign_of
from symdyn.derive.stability.algebra import coefficients, is_undefined, put, size_order, tidy
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.dynamics import Linear
from symdyn.derive.stability.elimination import solve
from symdyn.derive.stability.judgement.criteria import (
    ROOT,
    Feedback,
    blocks,
    characteristic_factors,
)
from symdyn.derive.stability.spectrum.characteristic_matrix import Arrays
from symdyn.derive.stability.spectrum.delay_switches import stability_switches
from symdyn.derive.stability.spectrum.parameter_scan import DECADES, scanned_crossings
from symdyn.derive.stability.spectrum.roots import as_arrays
from symdyn.derive.stability.transitions.family import Family, Transition

_HUGE = 1e100  # products of larger numbers overflow
_MOST_MULTIPLES = 12  # of the common part of several delays; the sweep's cost grows as their cube


def onsets(family: Family, most: int | None = None) -> Iterator[Transition]:
    """The flips and Hopf points. NoClosedForm comes last, if some need numbers to be found.

    A long series of switches along a delay may stop after the first `most`.
    """
    linear = family.piece.linear(family.branch)
    regular = [x for x in blocks(linear) if not any(is_undefined(matrix) for _, matrix in x)]
    found = {x for block in regular for x in characteristic_factors(block, family.piece.is_map)}
    moving = [x for x in found if x.has(family.parameter, *family.branch.undetermined)]
    delayed = [factor for factor in moving if coefficients(factor, ROOT) is None]
    feedbacks = [feedback for x in delayed if (feedback := Feedback.of(x))]
    needs_numbers = len(feedbacks) < len(delayed)
    if needs_numbers and not _other_symbols(family, linear):
        yield from _numeric_onsets(family, linear, most)
        return
    for factor in moving:
        if factor not in delayed:
            yield from family.oscillations(factor)
    for feedback in feedbacks:
        yield from _feedback_onsets(family, feedback)
    if needs_numbers:
        raise NoClosedForm(
            "No formula gives the onset of oscillation in this delayed system. Give values for "
            f"{', '.join(sorted(x.name for x in _other_symbols(family, linear)))} with params=."
        )


def _other_symbols(family: Family, linear: Linear) -> set[sp.Symbol]:
    parts = [part for delay, matrix in linear for part in (delay, *matrix)]
    bound = () if family.branch.dimension else family.piece.states
    return sp.Tuple(*parts, *family.branch.relations).free_symbols - {family.parameter, *bound}


def _feedback_onsets(family: Family, feedback: Feedback) -> Iterator[Transition]:
    possible = sp.And(*(margin > 0 for margin in feedback.can_oscillate))
    if possible == sp.false:
        return
    for place in family.where([feedback.frequency * feedback.delay - feedback.phase], possible):
        yield Transition("hopf", place, 2 * sp.pi / tidy(put(feedback.frequency, place.values)))


def _numeric_onsets(family: Family, linear: Linear, most: int | None) -> Iterator[Transition]:
    parameter = family.parameter
    fixed = [(delay, matrix) for delay, matrix in linear if not delay.has(parameter)]
    varied = [(delay / parameter, matrix) for delay, matrix in linear if delay.has(parameter)]
    others = sp.Tuple(*(x for term in (*fixed, *varied) for x in term), *family.branch.relations)
    multiples = _whole_multiples([share for share, _ in varied])
    if not multiples or others.has(parameter):
        yield from _scanned_onsets(family)
        return
    for member in _members(family, sp.S.One):
        rest, moving = (
            as_arrays([(put(d, member.values), put(m, member.values)) for d, m in terms])
            for terms in (fixed, varied)
        )
        whole = [(k, matrix) for k, (_, matrix) in zip(multiples, moving, strict=True)]
        for delay, frequency in islice(stability_switches(rest, whole), most):
            yield _hopf(family, member, delay * multiples[0] / moving[0][0], frequency)


def _whole_multiples(delays: list[sp.Expr]) -> list[int]:
    """Small whole numbers in the same ratios as the delays, if there are any."""
    ratios = [delay / delays[0] for delay in delays]
    if not all(ratio.is_Rational and ratio > 0 for ratio in ratios):
        return []
    multiples = [int(ratio * math.lcm(*(x.q for x in ratios))) for ratio in ratios]
    return multiples if max(multiples, default=0) <= _MOST_MULTIPLES else []


def _hopf(family: Family, member: Branch, value: float, frequency: float) -> Transition:
    place = Branch({**member.values, family.parameter: sp.Float(value) if value else sp.S.Zero})
    return Transition("hopf", place, sp.Float(2 * np.pi / frequency))


def _members(family: Family, value: sp.Expr) -> list[Branch]:
    """The equilibria on the branch at one value of the parameter, in order."""
    branch, at = family.branch, {family.parameter: value}
    roots = solve([put(relation, at) for relation in branch.relations], branch.undetermined)
    given = (Branch({**root.values, **at}, root.relations, root.requires) for root in roots)
    members = [x for root in given if (x := root.extended(branch.values, branch.requires))]
    return sorted(members, key=lambda member: list(map(size_order, member.values.values())))


def _scanned_onsets(family: Family) -> Iterator[Transition]:
    @cache
    def members(value: float) -> list[tuple[Branch, Arrays]]:
        found = []
        for member in _members(family, sp.Rational(f"{value:.15g}")):
            terms = [(put(d, member.values), put(m, member.values)) for d, m in family.piece.slopes]
            try:
                arrays = as_arrays(terms)
            except TypeError:  # complex or undefined at this value
                continue
            if all(0 <= delay < _HUGE and (abs(matrix) < _HUGE).all() for delay, matrix in arrays):
                found.append((member, arrays))
        return found

    def linear_at(value: float) -> list[Arrays]:
        return [arrays for _, arrays in members(value)]

    is_delay = any(delay.has(family.parameter) for delay, _ in family.piece.lagged)
    for side in (side for side in (-1, 1) if side * sign_of(family.parameter) >= 0):
        for index, crossing in scanned_crossings(linear_at, side, is_delay):
            yield _hopf(family, members(crossing[0])[index][0], *crossing)
    warn(
        f"Hopf points were looked for by a scan of '{family.parameter}' over sizes from "
        f"1e-{DECADES} to 1e{DECADES}, which may miss some."
    )
