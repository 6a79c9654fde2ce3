"""Expressions as one-line text and as LaTeX."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symdyn.core.steep_powers import fits_a_float, gathered
from symdyn.core.tex_names import latex_words, name_latex, subscripted, symbol_latex

_RELATIONS = (" = ", " < ", " > ")


def _primed(derivative: sp.Derivative) -> sp.Expr | None:
    function = derivative.expr
    if isinstance(function, AppliedUndef) and len(function.args) == 1:
        return sp.Function(function.name + "'" * derivative.derivative_count)(*function.args)
    return None


def _partial(substitution: sp.Subs) -> sp.Expr | None:
    """f'(x) or f_1(x, y), for the derivative of an abstract function at a point."""
    inner = substitution.expr
    if not (isinstance(inner, sp.Derivative) and isinstance(inner.expr, AppliedUndef)):
        return None
    slots = inner.expr.args
    if not set(inner.variables) <= set(slots):
        return None
    point = dict(zip(substitution.variables, substitution.point, strict=True))
    places = "".join(str(slots.index(variable) + 1) for variable in inner.variables)
    suffix = "'" * len(places) if len(slots) == 1 else f"_{places}"
    return sp.Function(inner.expr.name + suffix)(*(slot.xreplace(point) for slot in slots))


def _led_by_plus(terms: list[sp.Expr]) -> list[sp.Expr]:
    """b - a, where SymPy's order gives -a + b."""
    first = next((i for i, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


def _number_last(relation: sp.Rel) -> sp.Rel:
    return relation.reversed if relation.lhs.is_number and not relation.rhs.is_number else relation


def _without_extreme_number(product: sp.Mul) -> sp.Expr:
    """(x/50)^300, where SymPy has x^300 over a number of 510 digits."""
    if fits_a_float(product.as_coeff_Mul()[0]) or not (parts := gathered(product)):
        return product
    rest, base, exponent = parts
    power = sp.Pow(sp.UnevaluatedExpr(base), exponent)
    return sp.Mul._from_args((*(x for x in sp.Mul.make_args(rest) if x != 1), power))


class _Text(StrPrinter):
    equals = "="

    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return _led_by_plus(super()._as_ordered_terms(expr, order))

    def _print_Mul(self, expr: sp.Mul) -> str:
        shown = _without_extreme_number(expr)
        return str(super()._print_Mul(expr) if shown is expr else self._print(shown))

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        primed = _primed(expr)
        return super()._print_Derivative(expr) if primed is None else self._print(primed)

    def _print_Subs(self, expr: sp.Subs) -> str:
        partial = _partial(expr)
        return super()._print_Subs(expr) if partial is None else self._print(partial)

    def _print_Relational(self, expr: sp.Rel) -> str:
        expr = _number_last(expr)
        operator = self.equals if expr.rel_op == "==" else expr.rel_op
        return f"{self._print(expr.lhs)} {operator} {self._print(expr.rhs)}"

    def _print_And(self, expr: sp.And) -> str:
        return " and ".join(map(self._clause, expr.args))

    def _print_Or(self, expr: sp.Or) -> str:
        return " or ".join(map(self._clause, expr.args))

    def _print_Not(self, expr: sp.Not) -> str:
        return f"not ({self._print(expr.args[0])})"

    def _clause(self, part: sp.Basic) -> str:
        return f"({self._print(part)})" if isinstance(part, sp.And | sp.Or) else self._print(part)

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return str(self._print(expr.tolist()))

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return str(expr.name).replace("*", "\0")  # K^* times r holds no power

    def doprint(self, expr: Any) -> str:
        return str(super().doprint(expr)).replace("**", "^").replace("\0", "*")


class _ExactText(_Text):
    pi, equals = "pi", "=="

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Pi(self, expr: sp.Expr) -> str:
        return self.pi


class _Latex(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return _led_by_plus(super()._as_ordered_terms(expr, order))

    def _print_Mul(self, expr: sp.Mul) -> str:
        shown = _without_extreme_number(expr)
        return str(super()._print_Mul(expr) if shown is expr else self._print(shown))

    def _print_Relational(self, expr: sp.Rel) -> str:
        return str(super()._print_Relational(_number_last(expr)))

    def _print_Subs(self, expr: sp.Subs) -> str:
        partial = _partial(expr)
        return super()._print_Subs(expr) if partial is None else self._print(partial)

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return symbol_latex(expr)

    def _print_MatrixSymbol(self, expr: sp.MatrixSymbol) -> str:
        return name_latex(expr.name)

    def _print_And(self, expr: sp.And) -> str:
        return r"\text{ and }".join(map(self._clause, expr.args))

    def _print_Or(self, expr: sp.Or) -> str:
        return r"\text{ or }".join(map(self._clause, expr.args))

    def _clause(self, part: sp.Basic) -> str:
        shown = str(self._print(part))
        return rf"\left({shown}\right)" if isinstance(part, sp.And | sp.Or) else shown

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return subscripted(name_latex(expr.base.name), ",".join(map(self._print, expr.indices)))

    def _print_MatrixElement(self, expr: sp.Expr) -> str:
        if not isinstance(expr.parent, sp.MatrixSymbol):
            return str(super()._print_MatrixElement(expr))
        return subscripted(name_latex(expr.parent.name), ",".join(map(self._print, expr.args[1:])))

    def _hprint_Function(self, func: str) -> str:
        shown = name_latex(func)
        word = re.match(r"[A-Za-z]{2,}", shown)
        return rf"\operatorname{{{word[0]}}}{shown[word.end() :]}" if word else shown


def text(expression: Any) -> str:
    """One line, written as model text is."""
    return _Text({"full_prec": False}).doprint(expression)


def exact_text(expression: Any, pi: str) -> str:
    """The same with every digit, and the constant pi under a name that is not taken."""
    printer = _ExactText()
    printer.pi = pi
    return printer.doprint(expression)


def latex(expression: Any) -> str:
    """LaTeX in which no user's name can act as a command."""
    if isinstance(expression, float):
        expression = sp.Float(expression, 6) if math.isfinite(expression) else sp.S(expression)
    return str(_Latex({"ln_notation": True}).doprint(expression))


Line = tuple[Any, ...]
Symbols = Mapping[str, tuple[sp.Basic, ...]]  # by name, as a System has them


def with_symbols(words: str, symbols: Symbols) -> Line:
    """Words, in which those names that read badly as text are replaced by their symbols."""
    found = {
        x: own[0] if own[0].is_Symbol else sp.Symbol(x) for x, own in symbols.items() if x in words
    }
    if not (names := sorted(filter(_wants_typesetting, found), key=len, reverse=True)):
        return (words,)
    # A name in quotes is one to be typed, as in fit.interval('N_10').
    parts = re.split(rf"(?<![\w\\'\"])({'|'.join(map(re.escape, names))})(?!\w)", words)
    return tuple(
        found[x] if place % 2 else x.replace("*", "·") for place, x in enumerate(parts) if x
    )


def named(name: str, symbols: Symbols) -> Line:
    """The symbol for a name, which may be followed by a group, as in K[St. Paul]."""
    stem = name if name in symbols else name.rpartition("[")[0]
    if stem not in symbols:
        return (sp.Symbol(name),)
    own = symbols[stem][0]
    return own if own.is_Symbol else sp.Symbol(stem), name[len(stem) :]


def _wants_typesetting(name: str) -> bool:
    """K^*, x[3], N_1 and mu do; N, N0 and dry_mass read well as they are."""
    is_marked = re.search(r"[\\^{[]|^._", name) or name_latex(name).startswith("\\")
    return bool(is_marked) and not name_latex(name).startswith("{" + latex_words(name))


def symbols_in(lines: Iterable[Line]) -> Symbols:
    parts = (x for line in lines for x in line if isinstance(x, sp.Basic | sp.MatrixBase))
    return {atom.name: (atom,) for x in parts for atom in x.atoms(sp.Symbol, AppliedUndef)}


def latex_line(line: Line) -> str:
    def words(part: str) -> str:
        if part.startswith("  "):  # LaTeX would make one space of several
            return r"\quad " + latex_words(part.lstrip())
        return part if part in _RELATIONS else latex_words(part)

    return "".join(words(x) if isinstance(x, str) else latex(x) for x in line)


def case_by_case(line: Line) -> list[Line]:
    """A line for each case of the Piecewise parts, if these all have the same conditions."""
    switches = {tuple(c for _, c in x.args) for x in line if isinstance(x, sp.Piecewise)}
    if len(switches) != 1:
        return [line]
    return [
        (
            *(x.args[number].expr if isinstance(x, sp.Piecewise) else x for x in line),
            *(("   otherwise",) if condition == sp.true else ("   if ", condition)),
        )
        for number, condition in enumerate(switches.pop())
    ]


def _grid(matrix: sp.MatrixBase) -> str:
    """Several rows go below the words that lead up to them, in aligned columns."""
    if matrix.rows < 2:
        return text(matrix)
    cells = [list(map(text, row)) for row in matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "".join(f"\n  [{', '.join(map(str.rjust, row, widths))}]" for row in cells)


def _in_terminal(line: Line) -> Iterable[str]:
    # A bare equation stays on one line, from which it can be parsed again.
    for case in case_by_case(line) if line and isinstance(line[0], str) else [line]:
        parts = (
            x if isinstance(x, str) else _grid(x) if isinstance(x, sp.MatrixBase) else text(x)
            for x in case
        )
        yield "".join(parts).replace(" \n", "\n")


class Mathematics:
    """A result that prints in a terminal and in a notebook.

    A subclass gives `_lines`: each a tuple of words (strings) and SymPy objects.
    """

    def _lines(self) -> Iterable[Line]:
        raise NotImplementedError

    def latex(self) -> str:
        """The result as LaTeX, for use in math mode."""
        rows = r" \\ ".join("& " + row for row in self._latex_rows())
        return r"\begin{aligned}" + rows + r"\end{aligned}"

    def _latex_rows(self) -> list[str]:
        return list(map(latex_line, self._typeset_lines()))

    def _typeset_lines(self) -> list[Line]:
        """With symbols also for the names that its sentences mention."""
        lines = list(self._lines())
        symbols = symbols_in(lines)
        return [
            tuple(
                y for x in line for y in (with_symbols(x, symbols) if isinstance(x, str) else [x])
            )
            for line in lines
        ]

    def _latex(self, printer: LatexPrinter) -> str:
        """What `sympy.latex` asks for."""
        return self.latex()

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"

    def __repr__(self) -> str:
        return "\n".join(row for line in self._lines() for row in _in_terminal(line))


class Typeset(Mathematics):
    """Lines that are at hand, for a result that prints otherwise in a terminal."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._given = list(lines)

    def _lines(self) -> Iterable[Line]:
        return self._given
