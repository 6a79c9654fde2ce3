"""The commands, their flags and their help."""

import argparse
from typing import Any, NoReturn

from symdyn import __version__
from symdyn.cli.output import complain

_EXAMPLES = {
    "fit": """symdyn fit counts.csv --model logistic
symdyn fit counts.xlsx --model logistic --model gompertz --plot fits.png --report fit.html
symdyn fit herd.csv --equations "N' = a*N*(1 - N/K); K' = -b*N" --observe N=count
symdyn fit plate.csv --model logistic --by column --output wells.csv --plot wells.png""",
    "simulate": """symdyn simulate logistic --set r=0.5 K=100 N0=2 --times 0:20
symdyn simulate hutchinson --set r=1 K=1 tau=2 N0=0.1 --times 0:60:0.1 --plot cycles.png""",
    "derive": """symdyn derive singly_peaked
symdyn derive my_model.txt --latex
symdyn derive constant_harvest --ask equilibria bifurcations --parameter f""",
    "run": """symdyn run watt_delayed
symdyn run my_study.toml --report study.html""",
    "list": """symdyn list
symdyn list baranyi""",
}
_MODEL = "a library name, a file of equations, or the equations themselves"
_TABLES = ".csv, .tsv, .xlsx or .json"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def _style(examples: str) -> dict[str, Any]:
    # An abbreviation that works today would break when a later flag shares its start.
    return {
        "epilog": "examples:\n  " + examples.replace("\n", "\n  "),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def parser() -> argparse.ArgumentParser:
    firsts = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    top = _Parser("symdyn", description="Derive, simulate and fit models.", **_style(firsts))
    top.add_argument("--version", action="version", version=f"symdyn {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose, add_flags in (
        ("fit", "fit models to a table of data", _fit),
        ("simulate", "compute a trajectory", _simulate),
        ("derive", "derive a model's mathematics", _derive),
        ("run", "run a study from a spec", _run),
        ("list", "list the shipped models, data sets and specs", _list),
    ):
        command = commands.add_parser(
            name, help=purpose, description=purpose, **_style(_EXAMPLES[name])
        )
        add_flags(command)
        command.add_argument("--json", action="store_true", help="print JSON, for programs")
    return top


def _several(group: Any, flag: str, metavar: str, purpose: str) -> None:
    group.add_argument(flag, metavar=metavar, help=purpose, action="extend", nargs="+", default=[])


def _fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="CSV, TSV or xlsx, or the name of a shipped data set")
    models = {"dest": "models", "action": "append", "default": []}
    add("--model", metavar="NAME", help="a library model; several are compared", **models)  # type: ignore[arg-type]
    add("--equations", metavar="TEXT", help="model text, or a file of it", **models)  # type: ignore[arg-type]
    group = command.add_argument_group("columns")
    group.add_argument("--time", metavar="COLUMN", help="the time, or a curve's variable")
    _several(group, "--observe", "NAME[=COLUMN]", "the model's quantity that a column measures")
    _several(group, "--given", "NAME[=COLUMN[:linear]]", "a parameter that a column gives")
    group.add_argument("--t0", help="the data's time at which the model starts")
    group.add_argument("--sigma", help="a known standard deviation: a number or a column")
    group = command.add_argument_group("fitting")
    group.add_argument(
        "--noise",
        metavar="[NAME=]MODEL",
        action="append",
        default=[],
        help="normal, lognormal, poisson, negbin, student, ar1, or one with formulas, such as "
        "'normal(s0 + s1*C)' or 'binomial(n)'; repeat it with names for one to each quantity",
    )
    _several(group, "--fixed", "NAME=VALUE", "hold parameters")
    _several(group, "--start", "NAME=VALUE", "add a start of your own")
    _several(group, "--bounds", "NAME=LOW:HIGH", "limit parameters; a side may be empty")
    _several(group, "--priors", "NAME=PRIOR", "scipy.stats distributions: 'r=norm(1.5, 0.1)'")
    group.add_argument("--timeout", type=float, metavar="SECONDS", help="cut a search short")
    group.add_argument("--starts", type=int, metavar="N", help="how many starts to run")
    group.add_argument("--method", help="an lmfit method")
    group.add_argument("--seed", type=int, default=0)
    group.add_argument("--engine", default="auto")
    group.add_argument(
        "--bootstrap", type=int, default=0, metavar="N", help="add intervals from N refits"
    )
    group = command.add_argument_group("groups")
    _several(group, "--by", "COLUMN", "fit each group; 'column' takes each column of a wide table")
    _several(
        group, "--per-group", "NAME", "make one joint fit, in which only these differ by group"
    )
    _several(group, "--derive", "NAME=FORMULA", "add columns to the table of separate fits")
    group.add_argument("--joint", action="store_true", help="make one fit of all groups")
    group.add_argument("--checkpoint", metavar="PATH", help="keep finished groups here, and resume")
    group.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask scheduler")
    _reading(command.add_argument_group("reading the file (only where it is ambiguous)"))
    group = command.add_argument_group("output")
    _figure(group)
    group.add_argument("--report", metavar="PATH", help="write an HTML report")
    group.add_argument("--output", metavar="PATH", help=f"write the estimates: {_TABLES}")
    group.add_argument("--save", metavar="PATH", help="save the best fit, for symdyn.load")


def _reading(group: Any) -> None:
    either = argparse.BooleanOptionalAction
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--dayfirst", action=either, help="03/04/2020 is the 3rd of April")
    group.add_argument("--midnight", action=either, help="an earlier clock time is on the next day")
    group.add_argument(
        "--clock", metavar="FORM", help="h:mm or m:ss for what 12:30 means; 12h if 1:00 follows it"
    )
    group.add_argument("--time-unit", metavar="UNIT", help="count time in seconds, ... or years")
    group.add_argument(
        "--missing", metavar="TEXT", action="append", help="another spelling of a gap"
    )
    group.add_argument("--header", type=int, metavar="ROW", help="the row of names; 0 for none")
    group.add_argument("--separator", metavar="MARK", help="a character, tab or space")
    group.add_argument("--encoding", metavar="NAME")
    group.add_argument("--sheet", metavar="NAME")
    group.add_argument("--wide", nargs="?", const=True, metavar="TIME", help="stack a wide table")


def _figure(group: Any) -> None:
    group.add_argument("--plot", metavar="PATH", help="write a figure: .png, .pdf or .svg")
    group.add_argument("--log", action="store_true", help="draw values on a log scale")
    group.add_argument("--log-x", action="store_true", help="draw the x axis on a log scale")


def _simulate(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help=_MODEL)
    _several(command, "--set", "NAME=VALUE", "the parameters")
    command.add_argument("--times", required=True, help="FIRST:LAST, FIRST:LAST:STEP, or 1,2,5")
    command.add_argument("--engine", default="auto")
    _figure(command)
    command.add_argument("--output", metavar="PATH", help=f"write the table instead: {_TABLES}")


def _derive(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help=_MODEL)
    _several(
        command, "--ask", "QUESTION", "solution, peak, equilibria...; by default all that apply"
    )
    command.add_argument("--state", help="whose peak and extinction; by default the first")
    _several(command, "--set", "NAME=VALUE", "give parameters values")
    command.add_argument("--level", help="also find the time to this level")
    command.add_argument("--parameter", help="also find the bifurcations in this parameter")
    command.add_argument("--latex", action="store_true", help="print LaTeX")


def _run(command: argparse.ArgumentParser) -> None:
    command.add_argument("spec", metavar="SPEC", help="a TOML file, or the name of a shipped spec")
    command.add_argument("--report", metavar="PATH", help="write an HTML report, with the figures")


def _list(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "name", nargs="?", metavar="NAME", help="models, datasets, specs, or one of them"
    )
