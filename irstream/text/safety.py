"""Column names and cells come from the data, so they must stay text wherever they are shown."""

from __future__ import annotations

import html
import re

from irstream.storage import redact

# Besides markup, the signs from which a renderer makes links of its own accord.
_MARKDOWN = re.compile(r"[\\`*_{}\[\]#!|~$@]|:(?=\S)|(?<=www)\.", re.IGNORECASE)
# What a spreadsheet would take for a formula, also in the full-width signs. A signed number is none.
_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[-=+@＝＋－＠]|[\t\r]")


def printable(text: str) -> str:
    """The text on one line, with no URL's secret, and with every control character spelled out."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in redact(text))


def markdown(text: str) -> str:
    """The text as Markdown that shows it as it is."""
    return _MARKDOWN.sub(r"\\\g<0>", html.escape(printable(text), quote=False))


def spreadsheet(text: str, guard: str = "'") -> str:
    """The text as a cell of a CSV file: behind the guard, if a spreadsheet would run it as a formula."""
    return guard + text if _FORMULA.match(text) else text
