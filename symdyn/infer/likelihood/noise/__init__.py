"""The noise models, by name."""

from collections.abc import Iterable, Iterator
from typing import Any

from symdyn.core.errors import FitError
from symdyn.core.names import suggestion
from symdyn.infer.likelihood.noise import ar1, lognormal, negbin, poisson, student  # noqa: F401
from symdyn.infer.likelihood.noise.contract import Noise


def noise_named(name: Any, others: Iterable[str] = ()) -> type[Noise]:
    """`others` are names that may have been meant too."""
    known = {kind.name: kind for kind in _kinds(Noise) if "name" in vars(kind)}
    if not isinstance(name, str) or name.lower() not in known:
        hint = suggestion(str(name), [*known, *others])
        raise FitError(f"There is no noise model {name!r}. {hint}")
    return known[name.lower()]


def _kinds(base: Any) -> Iterator[type[Noise]]:
    for kind in base.__subclasses__():
        yield kind
        yield from _kinds(kind)
