"""Where the refits of a profile or a bootstrap begin, and how finely they are made."""

from functools import cached_property

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.search.descent import FINISH, REFIT, descend
from symdyn.infer.uncertainty.estimate import Estimate


class Refits:
    def __init__(self, fit: Estimate) -> None:
        self.fit, self.effort = fit, REFIT
        if fit.rss <= np.square(1e-3 * fit.objective.sizes).sum():  # the solver must be finer still
            self.effort = REFIT._replace(accuracy=FINISH.accuracy, damping=FINISH.damping)

    @cached_property
    def inland(self) -> Array:
        """A fit almost as good, with what ran away brought back to where it has an effect.

        Refits start here, because from the estimate itself they could not feel their way back.
        """
        fit, theta, space = self.fit, self.fit.theta, self.fit.space
        for index in fit.runaway:
            held = (np.arange(len(theta)) == index)[None]
            centre, typical = space.ruler[:, index]
            while abs(theta[index] - centre) > 10 * typical:
                nearer = np.where(held, centre + (theta - centre) / 7, theta)
                trial = np.clip(nearer, space.low, space.high)
                end = descend(fit.objective, trial, self.effort, held=held)
                if end.cost[0] > fit.cost + 0.2 or trial[0, index] == theta[index]:
                    break
                theta = end.theta[0]
        return theta

    def with_inland(self, starts: Array) -> Array:
        """The starts, and one more with what ran away brought back."""
        if not (runaway := self.fit.runaway):
            return starts
        back = starts[-1].copy()
        back[runaway] = self.inland[runaway]
        return np.vstack([starts, back])

    def with_rivals(self) -> Array:
        """The estimate, and any other optimum that new data could well prefer."""
        rivals = [x for x in self.fit.optima[1:4] if self.fit.shortfall(x) < 4]
        return np.array([self.inland, *(list(rival.values.values()) for rival in rivals)])
