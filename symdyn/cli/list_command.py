"""`symdyn list`."""

import tomllib
from argparse import Namespace
from dataclasses import asdict

from symdyn import datasets, models
from symdyn.cli.output import show, show_json
from symdyn.core.errors import DataError
from symdyn.study.shipped import shipped


def run(options: Namespace) -> None:
    specs = {name: tomllib.loads(x.read_text(encoding="utf-8")) for name, x in shipped().items()}
    shelves = {
        "models": {name: models.describe(name).title for name in models.names()},
        "datasets": {name: entry["title"] for name, entry in datasets._credits().items()},
        "specs": {name: spec["title"] for name, spec in specs.items()},
    }
    if options.name is not None and options.name not in shelves:
        _describe(options.name, shelves, options.json)
        return
    shelves = {name: shelf for name, shelf in shelves.items() if options.name in (None, name)}
    if options.json:
        show_json(shelves)
        return
    width = max(len(name) for shelf in shelves.values() for name in shelf)
    for heading, shelf in shelves.items():
        show("\n".join([heading, *(f"  {name:{width}}  {title}" for name, title in shelf.items())]))


def _describe(name: str, shelves: dict[str, dict[str, str]], as_json: bool) -> None:
    if name in shelves["models"]:
        content, words = asdict(models.describe(name)), str(models.describe(name))
    elif name in shelves["datasets"]:
        content = datasets._credits()[name]
        words = "\n".join(content.values())
    elif name in shelves["specs"]:
        words = shipped()[name].read_text(encoding="utf-8")
        content = tomllib.loads(words)
    else:
        from symdyn.core.names import suggestion

        known = [*shelves, *(entry for shelf in shelves.values() for entry in shelf)]
        raise DataError(f"Nothing shipped is named '{name}'. {suggestion(name, known)}")
    show_json(content) if as_json else show(words)
