"""Windows in rates, as delays that are spread out.

At an equilibrium and to first order about it, the integral of F(x) over a window is the width
times F of the window's mean of x. That needs no further state, and so brings no root at 0.
"""

from dataclasses import replace

import sympy as sp

from symdyn.core.system import System
from symdyn.core.totals import Window, with_windows


class Spread(sp.Function):
    """Spread(near, far) is a delay that takes all values between these two alike."""

    is_positive = True

    @classmethod
    def eval(cls, near: sp.Expr, far: sp.Expr) -> sp.Expr | None:
        return near if near == far else None


class MeanShift(sp.Function):
    """MeanShift(root, near, far) is the mean of exp(-root*delay) over such a delay."""

    @classmethod
    def eval(cls, root: sp.Expr, near: sp.Expr, far: sp.Expr) -> sp.Expr | None:
        return sp.S.One if root == 0 else None

    def written_out(self) -> sp.Expr:
        root, near, far = self.args
        return (sp.exp(-root * near) - sp.exp(-root * far)) / (root * (far - near))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slots = sp.symbols("x:3", cls=sp.Dummy)
        slope = MeanShift(*slots).written_out().diff(slots[argindex - 1])
        at_zero = -(slots[1] + slots[2]) / 2 if argindex == 1 else 0
        whole = sp.Piecewise((at_zero, sp.Eq(slots[0], 0)), (slope, True))
        return whole.xreplace(dict(zip(slots, self.args, strict=True)))


def shift_of(root: sp.Expr, delay: sp.Expr) -> sp.Expr:
    """What the delay does to a departure that grows as exp(root*t)."""
    return MeanShift(root, *delay.args) if isinstance(delay, Spread) else sp.exp(-root * delay)


def mean_of(delay: sp.Expr) -> sp.Expr:
    return sp.Add(*delay.args) / 2 if isinstance(delay, Spread) else delay


def with_spread_delays(system: System) -> System:
    """For equilibria and their linear parts only."""

    def as_mean(index: sp.Integer, near: sp.Expr, far: sp.Expr) -> sp.Expr:
        feed = system.rates[int(index)]
        delays = {x: system.delay_of(x) for x in (*system.states, *system.lags_in([feed]))}
        means = {x: x.func(system.time - Spread(near + d, far + d)) for x, d in delays.items()}
        return (far - near) * feed.xreplace(means)

    if not (system.hidden and system.lags):
        return system
    rates = (with_windows(system, rate).replace(Window, as_mean) for rate in system.rates)
    return replace(system, rates=tuple(rates))
