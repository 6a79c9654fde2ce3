"""The cases of a closed form, gathered into one equation for each state."""

import sympy as sp

from symdyn.core.printing import Line
from symdyn.derive.algebra.inequalities import all_positive, compared
from symdyn.derive.algebra.isolate import isolate
from symdyn.derive.algebra.terms import terms, total_of
from symdyn.derive.algebra.textbook import neat, shortest, tidy
from symdyn.derive.closed_forms.cases import Case, by_case

Pair = tuple[sp.Expr, sp.Expr]


def relations_of(listed: list[Case]) -> list[Pair]:
    main = listed[-1]
    implicit = main.form.implicit
    if implicit is None:
        return [(x, by_case(listed, [_formula(case, x) for case in listed])) for x in main.values]
    alike = [case for case in listed if _is_alike(case, main)]
    meaning = {implicit.variable: implicit.meaning}
    left, right = zip(*(_sides(case, main) for case in alike), strict=True)
    clock = right[0] if len(set(right)) == 1 else by_case(alike, list(right))
    others = [x for x, value in main.values.items() if value != x]
    return [
        (by_case(alike, list(left)).xreplace(meaning), clock),
        *(
            (x, by_case(alike, [case.values[x] for case in alike]).xreplace(meaning))
            for x in others
        ),
    ]


def _is_alike(case: Case, main: Case) -> bool:
    own, usual = case.form.implicit, main.form.implicit
    return (own and own.meaning) == (usual and usual.meaning)


def _sides(case: Case, main: Case) -> Pair:
    """A degenerate case may have taken another constant out of its integral."""
    assert case.form.implicit and main.form.implicit
    t, clock = main.form.problem.time, case.form.implicit.clock
    scale = main.form.implicit.clock / clock
    scale = sp.S.One if scale.has(t) else scale
    scale *= main.form.implicit.clock.as_independent(t, as_Add=False)[0].as_numer_denom()[1]
    parts = terms(scale * case.elapsed, case.form.implicit.variable)
    spread = total_of({shape: neat(weight) for shape, weight in parts.items()})
    return shortest(spread, scale * case.elapsed), tidy(scale * clock, t)


def _formula(case: Case, state: sp.Symbol) -> sp.Expr:
    """The formula of a state in one case, and what follows extinction."""
    pieces = []
    for end, margin in zip(case.form.ends, case.margins, strict=True):
        if end.after and state in end.after and end.crosses_once:
            if _never_ends(case, margin, *end.powers):
                continue
            dies = sp.And(*(compared(power, ">") for power in end.powers))
            pieces.append((tidy(end.after[state], case.form.problem.time), dies & (margin <= 0)))
    return sp.Piecewise(*pieces, (case.values[state], True))


def _never_ends(case: Case, margin: sp.Expr, *positive: sp.Expr) -> bool:
    """Whether the margin is shown to have no zero after time 0, given what is `positive`."""
    t = sp.Dummy(positive=True)
    root = isolate(margin.xreplace({case.form.problem.time: t}), sp.S.Zero, t)
    return root is not None and all_positive([*positive, *root.needs, root.value]) == sp.false


def notes_of(listed: list[Case]) -> list[Line]:
    """What the equations leave unsaid: where they end, and cases of another kind."""
    main = listed[-1]
    margins = zip(main.form.ends, main.margins, strict=True)
    ending = [
        margin
        for end, margin in margins
        if not ((end.after and end.crosses_once) or end.margin.has(sp.pi))
        and not _never_ends(main, margin)
    ]
    notes: list[Line] = [
        ("while ", sp.Gt(margin, 0, evaluate=False)) for margin in dict.fromkeys(ending)
    ]
    if len({case.form for case in listed if case.zero is None}) < sum(
        c.zero is None for c in listed
    ):
        notes = [("until a denominator first reaches 0, if one does",)] if ending else []
    others = [case for case in listed if not _is_alike(case, main) and not case.form.implicit]
    needs = [set(sp.And.make_args(case.condition)) for case in others]
    for case, own in zip(others, needs, strict=True):
        still = not sp.Tuple(*case.values.values()).has(case.form.problem.time)
        if not (still and any(wider < own for wider in needs)):
            when = ("   if ", case.condition)
            notes += [("but ", x, " = ", value, *when) for x, value in case.values.items()]
    return notes + [("in the limit, where ", divisor, " is 0") for divisor in main.unlisted]
