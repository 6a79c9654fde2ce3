"""`noise=` as a user writes it, and the parameters that its formulas add to a model."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import FitError, ModelError
from symdyn.core.names import name_of, spelled, suggestion
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import Scope, positive_symbol
from symdyn.core.values import Proviso
from symdyn.infer.likelihood.noise import noise_named
from symdyn.tables.observations.data import Observations

BINOMIALS = ("binomial", "betabinomial")
_EXAMPLES = {
    "normal": "normal(s0 + s1*C)",
    "lognormal": "lognormal(s)",
    "student": "student(s)",
    "negbin": "negbin(k)",
    "binomial": "binomial(n)",
    "betabinomial": "betabinomial(n, rho)",
}


class Choice(NamedTuple):
    """A noise model's name, and as text the formulas of its `own` parameter and of its `trials`."""

    name: str
    own: str | None = None
    trials: str | None = None

    def __str__(self) -> str:
        formulas = ", ".join(filter(None, (self.trials, self.own)))
        return f"{self.name}({formulas})" if formulas else self.name


def read_choice(noise: Any) -> Choice:
    written = text(noise) if isinstance(noise, AppliedUndef) else noise
    call = (
        re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", written) if isinstance(written, str) else None
    )
    name = call[1].lower() if call else written
    if not (call and name in BINOMIALS):
        name = noise_named(name, BINOMIALS).name
    formulas = _at_commas(call[2]) if call and call[2] is not None else []
    if not formulas and name not in BINOMIALS:
        return Choice(name)
    if name not in _EXAMPLES:
        raise FitError(f"noise='{name}' takes no formula. These do: {', '.join(_EXAMPLES)}.")
    if len(formulas) != 1 + _EXAMPLES[name].count(",") or not all(formulas):
        trials = ", where n is the number of trials" * (name in BINOMIALS)
        raise FitError(f"Write noise='{_EXAMPLES[name]}'{trials}, not {written!r}.")
    if name in BINOMIALS:
        return Choice(name, formulas[1] if formulas[1:] else None, formulas[0])
    return Choice(name, formulas[0])


def _at_commas(words: str) -> list[str]:
    parts, depth = [""], 0
    for letter in words:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def choices_for(noise: Any, data: Observations) -> tuple[Choice, ...]:
    """One for each observed quantity, which a mapping names as the model or the data do."""
    if not isinstance(noise, Mapping):
        return (read_choice(noise),) * len(data.labels)
    found: dict[int, Choice] = {}
    for key, value in noise.items():
        name = spelled(key, data.labels)
        names = data.labels if name in data.labels else data.columns
        if name not in names:
            hint = suggestion(name, data.labels)
            raise FitError(f"noise names '{name_of(key)}', which is not observed. {hint}")
        for index in (index for index, other in enumerate(names) if other == name):
            if found.setdefault(index, read_choice(value)) != read_choice(value):
                raise FitError(f"noise names '{data.labels[index]}' twice. Drop one.")
    for label in (label for index, label in enumerate(data.labels) if index not in found):
        raise FitError(f"noise names no model for '{label}'. Add one, such as '{label}': 'normal'.")
    return tuple(found[index] for index in range(len(found)))


def plain_noise(choices: tuple[Choice, ...], data: Observations) -> str | dict[str, str]:
    """As plain data that would give the choices again."""
    if len(set(choices)) == 1:
        return str(choices[0])
    return {label: str(choice) for label, choice in zip(data.labels, choices, strict=True)}


def with_noise(system: System, noise: Any) -> System:
    """Each new name in the noise's formulas becomes a positive parameter."""
    listed = noise.values() if isinstance(noise, Mapping) else [noise]
    choices = frozenset(x for x in map(read_choice, listed) if x.own or x.trials)
    return _extended(system, choices) if choices else system


@lru_cache(maxsize=64)
def _extended(system: System, choices: frozenset[Choice]) -> System:
    known = {name: symbols[0] for name, symbols in system.symbols.items()}
    new: dict[str, sp.Symbol] = {}
    scope = Scope(system.time, known, lambda name: new.setdefault(name, positive_symbol(name)))
    provisos = list(system.provisos)
    for choice in sorted(choices, key=str):
        for written in filter(None, (choice.trials, choice.own)):
            try:
                formula = scope.read(written)
                for call in formula.atoms(AppliedUndef):
                    if call.name not in known or known[call.name].is_Symbol:
                        raise ModelError(f"'{call.name}' is no function that a model may use.")
            except ModelError as error:
                raise ModelError(f"In noise='{choice}': {error}") from None
        if choice.trials and choice.own and formula.is_Symbol and formula.name in new:
            provisos.append(Proviso(1 - formula, f"the correlation {formula} is above 1"))
    added = tuple(new[name] for name in sorted(new))
    return replace(system, parameters=system.parameters + added, provisos=tuple(provisos))
