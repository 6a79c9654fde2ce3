"""`symdyn derive`."""

from argparse import Namespace
from textwrap import indent

from symdyn.cli.output import show, show_json
from symdyn.cli.values import assignments, model_named
from symdyn.core.errors import ModelError
from symdyn.core.names import suggestion
from symdyn.core.printing import Mathematics
from symdyn.study.questions import Asked, answers
from symdyn.study.schema import QUESTIONS
from symdyn.study.section import plain


def run(options: Namespace) -> None:
    for question in options.ask:
        if question not in QUESTIONS:
            raise ModelError(
                f"--ask has no question '{question}'. {suggestion(question, QUESTIONS)}"
            )
    model = model_named(options.model)
    state, params = options.state or model._system.state_names[0], assignments(options.set, "--set")
    found = answers(
        Asked(model, state, params or None, options.level, options.parameter), options.ask
    )
    if options.json:
        results = [
            {"title": title, "values": plain(values), "text": str(lines), "latex": lines.latex()}
            for title, lines, values in found
        ]
        show_json({"model": str(model), "kind": model.kind, "results": results})
        return
    _show("Model", model, options.latex)
    for title, lines, _ in found:
        _show(title, lines, options.latex)


def _show(title: str, result: Mathematics, as_latex: bool) -> None:
    if as_latex:
        show(f"% {' '.join(title.split())}\n\\[ {result.latex()} \\]\n")
    else:
        show(f"{title}\n{indent(str(result), '  ')}\n")
