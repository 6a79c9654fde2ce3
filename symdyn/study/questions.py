"""Putting the deriving questions to a model, for a spec's step or for `symdyn derive`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symdyn.core.errors import ModelError, NoClosedForm, SymdynError
from symdyn.core.printing import Line, Mathematics
from symdyn.model import Model
from symdyn.study.section import Lines

Answer = tuple[list[Line], dict[str, Any]]  # what to show, and the values in it by name


@dataclass(frozen=True)
class Asked:
    model: Model
    state: str
    params: Mapping[str, float] | None = None
    level: Any = None
    parameter: str | None = None

    @property
    def with_values(self) -> Model:
        return self.model.subs(self.params) if self.params else self.model


def _lines_of(results: Iterable[Mathematics], otherwise: str = "None.") -> list[Line]:
    return [line for result in results for line in result._lines()] or [(otherwise,)]


def _solution(asked: Asked) -> Answer:
    solution = asked.with_values.solve()
    names = [state.name for state in asked.model._system.visible]
    values = {name: solution[name] for name in names} if solution.explicit else {}
    relations = {} if solution.explicit else {"relations": list(solution.relations)}
    steps = [(f"{number}. {step}",) for number, step in enumerate(solution.steps, start=1)]
    return [*_lines_of([solution]), *steps], values | relations


def _invariants(asked: Asked) -> Answer:
    found = asked.with_values.invariants()
    values = {f"invariant_{number}": x for number, x in enumerate(found, start=1)}
    return [(x, " is constant") for x in found] or [("None found.",)], values


def _landmark(name: str) -> Callable[[Asked], Answer]:
    def answer(asked: Asked) -> Answer:
        found = getattr(asked.model, name)(asked.state, asked.params)
        fields = ("where", "condition", "time", "value")
        return _lines_of([found]), {f"{name}_{field}": getattr(found, field) for field in fields}

    return answer


def _time_to(asked: Asked) -> Answer:
    if asked.level is None:
        raise ModelError("time_to needs the level to be reached.")
    time = asked.model.time_to(asked.state, asked.level, asked.params)
    return [(f"{asked.state} reaches {asked.level} at ", asked.model.time, " = ", time)], {
        "time_to": time
    }


def _extinction_time(asked: Asked) -> Answer:
    time = asked.model.extinction_time(asked.state, asked.params)
    when = (
        (" never reaches 0.",)
        if time is sp.oo
        else (" reaches 0 at ", asked.model.time, " = ", time)
    )
    return [(asked.state, *when)], {"extinction_time": time}


def _jacobian(asked: Asked) -> Answer:
    model = asked.with_values
    values = {"jacobian": model.jacobian()}
    lines: list[Line] = [("By state: ", values["jacobian"])]
    for number, delay in enumerate(model._system.delays, start=1):
        values[f"jacobian_delay_{number}"] = model.jacobian(delay=delay)
        lines.append(("By the state at ", model.time - delay, ": ", model.jacobian(delay=delay)))
    return lines, values


def _equilibria(asked: Asked) -> Answer:
    found, values = asked.model.equilibria(asked.params), {}
    for number, equilibrium in enumerate(found, start=1):
        point = equilibrium.point
        values[f"equilibrium_{number}"] = point[asked.state] if len(point) == 1 else dict(point)
        values[f"stability_{number}"] = equilibrium.stability
        values[f"stable_when_{number}"] = equilibrium.stable_when
    return _lines_of(found), values


def _bifurcations(asked: Asked) -> Answer:
    if asked.parameter is None:
        raise ModelError("bifurcations needs the parameter to vary.")
    found = asked.model.bifurcations(asked.parameter, asked.params)
    return _lines_of(found), {f"bifurcation_{i}": x.value for i, x in enumerate(found, start=1)}


def _critical_delay(asked: Asked) -> Answer:
    found = asked.model.critical_delay(asked.params)
    return _lines_of([found]), {"critical_delay": found.value, "period": found.period}


def _symmetries(asked: Asked) -> Answer:
    found = asked.model.symmetries(asked.state)
    return _lines_of([found]), {"combinations": found.combinations}


_QUESTIONS: dict[str, tuple[str, Callable[[Asked], Answer]]] = {
    "solution": ("Solution", _solution),
    "invariants": ("Invariants", _invariants),
    "peak": ("Peak of {}", _landmark("peak")),
    "inflection": ("Fastest growth of {}", _landmark("inflection")),
    "time_to": ("Time for {} to reach a level", _time_to),
    "extinction_time": ("Extinction of {}", _extinction_time),
    "jacobian": ("Jacobian", _jacobian),
    "equilibria": ("Equilibria", _equilibria),
    "bifurcations": ("Bifurcations", _bifurcations),
    "critical_delay": ("Critical delay", _critical_delay),
    "symmetries": ("What observing {} can determine", _symmetries),
}
_USUAL = {
    "ode": "solution invariants peak inflection extinction_time jacobian equilibria symmetries",
    "dde": "jacobian equilibria critical_delay symmetries",
    "map": "solution jacobian equilibria symmetries",
    "curve": "peak inflection symmetries",
}


def answers(
    asked: Asked, questions: list[str] | None
) -> Iterator[tuple[str, Lines, dict[str, Any]]]:
    """Each answer's heading, lines and values. That there is no formula is an answer too."""
    system = asked.model._system
    system.quantity(asked.state)
    system.given_values(asked.params)
    extra = ["time_to"] * (asked.level is not None) + ["bifurcations"] * bool(asked.parameter)
    for question in questions or [*_USUAL[system.kind].split(), *extra]:
        heading, ask = _QUESTIONS[question]
        try:
            lines, values = ask(asked)
        except SymdynError as error:
            if (questions or question in extra) and not isinstance(error, NoClosedForm):
                raise
            lines, values = [(str(error),)], {}
        yield heading.format(asked.state), Lines(lines), values
