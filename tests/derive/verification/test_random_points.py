import sympy as sp

import symdyn as sd
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.verification.random_points import holds


def test_a_wrong_formula_fails_verification():
    problem = Translation(sd.Model.parse("N' = -N\nN(0) = 1")._system).problem
    state, decay = problem.only[0], sp.exp(-problem.time)
    assert holds(problem, {state: decay})
    assert not holds(problem, {state: 2 * decay})
    assert not holds(problem, {state: decay + problem.time**2 / 10**9})
