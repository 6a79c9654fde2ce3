"""The kinds of warning about a fit: which are serious, and which explain others."""

from collections.abc import Sequence
from typing import NamedTuple


class Meaning(NamedTuple):
    """A serious warning means that the numbers may be wrong. `explains` holds codes.

    An unfinished fit may be short of its best, and so be ranked too low.
    """

    is_serious: bool = False
    explains: tuple[str, ...] = ()
    is_unfinished: bool = False


_OF_RESIDUALS = ("correlated", "growing-spread", "misjudged-spread")
_OF_RIDGES = ("far-from-zero", "ridge", "stepwise", "unbounded", "no-effect")
_OF_SEARCH = (*_OF_RIDGES, "unconverged", "edge", "loose", "one-start", "rival", "twin", "corner")
_OF_MISFIT = (*_OF_RESIDUALS, *_OF_SEARCH, "unidentifiable", "bound", "negative", "running-totals")

# Causes come before their symptoms, and a fit lists its warnings in this order.
KINDS = {
    "cut-short": Meaning(
        True, ("sign", "unconverged", "one-start", "corner", *_OF_RESIDUALS), True
    ),
    "calendar-event": Meaning(True, ("calendar-year", "phase", "sign", *_OF_MISFIT)),
    "calendar-year": Meaning(True, ("phase", "sign", *_OF_MISFIT)),
    "phase": Meaning(True, ("sign", *_OF_MISFIT)),
    "driver-start": Meaning(True, ("sign", *_OF_MISFIT)),
    "after-reset": Meaning(True, _OF_MISFIT),
    "ungiven": Meaning(True, ("pooled", *_OF_RESIDUALS)),
    "sign": Meaning(True, ("lost-start", *_OF_MISFIT), True),
    "lost-start": Meaning(False, (*_OF_SEARCH, *_OF_RESIDUALS, "unchecked"), True),
    "early-start": Meaning(is_unfinished=True),
    "prior-conflict": Meaning(True, _OF_RESIDUALS),
    "pooled": Meaning(True, (*_OF_RESIDUALS, "loose")),
    "running-totals": Meaning(True, _OF_RESIDUALS),
    "far-from-zero": Meaning(True, is_unfinished=True),
    "unidentifiable": Meaning(True),
    "ridge": Meaning(True),
    "stepwise": Meaning(True),
    "unbounded": Meaning(True),
    "no-effect": Meaning(True),
    "unconverged": Meaning(True, is_unfinished=True),
    "edge": Meaning(True, is_unfinished=True),
    "unchecked": Meaning(True),
    "engines-disagree": Meaning(True),
    "twin": Meaning(),
    "few-points": Meaning(),
    "bound": Meaning(),
    "loose": Meaning(),
    "one-start": Meaning(is_unfinished=True),
    "rival": Meaning(),
    "negative": Meaning(),
    "corner": Meaning(),
    "correlated": Meaning(),
    "growing-spread": Meaning(),
    "misjudged-spread": Meaning(),
    "collapsed-scale": Meaning(),
    "idle-event": Meaning(),
    "better-optimum": Meaning(True, is_unfinished=True),
    "unknown": Meaning(),
}


class Concern(str):
    """A warning's words, with the `code` of its kind."""

    code: str

    def __new__(cls, code: str, words: str) -> "Concern":
        concern = super().__new__(cls, words)
        concern.code = code
        return concern

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Concern, (self.code, str(self))


def is_explained(code: str, found: Sequence[Concern]) -> bool:
    return any(code in KINDS[concern.code].explains for concern in found)


def triage(found: Sequence[Concern]) -> tuple[list[Concern], list[Concern]]:
    """The warnings that no other explains, and the serious among them.

    A cause is as serious as the worst symptom that it holds back.
    """
    shown = [concern for concern in found if not is_explained(concern.code, found)]
    shown.sort(key=lambda concern: list(KINDS).index(concern.code))
    grave = {concern.code for concern in found if KINDS[concern.code].is_serious}
    return shown, [x for x in shown if not grave.isdisjoint((x.code, *KINDS[x.code].explains))]
