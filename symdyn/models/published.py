"""A Model that knows its entry in the library."""

from functools import cache

from symdyn.core.declaring.parser import parse
from symdyn.core.names import ByName, split_entry
from symdyn.model import Model
from symdyn.models.catalogue import describe


class PublishedModel(Model):
    """Equal to any Model with the same equations."""

    __slots__ = ()

    @property
    def citation(self) -> str:
        return describe(str(self.name)).citation

    @property
    def meanings(self) -> ByName[str]:
        """What each state and parameter stands for. An entry has the meaning of its array."""
        meanings, symbols = describe(str(self.name)).meanings, self._system.symbols
        entries = {x: meanings[split_entry(x)[0]] for x in symbols if split_entry(x)[1]}
        return ByName(meanings | entries, symbols)


@cache
def published(name: str) -> PublishedModel:
    return PublishedModel._from(parse(describe(name).text), name)
