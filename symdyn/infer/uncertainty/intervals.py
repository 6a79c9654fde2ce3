"""A quantity with its standard error and its intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from symdyn.core.errors import FitError, warn
from symdyn.core.printing import Line, Mathematics, named, with_symbols
from symdyn.infer.concern import Concern
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.likelihood.noise.contract import critical_value
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.profile import ProfilePoint, Profiler
from symdyn.infer.uncertainty.targets import Target


def in_data_terms(experiment: Experiment, target: Target, value: float) -> Any:
    if not target.is_time:
        return float(value)
    clock = experiment.data.clock
    value = float(target.shown(np.array(value))) if target.shown else value
    return float(value + clock.t0) if clock.unit is None else clock.to_data(value)[()]


def value_and_error(fit: Estimate, target: Target) -> tuple[float, float]:
    if target.index is not None:
        return float(fit.theta[target.index]), float(fit.errors[target.index])
    with np.errstate(all="ignore"):
        values, gradients = target.measure(fit.theta[None])
        value, gradient = float(values[0]), gradients[0]
        if math.isnan(value):
            raise FitError(
                f"{target.label} is not a real number at the fitted values, {fit.values}."
            )
        error = float(fit.inflated(fit.curvature.errors(gradient)))
        size = max(abs(value), np.abs(gradient * fit.curvature.units).sum())
    return value, error if math.isfinite(value) and error <= 1e3 * size else math.inf


def interval(fit: Estimate, target: Target, level: float, method: str) -> tuple[Any, Any]:
    if method not in ("profile", "wald"):
        raise FitError(
            f"method is 'profile' or 'wald', not {method!r}. For others, see fit.bootstrap and "
            "fit.sample."
        )
    level = checked_level(level)
    value, error = value_and_error(fit, target)
    if math.isinf(value):
        raise FitError(
            f"{target.label} is infinite at the fitted values, so it has no {method} interval. "
            "Use fit.bootstrap or fit.sample."
        )
    if target.is_held:
        low = high = value
    elif fit.df <= 0 or (math.isinf(error) and (method == "wald" or fit.is_exact)):
        low, high = target.domain
    elif method == "wald" or (fit.is_exact and _estimates_scale(fit)):
        reach = critical_value(level, fit.df) * error
        low, high = max(value - reach, target.domain[0]), min(value + reach, target.domain[1])
    else:
        low, high = _profile_interval(fit, target, level)
    return in_data_terms(fit.experiment, target, low), in_data_terms(fit.experiment, target, high)


def _estimates_scale(fit: Estimate) -> bool:
    return bool(fit.noise.scales or fit.noise.named_scales)


def _profile_interval(fit: Estimate, target: Target, level: float) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        low, high, points = Profiler(fit, target, level).run()
    for side, limit in (("below", low), ("above", high)):
        if limit.why_open:
            warn(
                f"The {100 * level:g}% interval of {target.label} is open {side}: {limit.why_open}."
            )
    _report_better(fit, min(points, key=lambda point: point.rise))
    return low.value, high.value


def _report_better(fit: Estimate, best: ProfilePoint) -> None:
    if best.rise < -2e-3:
        pairs = zip(fit.unknowns.names, best.theta, strict=True)
        values = ", ".join(f"'{name}': {value:.6g}" for name, value in pairs)
        message = Concern(
            "better-optimum",
            f"The profile found a better optimum, with a log-likelihood higher by "
            f"{-best.rise / 2:.3g}. Refit with start={{{values}}}.",
        )
        fit.warnings = [*(x for x in fit.warnings if x.code != message.code), message]
        warn(message)


class ProfileCurve(NamedTuple):
    values: list[float]
    rises: list[float]  # in deviance
    cutoff: float


def profile_curve(
    fit: Estimate, target: Target, level: float = 0.95, count: int = 31
) -> ProfileCurve:
    """The profile across its interval, for drawing. Without spare data it is the estimate alone."""
    cutoff = fit.cutoff(checked_level(level))
    if fit.df <= 0 or (fit.is_exact and _estimates_scale(fit)):
        return ProfileCurve([value_and_error(fit, target)[0]], [0.0], cutoff)
    with np.errstate(all="ignore"):
        profiler = Profiler(fit, target, level)
        points = [x for x in profiler.curve(profiler.run(), count) if math.isfinite(x.rise)]
    return ProfileCurve([point.value for point in points], [point.rise for point in points], cutoff)


class Derived(Mathematics):
    """A function of the fitted parameters. A time is as the data give it."""

    def __init__(self, fit: Estimate, target: Target) -> None:
        self._fit, self._target = fit, target
        self._value, self.stderr = value_and_error(fit, target)
        self.value = in_data_terms(fit.experiment, target, self._value)

    def interval(self, level: float = 0.95, method: str = "profile") -> tuple[Any, Any]:
        """`(low, high)`, by the profile likelihood or by "wald"."""
        return interval(self._fit, self._target, level, method)

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        return f"{self._target.label} = {self._reading()}"

    def _lines(self) -> list[Line]:
        target, symbols = self._target, self._fit.system.symbols
        if target.formula is not None and not target.is_time:
            label: Line = (target.formula,)
        else:
            label = (with_symbols if target.index is None else named)(target.label, symbols)
        return [(*label, " = ", self._reading())]

    def _reading(self) -> str:
        clock = self._fit.data.clock
        if self._target.is_time and clock.unit and math.isfinite(self._value):
            return f"{clock.text(self._value)} ± {self.stderr:.2g} {clock.unit}"
        return with_error(self.value if isinstance(self.value, float) else self._value, self.stderr)


def with_error(value: float, error: float) -> str:
    """The error to two digits and the value to match, with at least four."""
    if not math.isfinite(error):
        return f"{value:.4g}" + (", not determined" if math.isfinite(value) else "")
    if not error:
        return f"{value:.10g} ± 0"
    digits = 4
    if value:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{_rounded(value, min(max(digits, 4), 10))} ± {_rounded(error, 2)}"


def _rounded(value: float, digits: int) -> str:
    if 1 <= abs(value) < 1e6 and math.log10(abs(value)) + 1 >= digits:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"
