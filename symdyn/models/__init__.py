"""Published models, each with its citation and the meaning of its symbols."""

from typing import TYPE_CHECKING

from symdyn.models.catalogue import describe, names

if TYPE_CHECKING:
    from symdyn.models.published import PublishedModel

__all__ = ["describe", "get", "names"]


def get(name: str) -> "PublishedModel":
    """A Model from the library. It also has `.citation` and `.meanings`."""
    from symdyn.models.published import published  # listing the library needs no SymPy

    return published(describe(name).name)
