"""Derivatives written as dN/dt, d/dt(N), d^2N/dt^2 or diff(N, t), turned into primes."""

import re
from collections.abc import Iterable

from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_ORDER
from symdyn.core.text.expressions import FUNCTIONS
from symdyn.core.text.syntax import NAME

_ORDER = r"\s*(?:\^|\*\*)\s*[0-9]{1,3}|[²³]"
_OPEN = rf"(?<![\w}}])d(?P<above>{_ORDER}|[2-9](?=[^\W\d].*/\s*d{NAME}[2-9]))?"
_STATE = rf"(?P<state>{NAME}(?:\[[^]]*\])?)(?:\(\w+\))?"
_BELOW = rf"\s*/\s*d(?P<by>{NAME})(?P<below>{_ORDER})?"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_OPEN}(?(above)\s*){_STATE}{_BELOW}",
        rf"{_OPEN}\s*\(\s*{_STATE}\s*\){_BELOW}",
        rf"{_OPEN}{_BELOW}\s*\(\s*{_STATE}\s*\)",
        rf"{_OPEN}{_BELOW}\s+(?!(?:at|every|from|to|until|and|or)\b){_STATE}",
    )
]
_CALL = re.compile(
    rf"^\s*(?:diff|Derivative)\(\s*{_STATE}\s*,\s*(?P<by>{NAME})\s*(?:,(?P<above>\s*[0-9]+))?\s*\)"
)
_OF_A_FORMULA = re.compile(rf"{_OPEN}{_BELOW}\s*\(")


def leibniz_variable(left_sides: Iterable[str]) -> str | None:
    """The variable by which the left sides are differentiated."""
    forms = (*_FORMS, _CALL, _OF_A_FORMULA)
    found = {_parts(x)[0] for left in left_sides for form in forms for x in form.finditer(left)}
    if len(found) > 1:
        raise ModelError(f"Derivatives are taken by {' and '.join(sorted(found))}. Use one time.")
    return found.pop() if found else None


def with_primes(line: str, variable: str | None) -> str:
    def primed(match: re.Match[str]) -> str:
        by, above, below = _parts(match)
        if by != variable:
            return match[0]
        if match["state"] in FUNCTIONS and re.search(rf"{match['state']}\((?!{by}\))", match[0]):
            raise ModelError(
                f"d/d{by} takes one state, not a function of it. Write out the chain rule, as in "
                "N'/N for log(N)."
            )
        if above == 1:  # dN/dt^2 may be meant as a square, so it keeps its power
            return f"{match['state']}'{match.groupdict().get('below') or ''}"
        if above != below or not 0 < above <= MAX_ORDER:
            raise ModelError(
                f"Write a higher derivative as d^2y/d{by}^2, of an order within the limit of "
                f"{MAX_ORDER}."
            )
        return str(match["state"]) + "'" * above

    for form in (*_FORMS, _CALL) if variable else ():
        line = form.sub(primed, line)
    if any(_parts(match)[0] == variable for match in _OF_A_FORMULA.finditer(line)):
        raise ModelError(
            f"d/d{variable} takes one state. For a product, write out its terms: V'*C + V*C'."
        )
    return line


def _parts(match: re.Match[str]) -> tuple[str, int, int]:
    """The variable, and the order as it is written above and below the line."""
    by, above, below = match["by"], match["above"], match.groupdict().get("below", match["above"])
    if above and not below and by.endswith(above):  # d2y/dt2
        by, below = by.removesuffix(above), above
    return by, _order(above), _order(below)


def _order(written: str | None) -> int:
    return int((written or "1").replace("²", "2").replace("³", "3").strip("^* \t"))
