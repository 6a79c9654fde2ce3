"""Prior distributions: reading them, writing them as text, and their slopes."""

import ast
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from symdyn.core.errors import FitError
from symdyn.core.names import name_of, suggestion
from symdyn.engines.contract import Array
from symdyn.infer.experiment.unknowns import Unknowns

_SHARES = np.array([0.01, 0.16, 0.5, 0.84, 0.99])
_EXAMPLE = "'lognorm(0.5, scale=2)'"


class Prior:
    """The `distribution` has a `logpdf`. `plain` is its text, or else itself if it has none."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.plain = distribution, _text_of(distribution) or distribution
        self.ppf = getattr(distribution, "ppf", getattr(distribution, "icdf", None))
        support = distribution.support() if hasattr(distribution, "support") else (-np.inf, np.inf)
        self.low, self.high = np.array(support, float).reshape(2).tolist()
        if not self.low < self.high or self.logpdf(np.zeros((2, 3))).shape != (2, 3):
            raise ValueError
        self._marks = None if self.ppf is None else np.asarray(self.ppf(_SHARES), float)

    def __str__(self) -> str:
        return self.plain if isinstance(self.plain, str) else type(self.plain).__name__

    def logpdf(self, x: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.distribution.logpdf(x), float)

    def reach(self, x: Array, units: Array) -> Array:
        """A distance over which the density changes markedly."""
        if self._marks is None:
            room = np.minimum(x - self.low, self.high - x)
            return np.where(room > 0, np.minimum(units, room), 1e-2 * units)
        first, below, median, above, last = self._marks
        reach = (above - below) / 2 + np.abs(x - median)
        for edge, mark, is_sheer in zip(
            (self.low, self.high), (first, last), self._has_sheer_edges, strict=True
        ):
            reach = np.minimum(
                reach, np.maximum(np.abs(x - edge), abs(mark - edge) if is_sheer else 0)
            )
        return np.asarray(reach)

    @cached_property
    def _has_sheer_edges(self) -> list[bool]:
        return list(np.isfinite(self.logpdf(np.array([self.low, self.high]))))

    def derivatives(self, x: Array, step: Array) -> tuple[Array, Array]:
        """The slope of the log density and minus its second derivative, by differences."""
        centre = np.clip(x, self.low + 1.01 * step, self.high - 1.01 * step)
        below, here, above = self.logpdf(np.array([centre - step, centre, centre + step]))
        second = 2 * here - below - above
        bend = second * ~(np.abs(second) < 1e-14 * (1 + np.abs(here))) / step / step
        return (above - below) / (2 * step) - bend * (x - centre), bend


def prior_of(name: str, given: Any) -> Prior:
    """From a distribution, or from text such as `lognorm(0.5, scale=2)`, which is never run."""
    try:
        return _read(given) if isinstance(given, str) else Prior(given)
    except FitError as error:
        raise FitError(f"In the prior of '{name}': {error}") from None
    except (AttributeError, TypeError, ValueError, SyntaxError, ArithmeticError, RecursionError):
        shown = _text_of(given) or repr(given)
        raise FitError(
            f"The prior of '{name}' is a scipy.stats distribution of one continuous number, with "
            f"valid arguments, or text such as {_EXAMPLE}; not {shown:.80}."
        ) from None


def read_priors(
    unknowns: Unknowns, priors: Any, of_noise: Collection[str] = ()
) -> dict[int, Prior]:
    """By the unknown's place. The noise model's own parameters are numbered after them."""
    if priors is None:
        return {}
    if not hasattr(priors, "items"):
        raise FitError("Give priors by name, as in priors={'r': scipy.stats.lognorm(1)}.")
    own = {name: len(unknowns) + place for place, name in enumerate(of_noise)}
    of_model = {key: x for key, x in priors.items() if name_of(key) not in own}
    given = [*unknowns.expand(of_model, "priors", unknowns.fixed)]
    given += [(name_of(key), x) for key, x in priors.items() if key not in of_model]
    named, made, found = set(map(name_of, priors)), {}, {}
    for name, distribution in given:
        symbol = unknowns.symbols.get(name)
        if name in unknowns.fixed and name not in named and symbol in unknowns.wrt:
            continue  # one prior for all groups, of which this one is held
        if id(distribution) not in made:
            made[id(distribution)] = prior_of(name, distribution)
        found[own[name] if name in own else unknowns.index(name)] = made[id(distribution)]
    return found


def refuse_noise_priors(unknowns: Unknowns, priors: Any, of_noise: Collection[str]) -> None:
    for name in map(name_of, priors if hasattr(priors, "items") else ()):
        if name in of_noise and name not in unknowns.symbols:
            raise FitError(
                f"'{name}' belongs to the noise model, so it takes a prior only in fit.sample. "
                "For one in the fit, give it a name, as in noise='normal(s)'."
            )


def within_support(unknowns: Unknowns, priors: Mapping[int, Prior]) -> Unknowns:
    """The unknowns, kept to the values that their priors allow."""
    new = copy(unknowns)
    new.bounds, new.domain = dict(unknowns.bounds), unknowns.domain.copy()
    new.low, new.high = unknowns.low.copy(), unknowns.high.copy()
    for index, prior in priors.items():
        name, own = unknowns.names[index], (unknowns.low[index], unknowns.high[index])
        low, high = float(max(own[0], prior.low)), float(min(own[1], prior.high))
        allows = f"The prior of '{name}' allows {prior.low:g} to {prior.high:g}"
        if not low < high:
            raise FitError(
                f"{allows}, but its sign or bounds {own[0]:g} to {own[1]:g}. Change one."
            )
        if not low <= unknowns.start.get(name, low) <= high:
            raise FitError(f"{allows}, but its start is {unknowns.start[name]:g}. Change one.")
        for edge in (low, high):
            if math.isfinite(edge) and prior.logpdf(edge) == math.inf:
                raise FitError(
                    f"The prior of '{name}' is infinite at {edge:g}, so the posterior may have no "
                    "mode. Keep away from there with bounds=, or give this prior to fit.sample."
                )
        if (low, high) != own:
            new.low[index], new.high[index] = new.bounds[name] = low, high
        new.domain[index] = unknowns.domain[index].clip(prior.low, prior.high)
    new.signs = (new.low >= 0).astype(float) - (new.high <= 0)
    return new


def require_text(priors: Mapping[str, Any] | None, purpose: str) -> None:
    for name in (name for name, plain in (priors or {}).items() if not isinstance(plain, str)):
        raise FitError(
            f"The prior of '{name}' cannot be written to {purpose}. Only a scipy.stats "
            "distribution with numbers as its arguments can, as stats.lognorm(0.5, scale=2)."
        )


def _families() -> dict[str, Any]:
    from scipy import stats  # slow to load

    return {name: x for name, x in vars(stats).items() if isinstance(x, stats.rv_continuous)}


@lru_cache(maxsize=256)
def _read(text: str) -> Prior:
    call = ast.parse(text.strip(), mode="eval").body if len(text) < 500 else None
    if not isinstance(call, ast.Call):
        raise ValueError
    name, families = (
        ast.unparse(call.func).removeprefix("scipy.").removeprefix("stats."),
        _families(),
    )
    if name not in families:
        raise FitError(f"scipy.stats has no continuous '{name}'. {suggestion(name, families)}")
    named = {str(x.arg): float(ast.unparse(x.value)) for x in call.keywords}
    return Prior(families[name](*(float(ast.unparse(x)) for x in call.args), **named))


def _text_of(distribution: Any) -> str:
    """Empty, unless it is one of SciPy's own families with plain numbers."""
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        family = distribution.dist
        known = _families()[family.name]
        if type(family) is type(known) and (family.a, family.b) == (known.a, known.b):
            words = [_number(x) for x in distribution.args]
            words += [f"{key}={_number(x)}" for key, x in sorted(distribution.kwds.items())]
            return f"{family.name}({', '.join(words)})"
    return ""


def _number(value: Any) -> str:
    return repr(float(np.asarray(value).item())).removesuffix(".0")
