"""The figures of a Model. Matplotlib is loaded only when one is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symdyn.core.system import System

Params = Mapping[Any, Any] | None


class ModelFigures:
    """Each method draws on `ax`, or on a new figure, and returns the axes.

    `limits` and spans are pairs (low, high); left out, they are chosen from the equilibria.
    """

    __slots__ = ()
    _system: System

    def plot_direction_field(
        self,
        params: Params = None,
        *,
        times: Any = None,
        limits: Any = None,
        starts: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The slopes of one ODE over a span of `times`, with solutions from `starts`."""
        from symdyn.report.figures.one_state import plot_direction_field

        return plot_direction_field(self._system, params, times, limits, starts, ax)

    def plot_phase_line(
        self, params: Params = None, *, limits: Any = None, ax: Axes | None = None
    ) -> Axes:
        """The rate of one ODE against its state, with equilibria and the direction of change."""
        from symdyn.report.figures.one_state import plot_phase_line

        return plot_phase_line(self._system, params, limits, ax)

    def plot_phase_plane(
        self,
        params: Params = None,
        *,
        states: Any = None,
        limits: Mapping[Any, Any] | None = None,
        starts: Any = None,
        until: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Two states against each other, with nullclines, equilibria and solutions."""
        from symdyn.report.figures.phase_plane import plot_phase_plane

        return plot_phase_plane(self._system, params, states, limits, starts, until, ax)

    def plot_cobweb(
        self,
        params: Params = None,
        *,
        start: float | None = None,
        steps: int = 40,
        limits: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A map's next value against its present one, with the orbit from `start`."""
        from symdyn.report.figures.one_state import plot_cobweb

        return plot_cobweb(self._system, params, start, steps, limits, ax)

    def plot_bifurcation(
        self,
        parameter: Any,
        span: Any,
        params: Params = None,
        *,
        state: Any = None,
        limits: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Equilibria with their stability, and long-run oscillations, over a parameter's span."""
        from symdyn.report.figures.bifurcation import plot_bifurcation

        return plot_bifurcation(self._system, parameter, span, params, state, limits, ax)

    def plot_region(
        self,
        condition: Any,
        spans: Mapping[Any, Any],
        params: Params = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Where a condition holds. `spans` maps two parameters, or expressions, to their limits."""
        from symdyn.report.figures.region import plot_region

        return plot_region(self._system, condition, spans, params, ax)
