"""Which numbers a fit has to find, within what bounds, and where they go in the model."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import FitError, ModelError
from symdyn.core.names import name_of, suggestion
from symdyn.core.system import System, checked_value, sign_of
from symdyn.engines.contract import Array


class Unknowns:
    """The fitted parameters in order, a per-group one once for each group: `K[St. Paul]`.

    `fixed`, `bounds` and `start` are kept checked and by these names, so they are plain data.
    `wrt` are the model's parameters that are fitted in any group, and `columns` their places among
    all. `places` gives the unknown for each (group, wrt), or their number where a group holds it.
    """

    def __init__(
        self,
        system: System,
        groups: Sequence[str],
        per_group: Any = (),
        fixed: Any = None,
        bounds: Any = None,
        start: Any = None,
    ) -> None:
        self.system, self.groups = system, tuple(groups)
        several = isinstance(per_group, Iterable) and not isinstance(per_group, str)
        listed = per_group if several else [] if per_group is None else [per_group]
        self.per_group = tuple(dict.fromkeys(system.parameter(key).name for key in listed))
        self.symbols = {name: p for p in system.parameters for name in self.names_of(p)}
        self.fixed = self._values(fixed, "fixed")
        self.names = tuple(name for name in self.symbols if name not in self.fixed)
        self.bounds = {name: self._range(name, x) for name, x in self.expand(bounds, "bounds")}
        self.start = {k: x for k, x in self._values(start, "start").items() if k not in self.fixed}
        self.domain = np.array([_domain(self.symbols[name]) for name in self.names]).reshape(-1, 2)
        self._keep_signs_of_constants()
        limits = [
            self.bounds.get(name, own) for name, own in zip(self.names, self.domain, strict=True)
        ]
        self.low, self.high = np.array(limits).reshape(-1, 2).T.copy()
        self.signs = (self.low >= 0).astype(float) - (self.high <= 0)
        self._check_within_bounds()
        self._lay_out()

    def __len__(self) -> int:
        return len(self.names)

    def names_of(self, parameter: sp.Symbol) -> list[str]:
        if parameter.name not in self.per_group:
            return [parameter.name]
        return [f"{parameter.name}[{group}]" for group in self.groups]

    def name_in(self, parameter: sp.Symbol, group: int) -> str:
        is_own = parameter.name in self.per_group
        return f"{parameter.name}[{self.groups[group]}]" if is_own else str(parameter.name)

    def only(self, kept: Collection[str]) -> "Unknowns":
        """The same, with the bounds and starts of these alone."""
        bounds, start = ({k: x[k] for k in x if k in kept} for x in (self.bounds, self.start))
        return Unknowns(self.system, self.groups, self.per_group, self.fixed, bounds, start)

    def refuse_fixed(self, key: Any) -> None:
        if (name := name_of(key)) in self.fixed:
            raise FitError(f"'{name}' was fixed at {self.fixed[name]:g}, not fitted.")

    def index(self, key: Any) -> int:
        name = name_of(key)
        if name in self.names:
            return self.names.index(name)
        self.refuse_fixed(name)
        if name in self.per_group:
            example = self.names_of(self.system.parameter(name))[0]
            raise ModelError(f"'{name}' differs by group. Name one, as in '{example}'.")
        raise ModelError(f"'{name}' is not a fitted parameter. {suggestion(name, self.names)}")

    def parameters(self, theta: Array, groups: ArrayLike = 0) -> Array:
        """Each row of unknowns as rows of the model's parameters, one for each of `groups`."""
        if not self.fixed and not self.per_group:
            return theta
        chosen = np.atleast_1d(groups if self.per_group else 0)
        full = np.tile(self._held[chosen], (len(theta), 1, 1))
        group, column = np.nonzero(self.places[chosen] < len(self))
        full[:, group, self.columns[column]] = theta[:, self.places[chosen][group, column]]
        return full.reshape(-1, full.shape[-1])

    def _keep_signs_of_constants(self) -> None:
        """The sign of a0 = 1 - a1 limits a1. Other formulas can only be checked afterwards."""
        groups = range(len(self.groups) if self.per_group else 1)
        for (constant, formula), group in itertools.product(self.system.signed, groups):
            names = {symbol: self.name_in(symbol, group) for symbol in formula.free_symbols}
            held = {symbol: self.fixed[x] for symbol, x in names.items() if x in self.fixed}
            rest = sp.S(sign_of(constant) * formula.xreplace(held))
            if len(rest.free_symbols) != 1:
                continue
            (symbol,) = rest.free_symbols
            if (slope := rest.diff(symbol)).is_number:
                name, edge = names[symbol], float(-rest.subs(symbol, 0) / slope)
                own = self.domain[self.names.index(name)]
                own[:] = (max(own[0], edge), own[1]) if slope > 0 else (own[0], min(own[1], edge))
                low, high = self.bounds.get(name, own)
                self.bounds[name] = float(max(low, own[0])), float(min(high, own[1]))
                if not self.bounds[name][0] < self.bounds[name][1]:
                    raise ModelError(f"The sign of '{constant}' leaves no room for '{name}'.")

    def check_signs(self, theta: Array) -> None:
        for row in (
            self.parameters(theta[None], range(len(self.places))) if self.system.signed else ()
        ):
            for fault in self.system.wrong_signs(
                dict(zip(self.system.parameters, row, strict=True))
            ):
                raise FitError(
                    f"At the best fit, {fault} To keep that sign, make it a parameter and define "
                    "one of the others from it. To allow either sign, declare it real."
                )

    def _lay_out(self) -> None:
        parameters = self.system.parameters
        free = {self.symbols[name] for name in self.names}
        self.wrt = tuple(parameter for parameter in parameters if parameter in free)
        self.columns = np.array([parameters.index(parameter) for parameter in self.wrt], np.intp)
        place = {name: index for index, name in enumerate(self.names)}
        groups = range(len(self.groups) if self.per_group else 1)
        names = [[self.name_in(parameter, group) for parameter in parameters] for group in groups]
        self._held = np.array([[self.fixed.get(name, np.nan) for name in row] for row in names])
        places = np.array([[place.get(name, len(self)) for name in row] for row in names], np.intp)
        self.places = places[:, self.columns]

    def expand(self, given: Any, option: str) -> Iterator[tuple[str, Any]]:
        """A user's mapping by full name. A per-group entry serves all groups, or maps them."""
        if given is None:
            return
        if not hasattr(given, "items"):
            raise ModelError(f"Give {option} by name, as in {option}={{'K': ...}}.")
        for key, value in given.items():
            if name_of(key) in self.symbols:
                yield name_of(key), value
            elif name_of(key).partition("[")[0] in self.per_group and "[" in name_of(key):
                hint = suggestion(name_of(key), self.symbols)
                raise ModelError(f"'{name_of(key)}' names no group of the data. {hint}")
            elif isinstance(value, Mapping):
                named = {f"{name_of(key)}[{group}]": x for group, x in value.items()}
                yield from self.expand(named, option)
            else:
                yield from ((name, value) for name in self.names_of(self.system.parameter(key)))

    def _values(self, given: Any, option: str) -> dict[str, float]:
        return {
            name: checked_value(self.symbols[name], x) for name, x in self.expand(given, option)
        }

    def _range(self, name: str, pair: Any) -> tuple[float, float]:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ModelError(f"The bounds of '{name}' are a pair (low, high), not {pair!r}.")
        parameter = self.symbols[name]
        low, high = (
            edge if side is None or side == endless else checked_value(parameter, side)
            for side, edge, endless in zip(
                pair, _domain(parameter), (-math.inf, math.inf), strict=True
            )
        )
        if low >= high:
            raise ModelError(
                f"The bounds of '{name}' leave no room: {low:g} to {high:g}. Give (low, high), or "
                "hold it at one value with fixed=."
            )
        return low, high

    def _check_within_bounds(self) -> None:
        for option, values in (("start", self.start), ("fixed value", self.fixed)):
            for name, value in values.items():
                low, high = self.bounds.get(name, (-math.inf, math.inf))
                if not low <= value <= high:
                    raise ModelError(
                        f"The {option} of '{name}', {value:g}, is outside its bounds, {low:g} to "
                        f"{high:g}. Change one or the other."
                    )


def _domain(parameter: sp.Symbol) -> tuple[float, float]:
    sign = sign_of(parameter)
    return 0.0 if sign > 0 else -math.inf, 0.0 if sign < 0 else math.inf
