"""The closed list of what an expression may hold. Anything else is refused by name."""

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair

from symdyn.core.printing import text
from symdyn.core.text.expressions import FUNCTIONS
from symdyn.core.traversal import calls_in

# SymPy's other functions that SciPy evaluates rightly.
_SPECIAL = (
    "Ci Ei Si FallingFactorial RisingFactorial KroneckerDelta airyai airyaiprime airybi "
    "airybiprime assoc_legendre atan2 besseli besselj besselk bessely beta betainc "
    "betainc_regularized binomial catalan chebyshevt chebyshevu factorial frac fresnelc fresnels "
    "harmonic im legendre lowergamma polygamma re sinc uppergamma"
)
_STRUCTURE: tuple[type, ...] = (
    sp.Add,
    sp.Mul,
    sp.Pow,
    sp.Piecewise,
    ExprCondPair,
    sp.Tuple,
    sp.Derivative,
    sp.Subs,
)
_STRUCTURE += (sp.Integral,)  # until it has become hidden states or a formula
_LOGIC = (sp.And, sp.Or, sp.Not, sp.ITE, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne)
HEADS: dict[str, type] = {
    head.__name__: head
    for head in (
        *_STRUCTURE,
        *_LOGIC,
        *FUNCTIONS.values(),
        *(getattr(sp.functions, name) for name in _SPECIAL.split()),
    )
    if isinstance(head, type)
}
_ATOMS = (
    sp.Symbol,
    sp.Number,
    sp.NumberSymbol,
    sp.logic.boolalg.BooleanAtom,
    type(sp.I),
    type(sp.zoo),
)
_INSTEAD = {
    "DiracDelta": "Declare the impulse as a jump.",
    "SingularityFunction": "Write it with Heaviside.",
    "Limit": "Take the limit first, with .doit().",
    "Quantity": "Leave the units out.",
    "RandomSymbol": "A model is deterministic; choose the noise when you fit it.",
    "Lambda": "Call it, as in f(t).",
    "Rem": "Write it with Mod.",
}


def unknown_part(expression: sp.Basic) -> str | None:
    """A sentence on the first part that is not on the list, with {where} for its place."""
    parts = {expression, *(part for node in calls_in(expression, sp.Basic) for part in node.args)}
    unknown = [part for part in parts if not _is_known(part)]
    return _refusal(max(unknown, key=lambda part: (len(str(part)), str(part)))) if unknown else None


def _is_known(node: sp.Basic) -> bool:
    if isinstance(node, _ATOMS):
        return bool(not node.is_Symbol or node.is_commutative)
    return isinstance(node, AppliedUndef) or HEADS.get(type(node).__name__) is type(node)


def _refusal(node: sp.Basic) -> str:
    name = "a symbol that does not commute" if node.is_Symbol else type(node).__name__
    instead = _INSTEAD.get(name, "Write it with the functions that the manual lists.")
    return f"{{where}} uses {name}, in {text(node)[:80]}, which a model cannot hold. {instead}"
