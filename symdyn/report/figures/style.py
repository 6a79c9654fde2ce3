"""What all figures share: colours, axes, legends and labels."""

import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from symdyn.core.errors import ModelError
from symdyn.core.printing import Symbols, latex, with_symbols
from symdyn.engines.contract import Array

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = COLOURS[:3]
INK, GREY = "#222222", "#999999"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[(index + index // len(COLOURS)) % len(_MARKERS)]


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def literal(words: Any, most: int = 70) -> str:
    """A user's text as a label: never mathematics, and never hidden from a legend."""
    line = "".join(char if char.isprintable() else " " for char in str(words))
    line = (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")
    return " " + line if line.startswith("_") else line


def typeset(words: Any, symbols: Symbols, most: int = 70) -> str:
    """A label in which the model's names are mathematics, where Matplotlib can draw them."""
    parts = with_symbols(str(words), symbols)
    if sum(len(x) if isinstance(x, str) else 2 for x in parts) > most:
        return literal(words, most)
    return "".join(literal(x) if isinstance(x, str) else _drawn(x) for x in parts)


def _drawn(symbol: sp.Symbol) -> str:
    source = f"${latex(symbol)}$"
    try:
        MathTextParser("path").parse(source)
    except ValueError:
        return literal(symbol.name)
    return source


class NotebookFigure(Figure):
    """A notebook shows a cell's value and then every open figure, so this closes once shown."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure() -> Figure:
    """A figure that `pyplot.show()` and notebooks know of."""
    import matplotlib.pyplot as plt

    return plt.figure(FigureClass=NotebookFigure)


def grid_of(figure: Figure, count: int, across: int = 3) -> list[Axes]:
    """Size a new figure for `count` panels, and add them."""
    columns = 2 if count == 4 and across == 3 else min(count, across)
    rows = math.ceil(count / columns)
    figure.set_layout_engine("constrained")
    figure.set_size_inches((6.4, 4.2) if count == 1 else (9.6, 9 / max(columns, 2.6) * rows))
    return [tidied(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def tidied(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(target: Any, count: int, across: int = 3) -> list[Axes]:
    """`count` axes: the user's own, those of an empty Figure, or new ones."""
    if target is None or isinstance(target, Figure):
        return grid_of(target or new_figure(), count, across)
    if isinstance(target, str | bytes | os.PathLike):
        raise ModelError(
            "ax takes Matplotlib axes, not a file's name. Leave it out, and save what is returned "
            f"with .figure.savefig({os.fsdecode(target)!r})."
        )
    given = list(getattr(target, "flat", target)) if isinstance(target, Iterable) else [target]
    for ax in given:
        if not isinstance(ax, Axes):
            raise ModelError(
                f"ax takes Matplotlib axes, not {type(ax).__name__}. Give other arguments by name, "
                "and to write a file save what is returned with .figure.savefig(path)."
            )
    if len(given) < count:
        raise ModelError(f"This figure has {count} panels. Pass as many axes, or none.")
    return given[:count]


def one_panel(target: Any) -> Axes:
    return panels(target, 1)[0]


def use_log_scale(ax: Axes, side: str) -> None:
    """Values at or below 0 fall off a y axis, so that a band still reaches its foot."""
    getattr(ax, f"set_{side}scale")("log", nonpositive="clip" if side == "y" else "mask")
    getattr(ax, f"{side}axis").set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.4)))
    getattr(ax, f"{side}axis").set_major_formatter("{x:g}")


def drawable(values: ArrayLike, label: str) -> tuple[Array, str]:
    """Matplotlib's margins and ticks overflow on an axis that nears the largest float."""
    values = np.asarray(values, dtype=float)
    if not np.abs(values).max() > 1e150:
        return values, label
    if (values > 0).all():
        return np.log10(values), f"log10({label})"
    unit = 10 ** np.floor(np.log10(np.abs(values).max()))
    return values / unit, f"{label} in units of {unit:g}"


def name_axes(ax: Axes, across: Any, up: Any, symbols: Symbols | None = None) -> None:
    ax.set_xlabel(typeset(across, symbols or {}))
    ax.set_ylabel(typeset(up, symbols or {}))


def legend(ax: Axes) -> None:
    """A legend with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    style: dict[str, Any] = {"fontsize": "small", "framealpha": 0.9, "edgecolor": "none"}
    if entries:
        ax.legend(list(entries.values()), list(entries), loc="best", **style)


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # the axes may be in a subfigure
