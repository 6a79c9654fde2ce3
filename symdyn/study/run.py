"""A whole study. Published values are only ever set beside the computed ones."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from symdyn.core.errors import DataError, collected_warnings
from symdyn.core.names import suggestion
from symdyn.core.text.expressions import Scope
from symdyn.report.html import page as html
from symdyn.study.section import Section, wrapped
from symdyn.study.spec import Spec, within
from symdyn.study.steps import Step, Steps


def sections(spec: Spec) -> Iterator[Section]:
    """The outcome of each step, as soon as it is done."""
    steps = Steps(spec)
    for number, step in enumerate(spec.steps, start=1):
        with within(f"Step {number}"), collected_warnings() as issued:
            computed = {key: value for key, value in step.items() if key != "published"}
            section = steps.run(computed)
            _set_beside_published(section, step, _given(spec, step))
        shown = section.details.get("warnings", ())
        section.warnings = [x for x in dict.fromkeys(issued) if x not in shown]
        section.title = step.get("title", section.title)
        section.details |= {key: step[key] for key in ("do", "name", "model") if key in step}
        if "note" in step:
            section.add_words(step["note"])
        yield section


def _given(spec: Spec, step: Step) -> dict[str, Any]:
    """The values that a step states, with its arrays written out."""
    given = step.get("params", {}) | step.get("fixed", {})
    if "model" not in step or "evaluate" not in step:
        return dict(given)
    return dict(spec.models[step["model"]]._system.entries(given))


def _set_beside_published(section: Section, step: Step, given: dict[str, Any]) -> None:
    statistics = {key: section.details[key] for key in ("rss", "n") if key in section.details}
    known = statistics | section.details.get("derived", {}) | section.values
    evaluated = {
        x: _evaluate(formula, given | known) for x, formula in step.get("evaluate", {}).items()
    }
    known |= evaluated
    section.details |= {"evaluated": evaluated} if evaluated else {}
    published = section.details["published"] = step.get("published", {})
    for name in published:
        if name not in known:
            raise DataError(f"'{name}' is published but not computed. {suggestion(name, known)}")
    names = list(dict.fromkeys([*published, *evaluated]))
    if published:
        rows = [[name, known[name], str(published.get(name, ""))] for name in names]
        section.add_table(["", "computed", "published"], rows)
    elif names:
        section.add_table(["", "computed"], evaluated.items())


def _evaluate(formula: str, values: dict[str, Any]) -> sp.Expr:
    usable = {
        x: sp.sympify(v, strict=True)
        for x, v in values.items()
        if isinstance(v, int | float | sp.Expr)
    }

    def refuse(name: str) -> sp.Expr:
        raise DataError(f"'{name}' in \"{formula}\" has no value. {suggestion(name, usable)}")

    return Scope(sp.Dummy(), usable, refuse).read(formula)


def preface(spec: Spec) -> list[str]:
    credits = dict.fromkeys(
        f"Data: {x.attrs['credit']}." for x in spec.data.values() if "credit" in x.attrs
    )
    return [*filter(None, (spec.source and f"Source: {spec.source}", *credits, spec.note))]


def opening_text(spec: Spec) -> str:
    return "\n".join([spec.title, "=" * min(len(spec.title), 96), *map(wrapped, preface(spec))])


def as_json(spec: Spec, done: list[Section]) -> dict[str, Any]:
    return {"title": spec.title, "source": spec.source, "steps": [x.json() for x in done]}


def write_report(spec: Spec, done: list[Section], path: str) -> None:
    blocks = [html.paragraph(words) for words in preface(spec)]
    for number, section in enumerate(done, start=1):
        with within(f"Step {number}"):
            blocks += section.html()
    html.write_page(path, spec.title, [*blocks, html.versions()])
