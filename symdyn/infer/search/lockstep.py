"""Several fits whose descents are made as one.

A fit is written as a generator that asks for its descents. Fits of one model at the same times
can then share each solve, and each ends exactly as it would alone.
"""

from collections import defaultdict
from collections.abc import Generator, Hashable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from symdyn.core.errors import SymdynError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import Descent, Effort, descend

Key = TypeVar("Key")
Result = TypeVar("Result")


class Request(NamedTuple):
    objective: Objective
    theta: Array
    effort: Effort


Steps = Generator[Request, Descent, Result]


def run_alone(steps: Steps[Result]) -> Result:
    with np.errstate(all="ignore"):
        try:
            request = next(steps)
            while True:
                request = steps.send(descend(*request))
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def run_together(fits: Mapping[Key, Steps[Result]]) -> dict[Key, Result | Exception]:
    """What each returns or raises. They must have one model, and the same options but `fixed`."""
    results: dict[Key, Result | Exception] = {}
    answers: dict[Key, Descent | None] = dict.fromkeys(fits)
    with np.errstate(all="ignore"):
        while answers:
            batches: dict[Hashable, dict[Key, Request]] = defaultdict(dict)
            for key, answer in answers.items():
                try:
                    request = next(fits[key]) if answer is None else fits[key].send(answer)
                    held = tuple(request.objective.space.unknowns.fixed.items())
                    batches[request.objective.key, held, request.effort][key] = request
                except StopIteration as end:
                    results[key] = end.value
                except (SymdynError, ArithmeticError, ValueError) as error:
                    results[key] = error
            answers = {}
            for batch in batches.values():
                answers |= zip(batch, _descend_all(list(batch.values())), strict=True)
    return results


def _descend_all(requests: list[Request]) -> list[Descent]:
    counts = [len(request.theta) for request in requests]
    y = np.repeat([request.objective.data.value for request in requests], counts, 0)
    ruler = np.repeat([request.objective.space.ruler for request in requests], counts, 0)
    theta = np.vstack([request.theta for request in requests])
    ends = descend(requests[0].objective, theta, requests[0].effort, y, ruler=ruler)
    return [ends.take(part) for part in np.split(np.arange(len(theta)), np.cumsum(counts)[:-1])]
