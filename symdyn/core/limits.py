"""Bounds on untrusted model text, and expression building that stays within them.

SymPy evaluates as it builds, so 9^9^9 has to be refused before it is built.
"""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from symdyn.core.errors import ModelError, as_model_errors
from symdyn.core.steep_powers import gathered

MAX_CHARACTERS = 200_000
MAX_NESTING = 50
MAX_STATES = 1_000
MAX_ORDER = 20
MAX_EXPONENT = 1_000
MAX_NODES = 100_000
MAX_WRITTEN_OUT = 1_000_000  # terms of all loops, sums and matrices together
MAX_SECONDS = 10  # to read a model, and one more for every 2,000 characters
MAX_SWITCHES = 30  # arguments of one Min or Max, whose construction is quadratic
_MAX_BITS = 4_096
_MAX_YEAR = 3_000  # in an exponent, as in 1.02^(t - 1990)
_LARGEST = 1.7e308
_GROWTH_LIMITS = {sp.exp: 709, sp.sinh: 709, sp.cosh: 709, sp.gamma: 171, sp.loggamma: 10_000}


def build(head: Callable[..., sp.Basic], arguments: Sequence[sp.Basic]) -> sp.Basic:
    """`head(*arguments)`, unless that would be a number too large to compute with."""
    if head is sp.Pow:
        _check_power(*arguments)
    elif head in _GROWTH_LIMITS:
        _check_growth(head, arguments[0])
        shift, rest = arguments[0].as_coeff_Add()
        if head is sp.exp and shift.is_Float and abs(shift) > 30 and rest != 0:
            # SymPy would split exp(992.5 - t/2) into two factors that overflow.
            return sp.exp(sp.Rational(f"{float(shift):.15g}") + rest)
    elif head in (sp.Min, sp.Max):
        return _extreme(head, arguments)
    result = head(*arguments)
    if isinstance(result, sp.Expr):
        for factor in sp.Mul.make_args(result):
            _check_factor(factor)
        for part in (gathered(result) or (result,))[:2]:
            for factor in sp.Mul.make_args(part):
                _check_range(factor)
    return result


def substitute(expression: sp.Basic, mapping: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """Like `xreplace`, but within the limits."""
    done = dict(mapping)

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            arguments = tuple(visit(argument) for argument in node.args)
            done[node] = node if arguments == node.args else build(node.func, arguments)
        return done[node]

    with as_model_errors():
        return visit(expression)


def check_size(expression: sp.Basic) -> None:
    """Refuse an expression that is huge once its shared parts are written out."""
    measured: dict[int, tuple[int, int]] = {}

    def measure(node: sp.Basic) -> tuple[int, int]:
        if id(node) not in measured:
            parts = [measure(argument) for argument in node.args]
            size = 1 + sum(part[0] for part in parts)
            depth = 1 + max((part[1] for part in parts), default=0)
            if size > MAX_NODES or depth > 2 * MAX_NESTING:
                raise ModelError(
                    f"Written out, an equation has more than {MAX_NODES:,} terms or "
                    f"{2 * MAX_NESTING} levels, which is the limit. Simplify its definitions."
                )
            measured[id(node)] = size, depth
        return measured[id(node)]

    measure(expression)


def _extreme(head: Callable[..., sp.Basic], arguments: Sequence[sp.Basic]) -> sp.Basic:
    if len(arguments) > MAX_SWITCHES:
        raise ModelError(f"Min and Max take at most {MAX_SWITCHES} arguments.")
    return head(*arguments, evaluate=all(argument.is_number for argument in arguments))


def _bits(number: sp.Rational) -> int:
    return max(int(number.p).bit_length(), int(number.q).bit_length())


def _check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    constant = exponent.as_coeff_Add()[0]
    if not constant.is_finite:
        return
    if abs(constant) > (MAX_EXPONENT if exponent.is_number else _MAX_YEAR):
        raise ModelError(f"An exponent is beyond {MAX_EXPONENT:,}, which is the limit.")
    coefficient = base.as_coeff_Mul()[0]
    if constant.is_Rational and coefficient.is_Rational:
        # An exact root factorises its base and raises the factors to the numerator.
        too_long = _bits(coefficient) * abs(constant.p) > 16 * _MAX_BITS
        if too_long and abs(coefficient) != 1:
            raise ModelError("A power of a number is beyond the limit of exact arithmetic.")


def _check_growth(head: Callable[..., sp.Basic], argument: sp.Expr) -> None:
    for term in sp.Add.make_args(argument):
        coefficient, rest = term.as_coeff_Mul()
        if head is sp.exp and rest.is_number and rest.has(sp.log):
            for logarithm in rest.atoms(sp.log):  # exp(c log b) becomes b^c
                _check_power(logarithm.args[0], coefficient)
    if argument.is_number:
        value = argument.evalf(5)
        if value.is_finite and abs(value) > _GROWTH_LIMITS[head]:
            raise ModelError(f"{head.__name__}({value}) is beyond the limit of floating point.")


def _check_factor(factor: sp.Expr) -> None:
    if factor.is_Pow and factor.exp.is_Number and factor.exp.is_finite:
        if abs(factor.exp) > MAX_EXPONENT:
            raise ModelError(f"An exponent is beyond {MAX_EXPONENT:,}, which is the limit.")
    elif factor.is_Rational and _bits(factor) > _MAX_BITS:
        raise ModelError("A number has more digits than the limit of exact arithmetic.")


def _check_range(factor: sp.Expr) -> None:
    if factor.is_number and not factor.is_Add:
        value = factor if factor.is_Number else factor.evalf(5)
        if value.is_Number and value.is_finite and abs(value) > _LARGEST:
            raise ModelError("A number is beyond 1.7e308, the limit of floating point.")
