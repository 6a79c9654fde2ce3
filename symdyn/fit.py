"""Fit: a model fitted to data, and every question that can be put to it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from symdyn.core.errors import FitError, warn
from symdyn.core.names import ByName
from symdyn.draws import Bootstrap, Posterior
from symdyn.infer.comparison import f_test as nested
from symdyn.infer.fitting import estimate, whole_number
from symdyn.infer.search.finish import lmfit_result
from symdyn.infer.search.optima import Optimum
from symdyn.infer.uncertainty.bootstrap import bootstrap
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import Derived, interval
from symdyn.infer.uncertainty.reported import (
    fitted_entries,
    for_each_entry,
    parameters_in,
    values_and_errors,
)
from symdyn.infer.uncertainty.targets import target_for
from symdyn.report.text import fit_text
from symdyn.tables.observations.gather import observations

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd
    from matplotlib.figure import Figure

    from symdyn.infer.uncertainty.landmarks import Peak
    from symdyn.model import Model


def fit_model(
    model: Model,
    data: Any,
    time: Any = None,
    observe: Any = None,
    sigma: Any = None,
    t0: Any = None,
    by: Any = None,
    given: Any = None,
    **options: Any,
) -> Fit:
    model._system.require_concrete()
    tidy = observations(model._system, data, time, observe, sigma, t0, by, given=given)
    result, serious = estimate(model._system, tidy, **options)
    for message in serious:
        warn(message)
    return Fit(model, result)


class Fit:
    """The result of `model.fit`. Whatever it takes or gives is in the data's own time.

    Its figures may have several panels, so each returns the Figure, and `ax` is one Axes or one
    for each panel. Matplotlib is loaded only when one is drawn.
    """

    def __init__(self, model: Model, estimate: Estimate) -> None:
        self.model, self._estimate = model, estimate

    @cached_property
    def _reported(self) -> tuple[ByName[float], ByName[float]]:
        return values_and_errors(self._estimate)

    @property
    def values(self) -> ByName[float]:
        """The fitted and tied parameters. One that differs by group is named "K[St. Paul]"."""
        return self._reported[0]

    @property
    def stderr(self) -> ByName[float]:
        """Standard errors; infinite for a parameter that the data do not determine."""
        return self._reported[1]

    def params(self, group: Any = None) -> ByName[float]:
        """Every parameter's value, held ones included, ready for any `params=`."""
        return parameters_in(self._estimate, self.values, group, self.model._system.parameter_names)

    @property
    def covariance(self) -> pd.DataFrame:
        from symdyn.tables.output.named_frame import NamedFrame

        fit, names = self._estimate, list(self._estimate.values)
        return NamedFrame(fit.inflated(fit.inflated(fit.curvature.covariance())), names, names)

    @property
    def correlation(self) -> pd.DataFrame:
        from symdyn.tables.output.named_frame import NamedFrame

        names = list(self._estimate.values)
        return NamedFrame(self._estimate.curvature.correlation(), names, names)

    @property
    def noise(self) -> ByName[float]:
        """The noise model's own estimates: sigma, rho, dispersion."""
        labels, values = self._estimate.noise.labels, self._estimate.unbiased_nuisance
        return ByName(zip(labels, values.tolist(), strict=True))

    @property
    def rss(self) -> float:
        """The plain sum of squared differences from the data, under any noise model."""
        return self._estimate.rss

    @property
    def loglik(self) -> float:
        """The full log-likelihood, constants included."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        return self._estimate.aic

    @property
    def aicc(self) -> float:
        return self._estimate.aicc

    @property
    def bic(self) -> float:
        return self._estimate.bic

    @property
    def n(self) -> int:
        """The number of observed values."""
        return self._estimate.n

    @property
    def optima(self) -> list[Optimum]:
        """The distinct optima, best first, each with `.values`, `.rss`, `.loglik`, `.starts`."""
        return list(self._estimate.optima)

    @property
    def warnings(self) -> list[str]:
        return list(self._estimate.warnings)

    @property
    def engine(self) -> str:
        return self._estimate.experiment.engine

    @property
    def lmfit(self) -> Any:
        """lmfit's MinimizerResult for the last steps to the optimum."""
        fit = self._estimate
        fit.lmfit = fit.lmfit or lmfit_result(fit.objective, fit.theta, fit.errors)
        return fit.lmfit

    def interval(
        self, parameter: Any, level: float = 0.95, method: str = "profile"
    ) -> tuple[float, float]:
        """`(low, high)`, by the profile likelihood or "wald". An open side is 0 or infinite.

        For an array they are arrays, in which a held entry has its own value.
        """
        fit = self._estimate

        def limits(key: Any) -> tuple[float, float]:
            return interval(fit, target_for(fit.experiment, key), level, method)

        if (array := for_each_entry(fit, parameter, limits)) is not None:
            return array[..., 0], array[..., 1]
        fit.unknowns.refuse_fixed(parameter)
        return limits(parameter)

    def derive(self, expression: Any, at: Any = None, group: Any = None) -> Derived:
        """An expression of the parameters; with `at`, a time, of the states too."""
        return Derived(self._estimate, target_for(self._estimate.experiment, expression, at, group))

    def peak(self, state: Any, group: Any = None) -> Peak:
        """The `.time` and `.size` of the peak."""
        from symdyn.infer.uncertainty.landmarks import peak

        return peak(self._estimate, state, group)

    def time_to(self, state: Any, level: Any, group: Any = None) -> Derived:
        """When a quantity first reaches `level`, a number or an expression of the parameters."""
        from symdyn.infer.uncertainty.landmarks import time_to

        return time_to(self._estimate, state, level, group)

    def extinction_time(self, state: Any, group: Any = None) -> Derived:
        """When a quantity reaches 0."""
        return self.time_to(state, 0, group)

    def predict(
        self, times: Any = None, level: float = 0.95, group: Any = None, *, given: Any = None
    ) -> pd.DataFrame:
        """Each observed `N`, with bands for it (`N_low`) and for a new count (`N_obs_low`).

        `given` has other values for what the data gave: another dose, or the catches to come.
        """
        from symdyn.infer.uncertainty.prediction import predict

        return predict(self._estimate, times, level, group, given)

    def bootstrap(
        self, n: int = 1000, seed: int = 0, method: str = "parametric", executor: Any = None
    ) -> Bootstrap:
        """Refits to `n` data sets drawn from the noise model, or by "residuals"."""
        count, seed = whole_number(n, "n", 1), whole_number(seed, "seed", 0)
        return Bootstrap(bootstrap(self._estimate, count, seed, method, executor), count, method)

    def sample(self, draws: int = 2000, priors: Any = None, seed: int = 0) -> Posterior:
        """Posterior draws. `priors` add to the fit's own, or replace them; others are flat."""
        from symdyn.infer.uncertainty.posterior import sample

        count, seed = whole_number(draws, "draws", 1), whole_number(seed, "seed", 0)
        return Posterior(*sample(self._estimate, count, priors, seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, which `symdyn.load` reads."""
        from symdyn.formats.fit_writer import save

        save(self._estimate, self.model._declaration, self.model.name, path)

    def plot(
        self,
        ax: Any = None,
        *,
        log: bool | str = False,
        level: float | None = 0.95,
        times: Any = None,
        group: Any = None,
    ) -> Figure:
        """The data and the fitted curves, with bands unless `level` is None.

        `log` is True for the values, "x" or "xy". The curves reach out to any `times` given.
        `group` picks one group, or a list of them.
        """
        from symdyn.report.figures.fit import plot_fit

        return plot_fit(self._estimate, ax, log, level, times, group)

    def plot_residuals(self, ax: Any = None) -> Figure:
        """Residuals against time, fitted value and normal quantile; on one Axes, against time."""
        from symdyn.report.figures.checks import plot_residuals

        return plot_residuals(self._estimate, ax)

    def plot_profiles(
        self, parameters: Any = None, level: float = 0.95, *, ax: Any = None
    ) -> Figure:
        """The profile likelihood of some parameters or expressions; by default the first 12."""
        from symdyn.report.figures.checks import plot_profiles

        chosen = None if parameters is None else fitted_entries(self._estimate, parameters)
        return plot_profiles(self._estimate, chosen, level, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        derive: Iterable[Any] = (),
        level: float = 0.95,
        log: bool | str = False,
    ) -> Path:
        """Write one HTML file that works offline. `derive` lists expressions to estimate too."""
        from symdyn.report.html.fit import write_report

        return write_report(self, path, title, derive, level, log)

    def _repr_html_(self) -> str:
        from symdyn.report.html.fit import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        return fit_text(self._estimate, self.model.name)


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Fits of the same data, ranked by AICc. The keys of a mapping name them."""
    from symdyn.comparison import comparison

    if isinstance(fits, Fit):
        raise FitError("Give the fits in a list, as in compare([first, second]).")
    listed: list[Fit] = list(fits.values() if isinstance(fits, Mapping) else fits)
    _require_fits(listed)
    labels = map(str, fits) if isinstance(fits, Mapping) else model_labels(x.model for x in listed)
    return comparison(dict(zip(labels, listed, strict=True)))


def f_test(
    smaller: Fit, larger: Fit, bootstrap: int = 0, seed: int = 0, executor: Any = None
) -> nested.FTest:
    """Whether the larger of two nested models is needed. `bootstrap=n` simulates the p-value."""
    _require_fits([smaller, larger])
    count, seed = whole_number(bootstrap or 0, "bootstrap", 0), whole_number(seed, "seed", 0)
    return nested.f_test(smaller._estimate, larger._estimate, count, seed, executor)


def _require_fits(fits: list[Any]) -> None:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise FitError("Give the results of model.fit to compare.")


def model_labels(models: Iterable[Model]) -> list[str]:
    """The names of the models, numbered where some are alike."""
    names = [model.name or "model" for model in models]
    return [
        f"{name} {place}" if names.count(name) > 1 else name for place, name in enumerate(names, 1)
    ]
