"""The noise models, by name."""

from typing import Any

from symdyn.core.errors import FitError
from symdyn.core.names import suggestion
from symdyn.infer.likelihood.noise.ar1 import Autoregressive
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.likelihood.noise.lognormal import Lognormal
from symdyn.infer.likelihood.noise.negbin import NegativeBinomial
from symdyn.infer.likelihood.noise.normal import Normal
from symdyn.infer.likelihood.noise.poisson import Poisson
from symdyn.infer.likelihood.noise.student import Student

NOISES: dict[str, type[Noise]] = {
    kind.name: kind
    for kind in (Normal, Lognormal, Poisson, NegativeBinomial, Student, Autoregressive)
}


def noise_named(name: Any) -> type[Noise]:
    if not isinstance(name, str) or name.lower() not in NOISES:
        raise FitError(f"There is no noise model {name!r}. {suggestion(str(name), NOISES)}")
    return NOISES[name.lower()]
