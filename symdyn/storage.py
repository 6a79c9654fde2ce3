"""load: a saved fit as a Fit again."""

import os

from symdyn.fit import Fit
from symdyn.formats.fit_reader import read_fit
from symdyn.model import Model


def load(path: str | os.PathLike[str]) -> Fit:
    """A fit that `fit.save` wrote, ready to predict and profile without a new search."""
    equations, name, system, estimate = read_fit(path)
    return Fit(Model._of(equations, name, system), estimate)
