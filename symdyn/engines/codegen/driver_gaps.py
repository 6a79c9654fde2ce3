"""Failures of a map or a curve that come of reading a driver outside its measurements."""

import math

from sympy.core.function import AppliedUndef

from symdyn.core.system import System
from symdyn.core.traversal import calls_in
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array, Cause, Failure
from symdyn.engines.inputs import Inputs


class DriverGaps:
    def __init__(self, system: System) -> None:
        self._system, names = system, dict(system.drivers)
        calls = (calls_in(rate, AppliedUndef) if names else () for rate in system.rates)
        self._reads = [(i, x) for i, found in enumerate(calls) for x in found if x.name in names]
        parts = [part for _, call in self._reads for part in (call.args[0], call)]
        symbols = (system.time, *system.parameters)
        self._formulas = Formulas(parts, symbols, (), system.drivers) if parts else None

    def named_in(
        self, failures: dict[int, Failure], parameters: Array, inputs: Inputs | None
    ) -> dict[int, Failure]:
        named = dict(failures)
        for row, failure in failures.items():
            if self._formulas is None or failure.cause != Cause.NOT_A_NUMBER:
                continue
            time = failure.time - self._system.is_discrete
            read = self._formulas(time, *parameters[row], inputs=inputs).reshape(-1, 2).tolist()
            for (state, call), (when, value) in zip(self._reads, read, strict=True):
                if state == failure.state and math.isnan(value):
                    named[row] = failure._replace(missing=(call.name, when))
        return named
