"""Values that a batch holds: for all of its groups, or for some, each at its own."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from symdyn.core.errors import ModelError
from symdyn.core.names import entries_of, is_gap, name_of, suggestion
from symdyn.core.system import System
from symdyn.infer.experiment.naming import Naming


class FixedByGroup(NamedTuple):
    shared: Any  # as it was given
    own: list[dict[str, float]]  # for each group; what one leaves out is as `shared` says


def fixed_by_group(system: System, labels: Sequence[Any], fixed: Any) -> FixedByGroup:
    """As in a joint fit: `{"K": {"A1": 2.0}}` or `{"K[A1]": 2.0}`. A Series is by group too."""
    if not hasattr(fixed, "items"):
        return FixedByGroup(fixed, [{} for _ in labels])
    own: dict[str, dict[Any, Any]] = {_named(label): {} for label in labels}
    shared = {}
    for key, value in fixed.items():
        is_array = entries_of(key, system.symbols) is not None
        stem, _, group = name_of(key).removesuffix("]").rpartition("[")
        is_per_group = stem in system.parameter_names or stem.endswith("]")
        if isinstance(value, Mapping) or (hasattr(value, "items") and not is_array):
            by_group = list(value.items())
        elif is_per_group and name_of(key) not in system.parameter_names:
            key, by_group = stem, [(group, value)]
        else:
            shared[key] = value
            continue
        for label, part in by_group:
            if (name := _named(label)) not in own:
                raise ModelError(
                    f"fixed names '{name}', which is no group. {suggestion(name, own)}"
                )
            if key in own[name]:
                raise ModelError(f"fixed gives '{name_of(key)}' twice for '{name}'. Give it once.")
            if not is_gap(part):
                own[name][key] = part
    naming = Naming(system, ())
    return FixedByGroup(shared, [naming.values_of(own[_named(x)], "fixed") for x in labels])


def _named(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
