"""The noise models, by name."""

from collections.abc import Iterable
from typing import Any

from symdyn.core.errors import FitError
from symdyn.core.names import suggestion
from symdyn.infer.likelihood.noise import ar1, lognormal, negbin, poisson, student  # noqa: F401
from symdyn.infer.likelihood.noise.contract import NAMED, Noise


def noise_named(name: Any, others: Iterable[str] = ()) -> type[Noise]:
    """`others` are names that may have been meant too."""
    if not isinstance(name, str) or name.lower() not in NAMED:
        hint = suggestion(str(name), [*NAMED, *others])
        raise FitError(f"There is no noise model {name!r}. {hint}")
    return NAMED[name.lower()]
