"""The numbers that a fit gives by name: the unknowns, and what is held or tied to them."""

from collections.abc import Callable, Collection
from typing import Any

from symdyn.core.names import ByName, arranged, entries_of, name_of
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import value_and_error
from symdyn.infer.uncertainty.targets import one_group, target_for


def values_and_errors(fit: Estimate) -> tuple[ByName[float], ByName[float]]:
    """Of the unknowns, and then of the tied parameters."""
    unknowns = fit.unknowns
    if not unknowns.tied:
        return fit.values, fit.stderr
    tied = {name: value_and_error(fit, target_for(fit.experiment, name)) for name in unknowns.tied}
    return (
        unknowns.by_name({**fit.values, **{name: x for name, (x, _) in tied.items()}}),
        unknowns.by_name({**fit.stderr, **{name: x for name, (_, x) in tied.items()}}, 0.0),
    )


def parameters_in(
    fit: Estimate, values: ByName[float], group: Any, own_names: Collection[str]
) -> ByName[float]:
    """Those of the model's own, and not its noise's, but none that differs from row to row."""
    unknowns, index = fit.unknowns, one_group(fit.experiment, group)
    known, own = {**unknowns.held_in(index), **values}, f"[{unknowns.groups[index]}]"
    names = (x for x in unknowns.declared.parameter_names if x not in fit.experiment.by_row)
    pairs = ((x, float(known[x if x in known else x + own])) for x in names if x in own_names)
    return ByName(pairs, unknowns.declared.symbols)


def fitted_entries(fit: Estimate, keys: Any) -> list[Any]:
    """One key or several, with each array's free entries in its place."""
    unknowns, found = fit.unknowns, []
    for key in keys if isinstance(keys, list | tuple) else [keys]:
        if entries_of(key, unknowns.system.symbols) is None:
            found.append(key)
        else:
            found += [name for name, _ in unknowns.expand({key: 0}, "parameters", unknowns.fixed)]
    return found


def for_each_entry(fit: Estimate, key: Any, answer: Callable[[Any], Any]) -> Any | None:
    """The answers for an array's entries, in its shape; None if the key is no array."""
    if name_of(key) in fit.unknowns.symbols:
        return None
    array = entries_of(key, fit.unknowns.declared.symbols)
    return array and arranged({place: answer(x) for place, x in array[0].items()}, array[1])
