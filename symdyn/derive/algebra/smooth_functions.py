"""Functions that stay smooth where a textbook formula is 0/0.

The rules write their results in these, and numbers are computed from them. `opened` writes them
out for reading.
"""

from typing import Any

import sympy as sp

from symdyn.core.printing import latex, text


class _Real(sp.Function):
    def _eval_is_real(self) -> bool:
        return True


class Moment(_Real):
    """Moment(n, k, t) is the integral of s^n exp(k s) from 0 to t: expm1(k t)/k for n = 0."""

    @classmethod
    def eval(cls, n: sp.Expr, k: sp.Expr, t: sp.Expr) -> sp.Expr | None:
        return t ** (n + 1) / (n + 1) if k == 0 or t == 0 else None

    def fdiff(self, argindex: int) -> sp.Expr:
        n, k, t = self.args
        return Moment(n + 1, k, t) if argindex == 2 else t**n * sp.exp(k * t)

    def _eval_is_extended_positive(self) -> bool | None:
        return self.args[2].is_positive or None

    def written_out(self) -> sp.Expr:
        n, k, t = self.args
        if n == 0:
            return (1 - sp.exp(k * t)) / -k if k.is_negative else (sp.exp(k * t) - 1) / k
        return (t**n * sp.exp(k * t) - n * Moment(n - 1, k, t).written_out()) / k


class LogRatio(_Real):
    """LogRatio(k, x) is log(1 + k x)/k."""

    @classmethod
    def eval(cls, k: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return x if k == 0 or x == 0 else None

    def fdiff(self, argindex: int) -> sp.Expr:
        k, x = self.args
        return LogRatioSlope(k, x) if argindex == 1 else 1 / (1 + k * x)

    def written_out(self) -> sp.Expr:
        k, x = self.args
        return sp.log(1 + k * x) / k


class LogRatioSlope(_Real):
    """The derivative of LogRatio(k, x) by k."""


class Even(_Real):
    """Even(d, t) is cosh(sqrt(d) t), which is a cosine for d < 0."""

    @classmethod
    def eval(cls, d: sp.Expr, t: sp.Expr) -> sp.Expr | None:
        return sp.S.One if d == 0 or t == 0 else None

    def fdiff(self, argindex: int) -> sp.Expr:
        d, t = self.args
        return Odd(d, t) * (t / 2 if argindex == 1 else d)

    def _eval_is_extended_positive(self) -> bool | None:
        return self.args[0].is_positive or None


class Odd(_Real):
    """Odd(d, t) is sinh(sqrt(d) t)/sqrt(d), which is a sine for d < 0."""

    @classmethod
    def eval(cls, d: sp.Expr, t: sp.Expr) -> sp.Expr | None:
        return t if d == 0 or t == 0 else None

    def fdiff(self, argindex: int) -> sp.Expr:
        return (OddSlope if argindex == 1 else Even)(*self.args)

    def _eval_is_extended_positive(self) -> bool | None:
        return all(argument.is_positive for argument in self.args) or None


class OddSlope(_Real):
    """The derivative of Odd(d, t) by d."""

    def written_out(self) -> sp.Expr:
        d, t = self.args
        return (t * Even(d, t) - Odd(d, t)) / (2 * d)


class SumOverRoots(sp.Expr):
    """SumOverRoots(term, polynomial), both Lambdas: the term summed over the polynomial's roots."""

    is_commutative = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _parts(self) -> tuple[sp.Expr, sp.Expr]:
        term, polynomial = self.args
        return term.expr, polynomial(*term.variables)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        (root,), (term, polynomial) = self.args[0].variables, self._parts()
        drift = -polynomial.diff(symbol) / polynomial.diff(root)
        slope = term.diff(symbol) + term.diff(root) * drift
        return SumOverRoots(sp.Lambda(root, slope), self.args[1])

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        digits = prec // 3 + 15
        roots = sp.Poly(self._parts()[1], *self.args[0].variables).nroots(digits, maxsteps=500)
        return sp.re(sum(self.args[0](root).evalf(digits) for root in roots))._eval_evalf(prec)

    def _sympystr(self, printer: Any) -> str:
        term, polynomial = map(text, self._parts())
        return f"sum({term} over the roots {self.args[0].variables[0]} of {polynomial})"

    def _latex(self, printer: Any) -> str:
        term, polynomial = map(latex, self._parts())
        return rf"\left(\sum_{{{polynomial} = 0}} {term}\right)"


def opened(expression: sp.Expr, kinds: tuple[type, ...] = (Moment, LogRatio)) -> sp.Expr:
    """The expression with these kinds of function written out in exponentials and logarithms."""
    return expression.replace(lambda node: isinstance(node, kinds), lambda f: f.written_out())


def waves(expression: sp.Expr, signs: dict[sp.Expr, int], rates: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Even and Odd written out, given each first argument's sign and the root of its size."""

    def written_out(node: sp.Expr) -> sp.Expr:
        d, t = node.args
        if signs[d] == 0:
            return node.func(0, t)
        rate = rates[d]
        even, odd = (sp.cosh, sp.sinh) if signs[d] > 0 else (sp.cos, sp.sin)
        return even(rate * t) if isinstance(node, Even) else odd(rate * t) / rate

    return expression.replace(lambda node: isinstance(node, Even | Odd), written_out)


def square_root(expression: sp.Expr) -> sp.Expr:
    """One of the two square roots, with square factors taken out whatever their sign."""
    outside, inside = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(sp.factor(expression)):
        base, power = factor.as_base_exp()
        if power.is_even:
            outside *= base ** (power / 2)
        else:
            inside *= factor
    size, inside = inside.as_coeff_Mul()
    return outside * sp.sqrt(abs(size)) * sp.sqrt(sp.expand(sp.sign(size) * inside))
