"""Blocks of HTML, and the single file that holds them. All text is escaped here, and only here."""

import base64
import contextlib
import io
import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from symdyn import __version__
from symdyn.core.printing import Mathematics, Symbols, latex, named, with_symbols
from symdyn.report.html.mathml import mathml
from symdyn.report.text import number
from symdyn.tables.output.atomic_write import write_atomically

_LIBRARIES = ("sympy", "numpy", "scipy", "numba", "lmfit", "jitcdde", "pandas", "matplotlib")
_NUMERAL = re.compile(r"[-−]?[\d∞]")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 56rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1, h2, h3 { line-height: 1.2; break-after: avoid }
h2 { margin-top: 2.2rem; padding-bottom: .25rem; border-bottom: 1px solid #ccc }
math { font-size: 1.1em; font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math",
  "DejaVu Math TeX Gyre", math }
mtext { font-family: system-ui, sans-serif; font-size: .91em }
mtd { text-align: left; padding: .2em .5em }
.line, .scroll, pre { overflow-x: auto; overflow-y: hidden }
.line { padding: .3rem 0 .3rem 1.5rem }
table { border-collapse: collapse; margin: .8rem 0; border-block: 2px solid #222 }
th, td { padding: .25rem .8rem; text-align: left; vertical-align: baseline }
th { border-bottom: 1px solid #222 }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.warnings { background: #fdf3e1; border-left: 4px solid #E69F00; padding: .6rem 1rem .6rem 2rem }
figure { margin: 1.5rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption { color: #555; font-size: .9em }
pre { background: #f5f5f5; padding: .8rem }
"""


class Html(str):
    """Markup that is safe as it stands. Any other string is a user's text."""


def number_text(value: Any, digits: int = 5) -> str:
    if np.isnan(value):
        return "–"
    words = f"{value:.0f}" if isinstance(value, int | np.integer) else number(value, digits)
    return words.replace("inf", "∞").replace("-", "−")


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float | np.integer | np.floating) and not isinstance(item, bool)


def inline(*parts: Any) -> Html:
    """Words, numbers and SymPy objects, run together."""
    return Html("".join(map(_inline, parts)))


def _inline(part: Any) -> str:
    if isinstance(part, Html):
        return part
    if isinstance(part, sp.Basic | sp.MatrixBase):
        return mathml(latex(part))
    return number_text(part) if _is_number(part) else escape("" if part is None else str(part))


def naming(words: str, symbols: Symbols) -> Html:
    """Words that may mention a model's names."""
    return inline(*with_symbols(words, symbols))


def heading(words: str, level: int = 2) -> Html:
    return Html(f"<h{level:d}>{inline(words)}</h{level:d}>")


def paragraph(*parts: Any) -> Html:
    return Html(f"<p>{inline(*parts)}</p>")


def preformatted(words: str) -> Html:
    return Html(f"<pre>{escape(words)}</pre>")


def folded(title: str, block: Html) -> Html:
    """A block that the reader opens with a click."""
    return Html(f"<details><summary>{escape(title)}</summary>{inline(block)}</details>")


def bullets(items: Iterable[Any], warning: bool = False) -> Html:
    listed = "".join(f"<li>{inline(item)}</li>" for item in items)
    opening = '<ul class="warnings">' if warning else "<ul>"
    return Html(f"{opening}{listed}</ul>" if listed else "")


def mathematics(result: Any) -> Html:
    """A model, a derived result, a SymPy object, a tuple of words and those, or a list of any."""
    if isinstance(result, Mathematics):
        return mathematics(result._typeset_lines())
    if isinstance(result, list):
        return Html("".join(map(mathematics, result)))
    # Words outside the mathematics can wrap, which a long note needs.
    parts = result if isinstance(result, tuple) else (result,)
    signs = {" = ": "=", " < ": "<", " > ": ">"}
    shown = [
        Html(mathml(f"{{}}{signs[x]}{{}}")) if isinstance(x, str) and x in signs else x
        for x in parts
    ]
    return Html(f'<div class="line">{inline(*shown)}</div>')


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> Html:
    """For a DataFrame, pass `frame.columns` and `frame.itertuples(index=False)`."""
    body = [list(row) for row in rows]
    numeric = [
        any(_NUMERAL.match(_inline(row[i])) for row in body[:20]) for i in range(len(header))
    ]

    def line(tag: str, cells: Sequence[Any]) -> str:
        opening = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
        pairs = zip(opening, cells, strict=True)
        return f"<tr>{''.join(f'{start}{inline(cell)}</{tag}>' for start, cell in pairs)}</tr>"

    head, lines = line("th", header), "".join(line("td", row) for row in body)
    return Html(
        f'<div class="scroll"><table><thead>{head}</thead><tbody>{lines}</tbody></table></div>'
    )


def in_notebook(*blocks: Html) -> str:
    # These classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def frame_html(frame: Any, symbols: Symbols, most: int = 20) -> str:
    """The ends of a table whose columns are a model's time and quantities."""
    cut = len(frame) > most
    ends = [frame[: most // 2], frame[-most // 2 :]] if cut else [frame]
    rows = [
        [f"{time:.10g}", *(number_text(x, 6) for x in values)]
        for end in ends
        for time, *values in end.itertuples(index=False)
    ]
    rows[most // 2 : most // 2] = [["…"] * frame.shape[1]] * cut
    return in_notebook(table([inline(*named(x, symbols)) for x in frame.columns], rows))


def figure(draw: Callable[[Any], Any], caption: str) -> Html:
    """`draw(ax)` passes its argument to any of symdyn's plots as `ax`. Pyplot is not involved."""
    from matplotlib.figure import Figure

    canvas, image = Figure(), io.BytesIO()
    draw(canvas)
    canvas.savefig(image, format="png", dpi=180, facecolor="white")
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return Html(
        f'<figure><img width="{canvas.get_figwidth() * 100:.0f}" alt="{escape(caption)}" '
        f'src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def versions() -> Html:
    used = [f"symdyn {__version__}", f"Python {platform.python_version()}"]
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            used.append(f"{library} {metadata.version(library)}")
    return paragraph(f"Made with {', '.join(used)}, on {platform.system()} {platform.machine()}.")


def page(title: str, blocks: Iterable[Html]) -> str:
    """A document that needs no network and runs no script."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(map(inline, [heading(title, 1), *blocks]))
        + "\n</body>\n</html>\n"
    )


def write_page(path: str | os.PathLike[str], title: str, blocks: Iterable[Html]) -> Path:
    return write_atomically(path, page(title, blocks))
