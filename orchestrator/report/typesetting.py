"""Tables and paragraphs as Markdown or LaTeX, in which users' text stays text."""

import re
from typing import Any, NamedTuple

from orchestrator.common.console import clean

_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_NEGATIVE_NUMBER = re.compile(r"(?<![\w-])-(?=\d)")
# An underscore between two letters or digits starts no emphasis.
_MARKDOWN = re.compile(r"[\\`*\[\]<>&|~$]|(?<![^\W_])_|_(?![^\W_])|^#")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


def escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in _make_line(text))
    return _NEGATIVE_NUMBER.sub("$-$", escaped)


def escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: f"\\{match[0]}", _make_line(text))


def write_markdown(table: Table, caption: str) -> str:
    header, *rows = ([escape_markdown(str(cell)) for cell in row] for row in (table.header, *table.rows))
    rule = [":--"] + ["--:"] * (len(header) - 1)
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    return "\n".join([*lines, "", escape_markdown(caption), ""])


def write_latex(table: Table, caption: str) -> str:
    """It needs no package."""
    header, *rows = (
        "    " + " & ".join(escape_latex(str(cell)) for cell in row) + r" \\"
        for row in (table.header, *table.rows)
    )
    rule = r"    \hline"
    lines = [
        r"\begin{table}",
        r"  \centering\small",
        f"  \\caption{{{escape_latex(caption)}}}",
        f"  \\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(rule, header, rule, *rows, rule),
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join([*lines, ""])


def _make_line(text: str) -> str:
    return " ".join(clean(text).split())
