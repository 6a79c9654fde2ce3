"""DataFrames whose labels are strings, and which also answer to the symbols of those names."""

from typing import Any

import pandas as pd
import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symdyn.core.names import entries_of, name_of, spelled

_NAMED = (sp.Symbol, UndefinedFunction, AppliedUndef, sp.Derivative, MatrixElement, sp.Indexed)


def _by_name(key: Any) -> Any:
    if isinstance(key, _NAMED):
        return name_of(key)
    if type(key) in (list, tuple):
        return type(key)(map(_by_name, key))
    if isinstance(key, slice):
        return slice(_by_name(key.start), _by_name(key.stop), key.step)
    return key


class _Indexer:
    """Stands for `.loc` or `.at`. pandas uses their other attributes, so those are passed on."""

    def __init__(self, indexer: Any) -> None:
        self._indexer = indexer

    def __getitem__(self, key: Any) -> Any:
        return self._indexer[_by_name(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[_by_name(key)] = value

    def __call__(self, axis: Any = None) -> "_Indexer":
        return _Indexer(self._indexer(axis))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)


class _Named:
    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_by_name(key))  # type: ignore[misc]

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_by_name(key), value)  # type: ignore[misc]

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(_by_name(key)))  # type: ignore[misc]

    @property
    def loc(self) -> Any:
        return _Indexer(super().loc)  # type: ignore[misc]

    @property
    def at(self) -> Any:
        return _Indexer(super().at)  # type: ignore[misc]


class NamedSeries(_Named, pd.Series):
    @property
    def _constructor(self) -> Any:
        return NamedSeries

    @property
    def _constructor_expanddim(self) -> Any:
        return NamedFrame


class NamedFrame(_Named, pd.DataFrame):
    def __getitem__(self, key: Any) -> Any:
        """An array stands for the columns of its entries."""
        if isinstance(key, str | sp.MatrixSymbol | sp.IndexedBase) and name_of(key) not in self:
            names = [name for name in self.columns if isinstance(name, str)]
            array = entries_of(key, names)
            key = list(array[0].values()) if array else spelled(key, names)
        return super().__getitem__(key)

    @property
    def _constructor(self) -> Any:
        return NamedFrame

    @property
    def _constructor_sliced(self) -> Any:
        return NamedSeries
