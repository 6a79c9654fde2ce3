"""Which numbers a fit has to find, within what bounds, and where they go in the model."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import FitError, ModelError
from symdyn.core.names import ByName, spelled, suggestion
from symdyn.core.system import System
from symdyn.core.values import broken_provisos, sign_of, wrong_signs
from symdyn.engines.contract import Array
from symdyn.infer.experiment.naming import ByFullName, Naming, domain_of

_CLEARANCE = 1e-9  # on its very edge, an integral divides by zero


class Unknowns(Naming):
    """The fitted parameters in order, a per-group one once for each group: `K[St. Paul]`.

    `fixed`, `bounds` and `start` are kept checked and by these names, so they are plain data.
    `wrt` are the model's parameters that are fitted in any group, and `columns` their places among
    all. `places` gives the unknown for each (group, wrt), or their number where a group holds it.

    `declared` is the system before any of its parameters were tied to others. `tied` gives, by full
    name, each of those with its group, if it differs by group.

    `given` holds, by name, a value for each group of the parameters that the data give. If each row
    has its own, it is a typical one. `differing` names all that are not the same in every group.
    """

    def __init__(
        self,
        system: System,
        groups: Sequence[str],
        per_group: Any = (),
        fixed: Any = None,
        bounds: Any = None,
        start: Any = None,
        declared: System | None = None,
        given: Mapping[str, Array] | None = None,
    ) -> None:
        super().__init__(system, groups, per_group)
        self.declared = declared or system
        self.fixed = self.values_of(fixed, "fixed")
        self.given = {k: x for k, x in (given or {}).items() if k in system.parameter_names}
        for name in self.given.keys() & {*self.fixed, *self.per_group}:
            option = "per_group" if name in self.per_group else "fixed"
            raise ModelError(f"'{name}' is both in given and in {option}. Drop one.")
        self.differing = {*self.per_group, *(k for k, x in self.given.items() if np.ptp(x) > 0)}
        held = {*self.fixed, *self.given}
        self.names = tuple(name for name in self.symbols if name not in held)
        self._refuse_integers()
        self._refuse_covariates()
        self.bounds = self.ranges_of(bounds, self.fixed)
        self.start = {k: x for k, x in self.values_of(start, "start").items() if k not in held}
        self.domain = np.array([domain_of(self.symbols[x]) for x in self.names]).reshape(-1, 2)
        self.tied = self._tied()
        self._keep_margins()
        limits = [
            self.bounds.get(name, own) for name, own in zip(self.names, self.domain, strict=True)
        ]
        self.low, self.high = np.array(limits).reshape(-1, 2).T.copy()
        self.signs = (self.low >= 0).astype(float) - (self.high <= 0)
        self._check_within_bounds()
        self._lay_out()

    def __len__(self) -> int:
        return len(self.names)

    def by_name(self, values: Mapping[str, float], held: float | None = None) -> ByName[float]:
        """In an array, an entry that is held has its value, or else `held`."""
        others = self.fixed if held is None else dict.fromkeys(self.fixed, held)
        differ = {*self.per_group, *(x.name for x, group in self.tied.values() if group)}
        return ByFullName(values.items(), self.declared, others, differ)

    def full_name(self, key: Any) -> str:
        return self.with_group(spelled(key, self.symbols))

    def only(self, kept: Collection[str]) -> "Unknowns":
        """The same, with the bounds and starts of these alone."""
        bounds, start = ({k: x[k] for k in x if k in kept} for x in (self.bounds, self.start))
        options = self.per_group, self.fixed, bounds, start
        return Unknowns(self.system, self.groups, *options, self.declared, self.given)

    def refuse_fixed(self, key: Any) -> None:
        if (name := self.full_name(key)) in self.fixed:
            raise FitError(f"'{name}' was fixed at {self.fixed[name]:g}, not fitted.")
        if name in self.given:
            raise FitError(f"'{name}' was given by the data, not fitted.")

    def held_in(self, group: int) -> dict[str, float]:
        """By full name, what is fixed, and what is given for this group."""
        return self.fixed | {name: float(x[group]) for name, x in self.given.items()}

    def index(self, key: Any) -> int:
        name = self.full_name(key)
        if name in self.names:
            return self.names.index(name)
        self.refuse_fixed(name)
        if name in self.per_group:
            example = self.names_of(self.system.parameter(name))[0]
            raise ModelError(f"'{name}' differs by group. Name one, as in '{example}'.")
        raise ModelError(f"'{name}' is not a fitted parameter. {suggestion(name, self.names)}")

    def parameters(self, theta: Array, groups: ArrayLike = 0) -> Array:
        """Each row of unknowns as rows of the model's parameters, one for each of `groups`."""
        if not (self.fixed or self.per_group or self.given or np.size(groups) > 1):
            return theta
        groups = np.atleast_1d(groups)
        chosen = groups if self.per_group else np.zeros_like(groups)
        full = np.tile(self._held[chosen], (len(theta), 1, 1))
        group, column = np.nonzero(self.places[chosen] < len(self))
        full[:, group, self.columns[column]] = theta[:, self.places[chosen][group, column]]
        for name, values in self.given.items():
            full[..., self.system.parameter_names.index(name)] = values[groups]
        return full.reshape(-1, full.shape[-1])

    def _refuse_integers(self) -> None:
        for name in (name for name in self.names if self.symbols[name].is_integer):
            raise ModelError(
                f"'{name}' is declared an integer, so it cannot be fitted. Hold it, as in "
                f"fixed={{'{name}': 2}}, and compare the fits at several values."
            )

    def _refuse_covariates(self) -> None:
        variables = {symbol.name for symbol in self.system.covariates}
        for name in (x for name in self.names if (x := self.symbols[name].name) in variables):
            raise ModelError(
                f"'{name}' is a variable of the curve, not a parameter to estimate. Take it from a "
                f"column with given=['{name}'] (--given {name})."
            )

    def _tied(self) -> dict[str, tuple[sp.Symbol, str | None]]:
        found: dict[str, tuple[sp.Symbol, str | None]] = {}
        for symbol, formula in self.system.definitions if self.declared is not self.system else ():
            if symbol not in self.declared.parameters:
                continue
            if any(x.name in self.differing for x in formula.free_symbols):
                found |= {f"{symbol.name}[{group}]": (symbol, group) for group in self.groups}
            else:
                found[symbol.name] = symbol, None
        return found

    def _keep_margins(self) -> None:
        """The sign of a0 = 1 - a1 limits a1, as a kernel that must fade limits its rate.

        Other formulas can only be checked afterwards.
        """
        margins = [(sign_of(x) * y, f"The sign of '{x}'", 0.0) for x, y in self.system.signed]
        margins += [(x.margin, f"That {x.words}", _CLEARANCE) for x in self.system.provisos]
        groups = range(len(self.groups) if self.differing else 1)
        for (margin, cause, clearance), group in itertools.product(margins, groups):
            names = {symbol: self.name_in(symbol, group) for symbol in margin.free_symbols}
            known = self.held_in(group)
            held = {symbol: known[x] for symbol, x in names.items() if x in known}
            rest = sp.S(margin.xreplace(held))
            if len(rest.free_symbols) != 1 or not rest.is_polynomial():
                continue
            (symbol,) = rest.free_symbols
            if (slope := rest.diff(symbol)).is_number:
                name, edge = names[symbol], float(-rest.subs(symbol, 0) / slope)
                edge += math.copysign(clearance * edge, slope)
                own = self.domain[self.names.index(name)]
                own[:] = (max(own[0], edge), own[1]) if slope > 0 else (own[0], min(own[1], edge))
                low, high = self.bounds.get(name, own)
                self.bounds[name] = float(max(low, own[0])), float(min(high, own[1]))
                if not self.bounds[name][0] < self.bounds[name][1]:
                    raise ModelError(f"{cause} leaves no room for '{name}'.")

    def fault_at(self, theta: Array) -> str | None:
        """Why a best fit here would break a declared sign, or an integral's convergence."""
        system = self.system
        if not (system.signed or system.provisos):
            return None
        for row in self.parameters(theta[None], range(len(self.groups) if self.differing else 1)):
            values = dict(zip(system.parameters, row, strict=True))
            for fault in wrong_signs(system.signed, values):
                return (
                    f"At the best fit, {fault} To keep that sign, make it a parameter and define "
                    "one of the others from it. To allow either sign, declare it real."
                )
            for fault in broken_provisos(system.provisos, values):
                return (
                    f"The best fit is at {system.by_parameter(row)}. {fault} Rule such values out "
                    "with bounds=, or write the model in parameters that cannot take them."
                )
        return None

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

    def _check_within_bounds(self) -> None:
        for option, values in (("start", self.start), ("fixed value", self.fixed)):
            for name, value in values.items():
                low, high = self.bounds.get(name, (-math.inf, math.inf))
                if not low <= value <= high:
                    raise ModelError(
                        f"The {option} of '{name}', {value:g}, is outside its bounds, {low:g} to "
                        f"{high:g}. Change one or the other."
                    )
