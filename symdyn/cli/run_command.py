"""`symdyn run`."""

from argparse import Namespace

from symdyn.cli.output import check_destinations, show, show_json
from symdyn.study.run import as_json, opening_text, sections, write_report
from symdyn.study.spec import read_spec


def run(options: Namespace) -> None:
    spec, done = read_spec(options.spec), []
    check_destinations([options.report], [options.spec, *map(str, spec.files)])
    if not options.json:
        show(opening_text(spec))
    for section in sections(spec):
        done.append(section)
        if not options.json and not section.details["do"].startswith("plot"):
            show("\n" + section.text())
    if options.json:
        show_json(as_json(spec, done))
    elif not options.report and any(step["do"].startswith("plot") for step in spec.steps):
        show("\nFor the study's figures, add --report study.html.")
    if options.report:
        write_report(spec, done, options.report)
