"""What a cell may mean, in the ways that people write numbers, dates and times."""

from symdyn.tables.wording import listed, option, quoted

__all__ = ["listed", "option", "quoted"]
