"""Signs in the residuals that the noise model is wrong."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from symdyn.engines.contract import Array
from symdyn.infer.checks.linear_fits import span_of
from symdyn.infer.concern import Concern
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.data import Indices

_SIGNIFICANCE = 0.01


def has_scatter(fit: Estimate) -> bool:
    """Whether the residuals are more than rounding."""
    return not fit.is_exact and fit.n > fit.rank


def mean_information(fit: Estimate) -> Array:
    """A square root of the information in the fitted values, with one row for each."""
    root = fit.noise.whiten(fit.mean[None], fit.nuisance[None], fit.gradient[None])[0]
    return fit.experiment.blocks.dense(root)


def autocorrelation(fit: Estimate) -> tuple[float, int]:
    """Of each residual with the next in its series, and the number of such pairs.

    Replicates are averaged, because their order among themselves is arbitrary.
    """
    data = fit.data
    new_series = np.append(True, (np.diff(data.group) != 0) | (np.diff(data.quantity) != 0))
    firsts = np.flatnonzero(new_series | np.append(True, np.diff(data.time) != 0))
    counts = np.diff(np.append(firsts, len(data)))
    means = np.add.reduceat(fit.residuals, firsts) / np.sqrt(counts)
    means -= means.mean()
    linked = ~new_series[firsts][1:]
    return float((means[1:] * means[:-1])[linked].sum() / (means @ means)), int(linked.sum())


def correlation_of(fit: Estimate) -> float:
    """The residuals' autocorrelation if it is beyond chance, and otherwise 0."""
    correlation, pairs = autocorrelation(fit)
    is_clear = pairs >= 7 and special.ndtr(-correlation * np.sqrt(pairs)) < _SIGNIFICANCE
    return correlation if is_clear and has_scatter(fit) else 0.0


def correlated(fit: Estimate) -> Iterator[Concern]:
    if correlation := correlation_of(fit):
        time = fit.data.time
        is_single = all(np.diff(time[rows]).all() for rows in fit.data.series())
        is_plain = not (fit.noise.is_correlated or fit.noise.named) and fit.data.censored is None
        can_use_ar1 = is_plain and is_single and (fit.noise.trials == 1).all()
        yield Concern(
            "correlated",
            f"The residuals are correlated (lag-one autocorrelation {correlation:.2f}), so errors "
            "and intervals are too narrow. Look for what the model misses"
            + (", or use noise='ar1'." if can_use_ar1 else "."),
        )


def growing_spread(fit: Estimate) -> Iterator[Concern]:
    noise, data = fit.noise, fit.data
    for index, (label, rows) in enumerate(zip(data.labels, noise.rows, strict=True)):
        if not noise.part(index).has_even_spread:
            continue
        if len(rows) < 10 or np.ptp(fit.mean[rows]) <= 1e-9 * np.abs(fit.mean[rows]).max():
            continue
        order = _ranks(np.abs(fit.mean[rows]))
        correlation = np.corrcoef(order, np.abs(fit.residuals[rows]))[0, 1]
        t = correlation * np.sqrt((len(rows) - 2) / (1 - correlation**2))
        if special.stdtr(len(rows) - 2, -t) < _SIGNIFICANCE:
            yield Concern(
                "growing-spread",
                f"The spread of {label} grows with its mean, so large values count for too much. "
                "Use noise='lognormal', or noise='negbin' for counts.",
            )


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(float)


def misjudged_spread(fit: Estimate) -> Iterator[Concern]:
    noise, labels = fit.noise, fit.data.labels
    if noise.part(0) is noise:
        yield from _misjudged(fit, noise, np.arange(fit.n), "The data")
        return
    for index, rows in enumerate(noise.rows):
        subject = f"The data of {labels[index]}" if len(labels) > 1 else "The data"
        yield from _misjudged(fit, noise.part(index), rows, subject)


def _misjudged(fit: Estimate, noise: Noise, rows: Indices, subject: str) -> Iterator[Concern]:
    if not (noise.has_set_spread and len(rows)):
        return
    total, spare = float(np.square(fit.residuals[rows]).sum()), len(rows) * (1 - fit.rank / fit.n)
    source = "sigma" if fit.data.sigma is not None else f"noise='{noise.name}'"
    claim, remedy = f"{source} says", "Give the formula a free parameter."
    if fit.data.sigma is not None:
        remedy = "Leave sigma out to have it estimated."
    elif noise.name == "poisson":
        claim, remedy = "Poisson counts", "Use noise='negbin'."
    elif noise.name.startswith("binomial"):
        remedy = f"Use noise='beta{noise.name[:-1]}, rho)'."
    if special.chdtrc(spare, total) < _SIGNIFICANCE / 10:
        yield Concern(
            "misjudged-spread",
            f"{subject} are overdispersed: they vary {total / spare:.3g} times as much as "
            f"{claim}, so errors and intervals are too narrow. {remedy}",
        )
    elif not noise.is_count and special.chdtr(spare, total) < _SIGNIFICANCE / 10:
        is_sigma = fit.data.sigma is not None
        yield Concern(
            "misjudged-spread",
            f"{subject} vary only {total / spare:.2g} times as much as {claim}, so errors and "
            "intervals are too wide. "
            + "Under lognormal noise, sigma is that of the logarithm. " * noise.is_logarithmic
            + ("Correct sigma, or leave it out to have it estimated." if is_sigma else remedy),
        )


def collapsed_scale(fit: Estimate) -> Iterator[Concern]:
    noise, data = fit.noise, fit.data
    for index, (label, rows) in enumerate(zip(data.labels, noise.rows, strict=True)):
        if not noise.has_own_scale(index) or len(rows) > fit.rank:
            continue
        # Only the parameters that move this quantity can bend the model to its points.
        if len(rows) <= span_of(mean_information(fit)[rows]).shape[1]:
            yield Concern(
                "collapsed-scale",
                f"Too few points of {label} ({len(rows)}) to estimate its own noise: the model can "
                "pass through them, which makes errors too small. Give a known sigma=.",
            )
