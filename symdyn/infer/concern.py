"""The kinds of warning about a fit: which are serious, and which explain others."""

from collections.abc import Sequence
from typing import NamedTuple


class Kind(NamedTuple):
    """A serious warning means that the numbers may be wrong. `explains` holds codes."""

    is_serious: bool = False
    explains: tuple[str, ...] = ()


_OF_RESIDUALS = ("correlated", "growing-spread", "misjudged-spread")
_OF_SEARCH = ("ridge", "unconverged", "edge", "loose", "one-start", "rival", "twin", "corner")
_OF_MISFIT = (*_OF_RESIDUALS, *_OF_SEARCH, "unidentifiable", "bound", "negative", "running-totals")

# Causes come before their symptoms, and a fit lists its warnings in this order.
KINDS = {
    "calendar-event": Kind(True, ("calendar-year", "phase", "sign", *_OF_MISFIT)),
    "calendar-year": Kind(True, ("phase", "sign", *_OF_MISFIT)),
    "phase": Kind(True, ("sign", *_OF_MISFIT)),
    "sign": Kind(True, ("lost-start", *_OF_MISFIT)),
    "lost-start": Kind(False, (*_OF_SEARCH, *_OF_RESIDUALS, "unchecked")),
    "early-start": Kind(),
    "pooled": Kind(True, (*_OF_RESIDUALS, "loose")),
    "running-totals": Kind(True, _OF_RESIDUALS),
    "unidentifiable": Kind(True),
    "ridge": Kind(True),
    "unconverged": Kind(True),
    "edge": Kind(True),
    "unchecked": Kind(True),
    "engines-disagree": Kind(True),
    "twin": Kind(),
    "few-points": Kind(),
    "bound": Kind(),
    "loose": Kind(),
    "one-start": Kind(),
    "rival": Kind(),
    "negative": Kind(),
    "corner": Kind(),
    "correlated": Kind(),
    "growing-spread": Kind(),
    "misjudged-spread": Kind(),
    "collapsed-scale": Kind(),
    "idle-event": Kind(),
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
