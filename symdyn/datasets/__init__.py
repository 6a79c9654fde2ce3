"""Published counts, each with its credit and caveats."""

import tomllib
from importlib import resources
from typing import TYPE_CHECKING

from symdyn.core.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "names"]


def _credits() -> dict[str, dict[str, str]]:
    return tomllib.loads((resources.files(__name__) / "credits.toml").read_text(encoding="utf-8"))


def names() -> list[str]:
    """The names that `load` takes."""
    return sorted(_credits())


def load(name: str) -> "pd.DataFrame":
    """A data set. Its `attrs` hold its "title", "credit" and "caveats"."""
    import pandas as pd

    from symdyn.core.names import suggestion  # listing the names needs neither

    known = _credits()
    if name not in known:
        raise DataError(f"There is no data set '{name}'. {suggestion(str(name), known)}")
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs.update(known[name])
    return frame
