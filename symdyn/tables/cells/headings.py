"""What a column's name says about time."""

import re

from symdyn.tables.cells.durations import unit_of

_TIME_WORD = re.compile(
    r"(elapsed[ _]?)?(t|h|hr|yr|time|date|datetime|timestamp|year|month|week|day|hour|minute|min"
    r"|second|sec|generation|step|age|jahr|monat|zeit|uhrzeit|datum|tag|année|annee|mois|temps"
    r"|jour|año|mes|fecha|tiempo)"
    r"s?([ _]?[(\[].*|[ _](s|sec|min|h|hr|d|y|yr|(second|minute|hour|day|week|month|year)s?))?"
)


def names_time(name: str) -> bool:
    return bool(_TIME_WORD.fullmatch(name.strip().casefold()))


def names_date(name: str) -> bool:
    return bool(re.search(r"(?i:\b|_)(?i:date|fecha)|[a-z]Date|(?i:datum)", name))


def names_year(name: str) -> bool:
    return bool(re.fullmatch("(?i)year|yr|jahr|ann[ée]e|año", name.strip()))


def stated_unit(name: str) -> str | None:
    """The unit of `Time [s]`, `time_min` or `hours`."""
    words = re.findall(r"[^\W\d_]+", name)
    return unit_of(words[-1]) if words else None
