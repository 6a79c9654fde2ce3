"""The engine "exact": an explicit closed form and its gradient."""

from collections.abc import Sequence

import sympy as sp

from symdyn.core.errors import NoClosedForm
from symdyn.core.system import System
from symdyn.derive.closed_forms.form import Form, structural_form
from symdyn.derive.closed_forms.solve import form_of
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.rules.triangular import groups
from symdyn.derive.time_limit import attempt, remembered
from symdyn.derive.verification.straight_line import is_plain
from symdyn.engines.contract import ROUGH, WORKING, Accuracy, Array, Batch, Cause, Failure
from symdyn.engines.exact.start_to_end import FormInTime
from symdyn.engines.inputs import Inputs

# Beyond these sizes a formula is slow to find, and no quicker to use than an integrator.
_MOST_STATES, _MOST_COUPLED, _MOST_OPERATIONS = 4, 2, 120
_SAFETY_SECONDS = 8.0  # of work; some fifty times what the rules usually take
_SEARCHES = (ROUGH, WORKING)  # these ask only whether a set fails, not just when


@remembered
def has_explicit_form(system: System) -> bool:
    """Whether the structural rules give formulas worth fitting with."""
    if system.abstract_calls or len(system.states) > _MOST_STATES:
        return False
    if sp.count_ops(system.rates) > _MOST_OPERATIONS:
        return False
    if max(map(len, groups(Translation(system).problem))) > _MOST_COUPLED:
        return False
    form = attempt(_SAFETY_SECONDS, structural_form, system)
    return form is not None and _is_quick(form)


def _is_quick(form: Form) -> bool:
    return form.implicit is None and all(map(is_plain, form.values.values()))


class ExactEngine:
    name = "exact"

    def __init__(self, system: System, wrt: Sequence[sp.Symbol] = ()) -> None:
        system.require_concrete()
        form, names = form_of(system), Translation(system)
        if form.implicit is not None or (wrt and not _is_quick(form)):
            raise NoClosedForm(
                "The engine 'exact' needs explicit formulas, and this model's solution needs root "
                "finding or quadrature. Use engine='auto', or model.solve()(times, params)."
            )
        self._count = len(system.states)  # a map's earlier terms come after its states
        self._form = FormInTime(form, names.parameters, system.when, [names.inward(x) for x in wrt])

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        tolerance, shown = 1.5e-8 * max(accuracy.rtol, 1e-9) ** 0.5, accuracy.guards_rounding
        values, slopes, stops = self._form(
            times,
            parameters,
            tolerance,
            locate=accuracy not in _SEARCHES,
            enough=1e-10 if shown else max(accuracy.rtol, 4e-9),
            warns=shown,
        )
        failures = {
            row: Failure(Cause.BLOW_UP if stop.blows_up else Cause.SINGULAR, stop.time, stop.state)
            for row, stop in stops.items()
        }
        return Batch(values[:, :, : self._count], slopes[:, :, : self._count], failures)
