"""The equations matched to the data's own steps, where every state is observed.

No trajectory is solved, so a cycle's phase cannot slip and chaos cannot grow. That finds the
delay of an oscillator or the parameters of a chaotic map, where a descent from afar would not.
"""

from dataclasses import replace

import numpy as np

from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.experiment.experiment import Experiment, Prediction

_NUDGE = 1e-6


def can_step_ahead(experiment: Experiment) -> bool:
    system, data = experiment.system, experiment.data
    if system.is_explicit or system.jumps or system.has_varying_delay or len(data.groups) > 1:
        return False
    if experiment.by_row:
        return False
    seen = {data.quantities[i] for i in np.flatnonzero(np.bincount(data.quantity) > 3)}
    return seen >= set(system.states) and bool(np.ptp(data.time) > 0)


class StepAhead(Experiment):
    """Each observation of a state is foretold from the data just before it."""

    def __init__(self, whole: Experiment) -> None:
        system, data = whole.system, whole.data
        super().__init__(replace(data, sigma=None), whole.unknowns, whole.engine, whole.space)
        self.rows = [
            np.flatnonzero(data.quantity == data.quantities.index(x)) for x in system.states
        ]
        self.series = []
        for rows in self.rows:
            times, when = np.unique(data.time[rows], return_inverse=True)
            self.series.append((times, np.bincount(when, data.value[rows]) / np.bincount(when)))
        symbols = (system.time, *system.states, *system.lags, *system.parameters)
        self.rates = Formulas(system.rates, symbols, drivers=system.drivers)
        self.delays = [Formulas([system.delay_of(lag)], system.parameters) for lag in system.lags]

    def _rates_at(self, times: Array, parameters: Array) -> Array:
        system, columns = self.system, parameters.T[:, :, None]
        now = [np.interp(times, *series) for series in self.series]
        before = [
            np.interp(times - delay(*columns)[..., 0], *self.series[system.state_index(lag)])
            for lag, delay in zip(system.lags, self.delays, strict=True)
        ]
        return self.rates(times, *now, *before, *columns)

    def _foretold(self, theta: Array) -> Array:
        parameters = self.unknowns.parameters(theta)
        mean = np.tile(self.data.value, (len(theta), 1))
        for state, (rows, (times, values)) in enumerate(zip(self.rows, self.series, strict=True)):
            if self.system.is_discrete:
                ahead = self._rates_at(times[1:] - 1, parameters)[..., state]
            else:
                rates = self._rates_at(times, parameters)[..., state]
                ahead = values[:-1] + np.diff(times) * (rates[:, 1:] + rates[:, :-1]) / 2
            place = np.searchsorted(times, self.data.time[rows])
            mean[:, rows[place > 0]] = ahead[:, place[place > 0] - 1]
        return mean

    def predict(self, theta: Array, accuracy: Accuracy, alone: str | None = None) -> Prediction:
        count, size = theta.shape
        nudges = _NUDGE * self.space.units(theta)
        trials = theta[:, None] + np.eye(size + 1, size, -1) * nudges[:, None]
        means = self._foretold(trials.reshape(-1, size)).reshape(count, size + 1, -1)
        gradient = (means[:, 1:] - means[:, :1]) / nudges[..., None]
        return Prediction(means[:, 0], np.ascontiguousarray(gradient.transpose(0, 2, 1)), [])
