"""A user's names and words as LaTeX, in which they can act as no command but a mathematical one."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

_WITH_ARGUMENT = """hat widehat bar overline underline tilde widetilde dot ddot dddot ddddot vec
    check breve acute grave mathring mathcal mathbb mathbf mathrm mathit mathsf mathtt mathfrak
    boldsymbol operatorname text textrm textit textbf sqrt"""
_ALONE = """max min sup inf lim log ln exp deg dim det infty ell hbar partial nabla star ast dagger
    ddagger prime circ bullet cdot times pm mp to rightarrow leftarrow uparrow downarrow top perp
    parallel langle rangle sim oplus ominus odot otimes emptyset aleph varepsilon vartheta varkappa
    varpi varrho varsigma varphi Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_ARGUMENTS = (
    dict.fromkeys([*_ALONE.split(), *(greek_letters_set - {"omicron"}), *",;! "], 0)
    | dict.fromkeys(_WITH_ARGUMENT.split(), 1)
    | {"frac": 2}
)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_FENCED = re.compile(r"\\left(\||\\langle)(.*)\\right(\||\\rangle)")
_ENTRY = re.compile(r"(.+)\[(\d+(?:, \d+)*)\]")
_SUBSCRIPT = re.compile(r"(.+)_(?:\{((?:[^{}]|\{[^{}]*\})*)\}|(\w|\\[A-Za-z]+))(\^.+)?")
# Outside \text, since notebooks differ on the commands that they read inside it.
_SIGNS = {character: "\\" + character for character in "&#_"} | {
    "\\": r"{\backslash}",
    "^": r"{}^{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
    "|": "{|}",
    "±": r"{\pm}",
    "·": r"{\cdot}",
    "->": r"{\to}",
    "<=": r"{\leq}",
    ">=": r"{\geq}",
}
_SIGN = re.compile("(->|[<>]=|[" + re.escape("".join(x for x in _SIGNS if len(x) == 1)) + "])")
_PIECE = re.compile(r"\\text\{((?:\\.|[^\\{}])*)\}|" + "|".join(map(re.escape, _SIGNS.values())))
WORDS = re.compile(f"(?:{_PIECE.pattern})+")

# A name does not tell the start of N_1 from a rate constant k_10; only its model does.
_state_started_by: dict[sp.Symbol, str] = {}


def note_starts(states: Iterable[sp.Expr], initial: Iterable[sp.Expr]) -> None:
    """Remember the initial values that are named after their states."""
    for state, value in zip(states, initial, strict=False):
        stem = "d" * state.name.count("'") + state.name.replace("'", "")
        names = stem + "0", stem + "_0", stem.replace("[", "0[")
        if value.is_Symbol and value.name != stem and value.name in names:
            _state_started_by[value] = stem


def latex_words(words: str) -> str:
    """Any text, for use inside LaTeX mathematics."""

    def piece(part: str) -> str:
        if sign := _SIGNS.get(part) or (_greek(part) != part and _greek(part)):
            return sign
        return r"\text{" + re.sub(r"([%${}])", r"\\\1", re.sub(r"\s", " ", part)) + "}"

    parts = (y for x in _SIGN.split(words) for y in re.split("([α-ωΑ-Ω])", x))
    return "".join(map(piece, filter(None, parts)))


def plain_words(source: str) -> str:
    """The text that a match of WORDS stands for."""
    signs = {command: sign for sign, command in _SIGNS.items()}
    return _PIECE.sub(lambda x: signs.get(x[0]) or re.sub(r"\\(.)", r"\1", x[1]), source)


def symbol_latex(symbol: sp.Symbol) -> str:
    state = _state_started_by.get(symbol)
    return name_latex(symbol.name) if state is None else subscripted(name_latex(state), "0")


@lru_cache(maxsize=4096)
def name_latex(name: str) -> str:
    """As SymPy prints it, with indices as subscripts; as words if it is not mathematics."""
    if (stem := name.rstrip("'")) != name and stem:
        shown = name_latex(stem)
        return (_grouped(shown) if "^" in shown else shown) + name[len(stem) :]
    if entry := _ENTRY.fullmatch(name):
        return subscripted(name_latex(entry[1]), entry[2].replace(" ", ""))
    shown = "".join(map(_greek, str(sp.latex(sp.Symbol(name)))))
    is_phrase = " " in name and not {"{", "\\"} & set(name)
    return shown if is_mathematics(shown) and not is_phrase else f"{{{latex_words(name)}}}"


def _greek(character: str) -> str:
    """The command for a Greek letter, which pdfLaTeX cannot read as it is."""
    name = unicodedata.name(character, "") if len(character) == 1 else ""
    if not (found := re.fullmatch(r"(?:GREEK (SMALL|CAPITAL) LETTER (\w+))|MICRO SIGN", name)):
        return character
    letter = (found[2] or "mu").lower().replace("lamda", "lambda")
    letter = letter.title() if found[1] == "CAPITAL" else letter
    command = tex_greek_dictionary.get(letter, "\\" + letter)
    return f"{{{command}}}" if is_mathematics(command) else character


def subscripted(shown: str, indices: str) -> str:
    if (found := _SUBSCRIPT.fullmatch(shown)) and is_mathematics(found[1]):
        joined = f"{found[1]}_{{{found[2] or found[3] or ''},{indices}}}{found[4] or ''}"
    else:
        joined = f"{shown}_{{{indices}}}"
    return joined if is_mathematics(joined) else f"{_grouped(shown)}_{{{indices}}}"


def _grouped(shown: str) -> str:
    return "{{}" + shown + "}"  # TeX drops the braces around a lone accented letter


def is_mathematics(source: str) -> bool:
    """Whether it is a whole formula of letters, plain signs and the commands listed here."""
    tokens = _TOKEN.findall(_FENCED.sub(r"{\2}", source))[::-1]

    def item() -> bool:
        token = tokens.pop() if tokens else "}"
        if token == "{":
            return sequence() and bool(tokens) and tokens.pop() == "}"
        if token[0] != "\\":
            return token.isalnum() or token in "*+-,.'()[]|/=:!"
        return token[1:] in _ARGUMENTS and all(item() for _ in range(_ARGUMENTS[token[1:]]))

    def sequence() -> bool:
        scripts = ""
        while tokens and tokens[-1] != "}":
            scripts = scripts + tokens.pop() if tokens[-1] in "_^" else ""
            if len(set(scripts)) < len(scripts) or not item():
                return False
        return True

    return 0 < len(tokens) < 200 and sequence() and not tokens
