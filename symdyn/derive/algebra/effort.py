"""A limit on algebra that every machine reaches at the same step, whatever SymPy has cached.

Most of the rules' time goes to factoring, so effort is the size of all that has been factored.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import sympy as sp


class TooMuchEffort(BaseException):
    """It is no Exception, so that no rule takes it for its own failure and carries on."""


@dataclass
class EffortSpent:
    allowed: float
    spent: int = 0


_current: ContextVar[EffortSpent | None] = ContextVar("effort", default=None)


@contextmanager
def effort_up_to(allowed: float) -> Iterator[EffortSpent]:
    token = _current.set(effort := EffortSpent(allowed))
    try:
        yield effort
    finally:
        _current.reset(token)


def spend_on(expression: sp.Expr) -> None:
    if effort := _current.get():
        effort.spent += sum(1 for _ in sp.preorder_traversal(expression))
        if effort.spent > effort.allowed:
            raise TooMuchEffort
