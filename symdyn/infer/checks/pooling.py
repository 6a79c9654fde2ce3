"""Series that differ, fitted as if they were replicates."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from symdyn.engines.contract import Array
from symdyn.infer.checks.linear_fits import span_of, unexplained
from symdyn.infer.concern import Concern
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.columns.arrays import Labels
from symdyn.tables.wording import listed, option, quoted

_SIGNIFICANCE = 1e-3
# With precise data, even wells of one culture differ a little.
_LEAST_SHARE = 0.25  # of the scatter about the curve
_LEAST_GAP = 0.03  # between the series, in standard deviations of their values


def ungiven_columns(fit: Estimate) -> Iterator[Concern]:
    """A column that is named like a fitted parameter was probably meant to give it."""
    for name, column in (x for x in fit.data.namesakes if x[0] in fit.unknowns.names):
        typed = f'given=["{name}"] (--given {name})'
        if name != column:
            typed = f'given={{"{name}": "{column}"}} (--given "{name}={column}")'
        yield Concern(
            "ungiven",
            f"The data have a column {quoted(column)}, but the parameter {quoted(name)} was fitted "
            f"as one number, without it. To take its values from the column, pass {typed}. If "
            "they are different things, rename one.",
        )


def pooled_series(fit: Estimate) -> Iterator[Concern]:
    """Name the unused column whose labels best explain the residuals."""
    data = fit.data
    splits: list[tuple[Labels, Sequence[Any]]] = [(column, data.series()) for column in data.unused]
    if len(data.groups) > 1 and not (fit.experiment.differs or fit.noise.is_correlated):
        groups = Labels(", ".join(data.by), data.group, data.group_names, False)
        splits.append((groups, fit.noise.rows))
    if not splits:
        return
    evidence = [_evidence(fit, *split) for split in splits]
    pvalue, share = min(evidence)
    if pvalue * len(evidence) < _SIGNIFICANCE:
        place = evidence.index((pvalue, share))
        column = splits[place][0]
        if place == len(data.unused):
            yield Concern(
                "pooled",
                f"The groups of {quoted(column.name)} differ, which explains {share:.0%} of the "
                "scatter, but they share every parameter, so one curve was fitted through them "
                "all. Name the parameters that differ with per_group=, or use fit_each.",
            )
            return
        names = [quoted(column.labels[code]) for code in np.unique(column.codes) if code >= 0]
        remedy = option("by", column.name)
        if data.by:
            remedy = f"{quoted(column.name)} in by= (--by) as well"
        yield Concern(
            "pooled",
            f"The column {quoted(column.name)} was not used, but it splits the rows into series "
            f"that differ ({listed(names, 4)}), which explains {share:.0%} of the scatter. One "
            f"curve was fitted through them all. Give {remedy}: to fit_each for a fit of each, or "
            "with per_group= for a joint fit. If they are meant as replicates, name the column "
            "'replicate'; the errors are then too small.",
        )


def _evidence(fit: Estimate, column: Labels, series: Sequence[Any]) -> tuple[float, float]:
    """The p-value of a curve for each label against one for all, and the share it explains."""
    data, gradient = fit.data, fit.gradient
    everyone = np.arange(len(data))
    deviance, count, extra, spare, scatter = 0.0, 0, 0, 0, 0.0
    for rows in series:
        parts = _parts(data.time[rows], column.codes[rows], column.is_numeric)
        if not parts:
            continue
        kept = everyone[rows][np.concatenate(parts)]
        sizes = [len(part) for part in parts]
        # The directions in which the model's curve can move stand in for refits.
        shapes = np.column_stack([np.ones(len(kept)), span_of(gradient[kept])])
        shapes = span_of(shapes[:, : max(int(np.median(sizes)) // 2, min(sizes) - 2)])
        errors, mean = (data.value - fit.mean)[kept], np.abs(fit.mean[kept])
        deviance += _deviance(shapes, errors, mean, [len(kept)])
        deviance -= _deviance(shapes, errors, mean, sizes)
        scatter = max(scatter, np.square(errors).mean() / data.value[kept].var())
        used = sum(min(size, shapes.shape[1]) for size in sizes)
        count, extra = count + len(kept), extra + used - shapes.shape[1]
        spare += len(kept) - used - 1
    share = -np.expm1(-deviance / max(count, 1))
    if not (spare > 1 and share > _LEAST_SHARE and share * scatter > _LEAST_GAP**2):
        return 1.0, 0.0
    return float(special.betainc(spare / 2, extra / 2, 1 - share)), round(float(share), 6)


def _parts(time: Array, codes: NDArray[np.intp], is_numeric: bool) -> list[NDArray[np.intp]]:
    """The rows of each label, if the labels mark series that run side by side."""
    if is_numeric and np.diff(time).all():  # more likely a measurement than a label
        return []
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    parts = [part for part in parts if len(part) > 2 and time[part[0]] < time[part[-1]]]
    if len(parts) < 2 or sum(map(len, parts)) < 0.8 * len(time):
        return []
    parts.sort(key=lambda part: float(time[part[0]]))
    overlap = any(time[b[0]] < time[a[-1]] for a, b in pairwise(parts))
    return parts if overlap else []


def _deviance(shapes: Array, errors: Array, mean: Array, sizes: list[int]) -> float:
    """Of linear fits to successive parts, under the likeliest of three laws for the spread.

    Taking the spread as constant would mistake the scatter of large values for a difference.
    """
    deviances, edges = [], np.cumsum(sizes)[:-1]
    for power in (0.0, 0.5, 1.0):
        spread = (mean / (mean.max() or 1.0) + 1e-3) ** power
        columns, values = np.split(shapes / spread[:, None], edges), errors / spread
        left = sum(map(unexplained, columns, np.split(values, edges)))
        deviances.append(len(errors) * np.log(left + 1e-300) + 2 * np.log(spread).sum())
    return float(min(deviances))
