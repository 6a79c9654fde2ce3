"""Expressions as one-line text and as LaTeX."""

import re
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

_PLAIN_NAME = re.compile(r"(\\(?=[A-Za-z]+(?:_|$)))?[^\W_]+(_([^\W_]+|\{[\w,]+\}))*'*")
_GREEK = set(greek_letters_set)
_LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}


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


class _Text(StrPrinter):
    def _print_Derivative(self, expr: sp.Derivative) -> str:
        primed = _primed(expr)
        return super()._print_Derivative(expr) if primed is None else self._print(primed)

    def _print_Subs(self, expr: sp.Subs) -> str:
        partial = _partial(expr)
        return super()._print_Subs(expr) if partial is None else self._print(partial)

    def _print_Relational(self, expr: sp.Rel) -> str:
        operator = "=" if expr.rel_op == "==" else expr.rel_op
        return f"{self._print(expr.lhs)} {operator} {self._print(expr.rhs)}"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"


class _Latex(LatexPrinter):
    def _print_Subs(self, expr: sp.Subs) -> str:
        partial = _partial(expr)
        return super()._print_Subs(expr) if partial is None else self._print(partial)

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        if not _is_plain(string):
            return latex_words(string)
        stem = string.rstrip("'")
        return super()._deal_with_super_sub(stem, style) + string[len(stem) :]

    def _hprint_Function(self, func: str) -> str:
        if not _is_plain(func):
            return latex_words(func)
        stem = func.rstrip("'")
        return super()._hprint_Function(stem) + func[len(stem) :]


def _is_plain(name: str) -> bool:
    """Whether a name can go into LaTeX as it is; the only commands let through are letters."""
    command = re.match(r"\\([A-Za-z]+)", name)
    return bool(_PLAIN_NAME.fullmatch(name)) and (not command or command[1].lower() in _GREEK)


def text(expression: Any) -> str:
    """One line, written as model text is."""
    return _Text({"full_prec": False}).doprint(expression).replace("**", "^")


def latex(expression: Any) -> str:
    """LaTeX in which no user's name can act as a command."""
    return str(_Latex({"ln_notation": True}).doprint(expression))


def latex_words(words: str) -> str:
    """Any text, for use inside LaTeX mathematics."""
    return r"\text{" + "".join(_LATEX_ESCAPES.get(char, char) for char in words) + "}"


Line = tuple[Any, ...]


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
        return [
            "".join(latex_words(part) if isinstance(part, str) else latex(part) for part in line)
            for line in self._lines()
        ]

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"

    def __repr__(self) -> str:
        return "\n".join(
            "".join(part if isinstance(part, str) else text(part) for part in line)
            for line in self._lines()
        )
