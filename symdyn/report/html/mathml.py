"""The LaTeX that symdyn prints, as MathML that a browser typesets by itself."""

import html
import re
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

from symdyn.core.tex_names import WORDS, plain_words

_KEPT = {"stretchy", "fence", "form", "width", "mathvariant", "displaystyle", "linethickness"}


def mathml(latex: str) -> str:
    """One line of mathematics. Words are kept from the converter, so that they stay as written."""
    words: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        words.append(plain_words(found[0]))
        return rf"{{\text{{{len(words) - 1}}}}}"

    try:
        root = convert_to_element(WORDS.sub(set_aside, latex).replace(r"\limits", ""))
    except Exception:  # the converter's errors share no base
        return f"<code>{html.escape(latex)}</code>"
    for node in root.iter():
        _finish(node, words)
    root.set("displaystyle", "true")
    return tostring(root, encoding="unicode", short_empty_elements=False)


def _finish(node: Element, words: list[str]) -> None:
    node.attrib = {key: value for key, value in node.attrib.items() if key in _KEPT}
    content = html.unescape(node.text or "")
    if node.tag == "mtext" and content.isdecimal() and int(content) < len(words):
        content = re.sub(r"^ +| +$", lambda m: "\u00a0" * len(m[0]), words[int(content)])
    if node.tag == "mo" and content.isalpha() and content.isascii():
        node.tag = "mi"  # a function's name, which an operator's spacing would set apart
    node.text = content or None
