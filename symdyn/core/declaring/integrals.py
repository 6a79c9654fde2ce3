"""Integrals over the past, as hidden states: running totals, and chains for distributed delays.

With z the integral of exp(-a*u)*F(t - u), z' = F - a*z. Each further power of u adds a stage.
A window is the difference of a running total at its two ends.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.definite import Integrator, exponential_terms
from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_STATES
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.traversal import calls_in

_HIGHEST_POWER = 6
_KERNELS = (
    "A distributed delay takes a kernel that is a sum of polynomials times exponentials, such as "
    "a gamma density of whole shape: Integral(a^2*u*exp(-a*u)*N(t - u), (u, 0, oo))."
)


class _Source(NamedTuple):
    """What a chain is fed, at the present time; how fast it forgets; and since when."""

    feed: sp.Expr
    rate: sp.Expr
    since: sp.Expr


def without_integrals(system: System, start: sp.Expr) -> System:
    """The system, in the model's own time, with each integral a formula or hidden states."""
    parts = (*system.expressions, *(value for _, value in system.definitions))
    if not any(calls_in(part, sp.Integral) for part in parts):
        return system
    chains = _Chains(system, start)
    system = replace(system, history=tuple(map(chains.plain, system.history)))
    chains.system, plain = system, chains.plain
    rates, initial = tuple(map(plain, system.rates)), tuple(map(plain, system.initial))
    definitions = tuple((key, plain(value)) for key, value in system.definitions)
    jumps = tuple(jump._mapped(plain, plain) for jump in system.jumps)
    stages = list(chains.stages())
    states, hidden_rates, starts, meanings = zip(*stages, strict=True) if stages else ((),) * 4
    return replace(
        system,
        states=system.states + states,
        rates=rates + hidden_rates,
        initial=initial + starts,
        history=system.history + tuple(map(chains.pasts.get, states, starts)),
        definitions=definitions,
        jumps=jumps,
        hidden=meanings,
        integrals=(*chains.done.items(), *chains.ends(dict(zip(states, meanings, strict=True)))),
        provisos=tuple(dict.fromkeys(chains.integrate.provisos)),
    )


class _Chains:
    def __init__(self, system: System, start: sp.Expr) -> None:
        self.system, self.start, self.t = system, start, system.time
        self.integrate = Integrator(system.time)
        self.done: dict[sp.Expr, sp.Expr] = {}
        self.pasts: dict[sp.Expr, sp.Expr] = {}  # of the running totals that windows read
        self._ends: list[tuple[sp.Expr, sp.Expr]] = []
        self._lengths: dict[_Source, int] = {}
        self._declared: dict[_Source, sp.Integral] = {}

    def plain(self, expression: sp.Expr) -> sp.Expr:
        found = sorted(calls_in(expression, sp.Integral), key=sp.default_sort_key)
        outermost = [x for x in found if not any(x != other and other.has(x) for other in found)]
        self.done |= {x: self._plain(x) for x in outermost if x not in self.done}
        return expression.xreplace(self.done)

    def _past_in(self, body: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
        series = {*self.system.state_names, *dict(self.system.drivers)}
        return [x for x in calls_in(body, AppliedUndef) if x.name in series and x.has(variable)]

    def _plain(self, integral: sp.Integral) -> sp.Expr:
        *inner, (variable, *ends) = integral.limits
        body = sp.Integral(integral.function, *inner) if inner else integral.function
        if any(self._past_in(x, v) for x in calls_in(body, sp.Integral) for v in x.variables):
            raise ModelError(
                f"{text(integral)} holds an integral of the states inside another. Give the inner "
                "one a state of its own."
            )
        v, (low, high) = sp.Dummy(real=True), map(self.plain, ends)
        if inner or calls_in(body, sp.Integral):  # within it, the outer variable is a parameter
            body = self.plain(body)
        # In an integral over t itself, whatever has since been made to vary is taken at that t.
        body = body.xreplace({x: v for x in (variable, self.t) if x.name == variable.name})
        past = self._past_in(body, v)
        if not body.has(v) and self._past_in(body, self.t):
            raise ModelError(
                f"Nothing in {text(integral)} depends on {variable}, since a bare state is the one "
                f"now. Write the states at that time, as in N({variable})."
            )
        if not past:
            try:
                return self.integrate(body, v, low, high, integral)
            except ModelError:
                if not (self.system.is_differential and high.has(self.t)):
                    raise
        if not self.system.is_differential:
            raise ModelError(
                f"{text(integral)} sums the past, which needs differential equations. In a map, "
                "write a Sum, or a state that adds the terms up."
            )
        if window := self._as_window(body, v, low, high, past):
            return self._over_window(*window, integral)
        return self._of_the_past(
            *self._by_earlier_time(body, v, low, high, past, integral), integral
        )

    def _as_window(
        self, body: sp.Expr, v: sp.Dummy, low: sp.Expr, high: sp.Expr, past: list[sp.Expr]
    ) -> tuple[sp.Expr, sp.Dummy, sp.Expr, sp.Expr] | None:
        """The same integral over s, the earlier time, if both ends keep pace with t."""
        t, s = self.t, sp.Dummy(real=True)
        slopes = {(x.args[0].diff(v), x.args[0].diff(t)) for x in past} or {(sp.S.One, sp.S.Zero)}
        (way, pace), *others = slopes
        if others or abs(way) != 1 or pace not in (0, 1) or low.is_infinite or high.is_infinite:
            return None
        first, last = (way * end + pace * t for end in (low, high))
        if (t - first).has(t) or (t - last).has(t):
            return None
        return way * body.xreplace({v: way * (s - pace * t)}), s, first, last

    def _over_window(
        self, body: sp.Expr, s: sp.Dummy, first: sp.Expr, last: sp.Expr, of: sp.Integral
    ) -> sp.Expr:
        t, u, total = self.t, sp.Dummy(real=True), []
        if (t - first).is_negative or (t - last).is_negative:
            raise ModelError(
                f"{text(of)} must end at the present time, or a fixed delay before it."
            )
        for outside, kernel, feed in self._separated(body, s, u, of):
            if kernel.has(u):
                raise ModelError(
                    f"{text(of)} weighs a window by age, which is not supported. A window takes "
                    "equal weights, and a kernel runs to oo."
                )
            source = _Source(feed.xreplace({s: t}), sp.S.Zero, self.start)
            self._lengths.setdefault(source, 1)
            self._declared.setdefault(source, of)
            state = self._state(source, 0)
            self.pasts[state] = self._total_before_start(feed, s, of)
            self._ends += [(state, end) for end in (first, last) if end != t]
            total.append(outside * kernel * (state.func(last) - state.func(first)))
        return sp.Add(*total)

    def _total_before_start(self, feed: sp.Expr, s: sp.Dummy, of: sp.Integral) -> sp.Expr:
        past, then = self._history_of(feed, s), self.t
        if not past.has(s):
            return past * (then - self.start)
        if not self._past_in(past, s):
            with suppress(ModelError):
                age, aged = sp.Dummy(positive=True), past.xreplace({s: self.start - s})
                total = Integrator(age)(aged, s, sp.S.Zero, age, of)
                return -total.xreplace({age: self.start - then})
        if any(part.has(of) for part in self.system.expressions):
            raise ModelError(
                f"{text(of)} reaches before the start, where what it sums needs a formula that can "
                "be integrated, and no driver. Give a state in it a history of 0."
            )
        early = sp.Dummy(real=True)  # unknown, which matters only if such a time is asked for
        return sp.Piecewise((0, early >= 0)).xreplace({early: then - self.start + sp.S(1) / 10**9})

    def ends(self, meanings: dict[sp.Expr, sp.Expr]) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        """The totals up to the ends of windows, as they are shown and saved."""
        return ((meanings[x].xreplace({self.t: end}), x.func(end)) for x, end in self._ends)

    def _by_earlier_time(
        self,
        body: sp.Expr,
        v: sp.Dummy,
        low: sp.Expr,
        high: sp.Expr,
        past: list[sp.Expr],
        of: sp.Integral,
    ) -> tuple[sp.Expr, sp.Dummy, sp.Expr]:
        """The same integral over s, the earlier time, from `since` up to t."""
        t, s = self.t, sp.Dummy(real=True)
        slopes = {(x.args[0].diff(v), x.args[0].diff(t)) for x in past} or {(sp.S.One, sp.S.Zero)}
        (way, pace), *others = slopes
        if others or abs(way) != 1 or pace not in (0, 1):
            raise ModelError(f"{text(of)} must read the states at s, or at t - u. {_KERNELS}")
        first, last = (
            way * end + pace * t if end.is_finite is not False else way * end for end in (low, high)
        )
        sign, delay = way, t - last
        if (
            (t - first).is_finite is not False
            and not (t - first).has(t)
            and (delay.has(t) or not delay.is_finite)
        ):
            sign, first, delay = -way, last, t - first
        if delay.has(t) or not delay.is_finite or first is sp.oo or delay.is_negative:
            raise ModelError(
                f"{text(of)} must end at the present time, or a fixed delay before it."
            )
        if first.is_finite is not False and first.has(t):
            raise ModelError(
                f"{text(of)} is over a window whose width changes, which is not supported. Make "
                "the width a number or a parameter."
            )
        first = -sp.oo if first.is_infinite else first
        if (
            first.is_finite is not False
            and first != self.start
            and (self.start or not first.is_nonpositive)
        ):
            raise ModelError(
                f"{text(of)} must begin when the model starts, at {text(self.start)}, or at -oo."
            )
        return sign * body.xreplace({v: way * (s - delay - pace * t)}), s, first + delay

    def _of_the_past(self, body: sp.Expr, s: sp.Dummy, since: sp.Expr, of: sp.Integral) -> sp.Expr:
        u, total = sp.Dummy(real=True), []
        for outside, kernel, feed in self._separated(body, s, u, of):
            terms = exponential_terms(kernel, u)
            if terms is None or any(wave != 0 for _, wave, _, _ in terms):
                shown = text(kernel.xreplace({u: sp.Symbol("u")}))
                raise ModelError(f"The kernel {shown} of {text(of)} is not supported. {_KERNELS}")
            for (growth, _, phase, power), size in terms.items():
                source = _Source(feed.xreplace({s: self.t}), -growth, since)
                if since.is_infinite:
                    self.integrate.require(source.rate, of)
                if power >= MAX_STATES:
                    raise ModelError(f"{text(of)} needs over {MAX_STATES:,} states, the limit.")
                self._lengths[source] = max(self._lengths.get(source, 0), power + 1)
                self._declared.setdefault(source, of)
                weight = size * sp.cos(phase) * sp.factorial(power) / _gain(source) ** (power + 1)
                total.append(outside * weight * self._state(source, power))
        return sp.Add(*total)

    def _separated(
        self, body: sp.Expr, s: sp.Dummy, u: sp.Dummy, of: sp.Integral
    ) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        """Terms, each a factor of the present, a kernel in the age u, and a feed at s."""
        outside, kernel, feed = [], [], []
        for factor in (factors := sp.Mul.make_args(body)):
            aged = factor.xreplace({s: self.t - u})
            aged = sp.expand(aged) if aged.has(self.t) and not aged.has(AppliedUndef) else aged
            if not factor.has(s):
                outside.append(factor)
            elif not factor.has(self.t):
                feed.append(factor)
            elif not aged.has(self.t):
                kernel.append(aged)
            elif (opened := _opened(factor)) != factor or factor.is_Add:
                rest = sp.Mul(*(x for x in factors if x is not factor))
                for term in sp.Add.make_args(opened):
                    yield from self._separated(rest * term, s, u, of)
                return
            else:
                raise ModelError(
                    f"{text(of)} does not split into a kernel and what it weighs. {_KERNELS}"
                )
        yield sp.Mul(*outside), sp.Mul(*kernel), sp.Mul(*feed)

    def _state(self, source: _Source, stage: int) -> sp.Expr:
        number = list(self._lengths).index(source) + 1
        return sp.Function(f"integral {number}" + f", stage {stage}" * bool(stage), real=True)(
            self.t
        )

    def stages(self) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]]:
        """Each hidden state, with its rate, its initial value and the integral that it is."""
        t, s = self.t, sp.Dummy(real=True)
        for source, length in self._lengths.items():
            (feed, rate, since), gain, of = source, _gain(source), self._declared[source]
            past, before = self._history_of(feed.xreplace({t: s}), s), feed
            v = sp.Symbol(of.variables[-1].name, **of.variables[-1].assumptions0)
            while v.name in {x.name for x in sp.Tuple(t, feed, rate).free_symbols}:
                v = sp.Symbol("s" if v.name == t.name else v.name + "_")
            for stage in range(length):
                kernel = partial(_kernel, source, stage)
                if since.is_infinite:
                    meaning = sp.Integral(kernel(v) * feed.xreplace({t: t - v}), (v, 0, sp.oo))
                else:
                    meaning = sp.Integral(kernel(t - v) * feed.xreplace({t: v}), (v, since, t))
                if since.is_infinite and not past.has(s):
                    first = past
                else:
                    aged = kernel(s) * past.xreplace({s: self.start - s})
                    if since != self.start and past.has(AppliedUndef):
                        raise ModelError(
                            f"{text(of)} reads a driver or an abstract function before the start, "
                            "where it needs a formula. Give one, or begin at the start, as in "
                            f"Integral(exp(s - t)*f(s), (s, {text(self.start)}, t))."
                        )
                    first = self.integrate(aged, s, sp.S.Zero, self.start - since, of)
                state = self._state(source, stage)
                yield (
                    state,
                    gain * (before - state) if gain == rate else before - rate * state,
                    first,
                    meaning,
                )
                before = state

    def _history_of(self, feed: sp.Expr, s: sp.Dummy) -> sp.Expr:
        histories = dict(zip(self.system.state_names, self.system.history, strict=True))
        calls = (x for x in self._past_in(feed, s) if x.name in histories)
        return feed.xreplace({x: histories[x.name].xreplace({self.t: x.args[0]}) for x in calls})


def _opened(factor: sp.Expr) -> sp.Expr:
    """A power of a sum multiplied out, and an exponential's states apart from its kernel."""
    if isinstance(factor, sp.exp):
        terms = sp.Add.make_args(sp.expand_mul(factor.exp))
        plain = sp.Add(*(x for x in terms if not x.has(AppliedUndef)))
        return sp.exp(plain) * sp.Mul(*(sp.exp(x) for x in terms if x.has(AppliedUndef)))
    is_small = factor.is_Pow and factor.exp.is_Integer and factor.exp <= _HIGHEST_POWER
    return sp.expand_multinomial(factor, deep=False) if is_small else factor


def _kernel(source: _Source, stage: int, age: sp.Expr) -> sp.Expr:
    return (
        _gain(source) ** (stage + 1) * age**stage * sp.exp(-source.rate * age) / sp.factorial(stage)
    )


def _gain(source: _Source) -> sp.Expr:
    """A stage of an infinite chain is an average of its feed, and so has the feed's size."""
    return source.rate if source.since.is_infinite else sp.S.One
