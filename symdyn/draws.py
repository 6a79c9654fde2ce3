"""Draws of the parameters, from the bootstrap or from the posterior."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from symdyn.core.errors import FitError, warn
from symdyn.core.names import ByName, name_of
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty import bootstrap
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.intervals import Derived, in_data_terms
from symdyn.infer.uncertainty.targets import Target, target_for
from symdyn.report.fit_text import aligned, number, warning_lines

if TYPE_CHECKING:
    import pandas as pd

_GREATEST_R_HAT, _LEAST_EFFECTIVE = 1.05, 100


class Draws:
    def __init__(self, fit: Estimate, names: tuple[str, ...], values: Array) -> None:
        self._fit, self._names, self._values = fit, names, values
        self.warnings: list[str] = []

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, key: Any) -> Array:
        """The draws of a parameter, an expression of them, or a result of `fit.derive`."""
        values = self._in_model_terms(key)
        is_time = isinstance(key, Derived) and key._target.is_time
        return self._fit.problem.data.clock.to_data(values) if is_time else values

    def _in_model_terms(self, key: Any) -> Array:
        if not isinstance(key, Derived) and name_of(key) in self._names:
            return self._values[:, self._names.index(name_of(key))].copy()
        with np.errstate(all="ignore"):
            theta = np.ascontiguousarray(self._values[:, : len(self._fit.theta)])
            target = self._target(key)
            values = target.values_at(theta)
        return target.shown(values) if target.shown else values

    def _target(self, key: Any) -> Target:
        return key._target if isinstance(key, Derived) else target_for(self._fit.problem, key)

    def interval(self, key: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The central interval of the draws of anything that `draws[...]` takes."""
        level, values = checked_level(level), self._in_model_terms(key)
        known = np.sort(values[~np.isnan(values)])
        if not len(known):
            raise FitError("That is undefined in every draw.")
        if len(known) < len(values):
            warn(f"That is undefined in {len(values) - len(known)} of {len(values)} draws.")
        how = "linear" if np.isfinite(known).all() else "nearest"
        low, high = np.quantile(known, [(1 - level) / 2, (1 + level) / 2], method=how).tolist()  # type: ignore[call-overload]
        if not isinstance(key, Derived):
            return low, high
        low, high = (in_data_terms(self._fit.problem, key._target, x) for x in (low, high))
        return low, high

    def to_frame(self) -> pd.DataFrame:
        """A row for each draw."""
        from symdyn.tables.named_frame import NamedFrame

        return NamedFrame(self._values, columns=list(self._names), copy=True)

    def plot(self, ax: Any = None) -> Any:
        """The draws of each pair of parameters."""
        from symdyn.report.fit_figures import plot_pairs

        return plot_pairs(self.to_frame(), ax)

    def _note(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    def _text(self, title: str, extra: dict[str, list[str]]) -> str:
        quantiles = np.quantile(self._values, [0.5, 0.025, 0.975], axis=0)
        columns = [self._names, *([number(x) for x in row] for row in quantiles), *extra.values()]
        rows = [["", "median", "2.5%", "97.5%", *extra], *map(list, zip(*columns, strict=True))]
        return "\n".join([title, "", *aligned(rows), *warning_lines(self.warnings)])


class Bootstrap(Draws):
    """`failed` counts the refits that did not converge, which are left out."""

    def __init__(self, fit: Estimate, count: int, seed: int, method: str, executor: Any) -> None:
        values = bootstrap.refits(fit, count, seed, method, executor)
        if not len(values):
            raise FitError(f"All {count} bootstrap refits failed. Use fit.interval instead.")
        super().__init__(fit, fit.problem.unknowns.names, values)
        self.failed, self._method = count - len(values), method
        if self.failed > 0.01 * count:
            self._note(
                f"{self.failed} of {count} bootstrap refits failed and are left out, which may "
                "narrow the intervals. Compare them with fit.interval."
            )
        lost = [name for name, error in fit.stderr.items() if math.isinf(error)]
        if lost:
            self._note(
                f"The data do not determine {', '.join(lost)}, so those draws partly show where "
                "the refits began. Use fit.interval for them, or hold some with fixed=."
            )

    def __repr__(self) -> str:
        return self._text(
            f"Bootstrap ({self._method}): {len(self)} refits, {self.failed} failed", {}
        )


def _swayed_by_flat_priors(fit: Estimate, priors: Any) -> list[str]:
    """A flat prior moves a logarithm by its variance: by more than its error, once that is 1."""
    problem, given = fit.problem, {name_of(key) for key in priors or ()}
    is_wide = problem.on_log_scale(fit.theta) & (np.abs(fit.theta) < fit.errors)
    is_wide &= np.isfinite(fit.errors) & problem.starts.is_remote
    names = (problem.unknowns.names[index] for index in np.flatnonzero(is_wide))
    return [name for name in names if given.isdisjoint([name, name.partition("[")[0]])]


class Posterior(Draws):
    """`rhat` and `ess`, the effective sample size, are by name."""

    def __init__(self, fit: Estimate, count: int, priors: Any, seed: int) -> None:
        from symdyn.infer.uncertainty.posterior import sample

        names, values, r_hat, effective = sample(fit, count, priors, seed)
        super().__init__(fit, names, values)
        self.rhat = ByName(zip(names, r_hat.tolist(), strict=True))
        self.ess = ByName(zip(names, effective.tolist(), strict=True))
        is_sound = (r_hat <= _GREATEST_R_HAT) & (effective >= _LEAST_EFFECTIVE)
        # An improper posterior spreads until it fills the floating-point numbers, and then mixes.
        small, large = np.quantile(np.abs(values), [0.1, 0.9], axis=0, method="nearest")
        drifts = large / 1e20 >= small
        if swayed := _swayed_by_flat_priors(fit, priors):
            x = fit.problem.system.time
            self._note(
                f"So far from {x} = 0, {', '.join(swayed)} is uncertain by large factors, and its "
                f"flat prior drags every estimate. Count {x} from near the data, or give it a "
                "prior such as scipy.stats.loguniform."
            )
        elif drifts.any():
            self._note(
                f"The chains have not converged for {', '.join(np.array(names)[drifts])}: they "
                "drift without limit, because the data leave those open. Give them priors."
            )
        elif not is_sound.all():
            self._note(
                f"The chains have not converged for {', '.join(np.array(names)[~is_sound])}: R-hat "
                f"is up to {r_hat.max():.3f} and the effective sample size down to "
                f"{effective.min():.0f}. Ask for more draws, and give priors to what the data "
                "leave open."
            )

    def __repr__(self) -> str:
        extra = {
            "R-hat": [f"{x:.3f}" for x in self.rhat.values()],
            "ESS": [f"{x:.0f}" for x in self.ess.values()],
        }
        return self._text(f"Posterior: {len(self)} draws", extra)
