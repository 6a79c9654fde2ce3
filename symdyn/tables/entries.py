"""The labels of series."""

from symdyn.tables.columns.arrays import Labels

__all__ = ["Labels"]
