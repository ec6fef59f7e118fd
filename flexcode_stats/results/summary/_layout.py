"""Laying out a summary as text, HTML or LaTeX."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

WIDTH = 78
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def _latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


@dataclass(frozen=True)
class Table:
    """Without a header, it is a list of names and values, and long values wrap."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def as_text(self) -> str:
        """As SimpleTable prints it, which is not used because statsmodels is slow to import."""
        rows, widths = self._laid_out()
        rule = sum(widths) + 2 * (len(widths) - 1)
        lines = ["  ".join(self._padded(row, widths)) for row in rows]
        head = ["  ".join(self._padded(self.header, widths)), "-" * rule] if self.header else []
        return "\n".join(["=" * rule, *head, *lines])

    def simple(self, escape: Callable[[str], str] = str) -> Any:
        from statsmodels.iolib.table import SimpleTable

        rows, widths = self._laid_out()
        aligns = "l" + ("r" if self.header else "l") * (len(widths) - 1)
        text = {"data_aligns": aligns, "colwidths": widths, "colsep": "  "}
        return SimpleTable(
            [list(map(escape, row)) for row in rows],
            # SimpleTable centres a header unless it is as wide as its column.
            list(map(escape, self._padded(self.header, widths))) or None,
            txt_fmt=text | {"table_dec_above": "=", "table_dec_below": None},
            ltx_fmt={"data_aligns": aligns, "replacements": {}},
        )

    def _laid_out(self) -> tuple[Sequence[Sequence[str]], list[int]]:
        """The rows after wrapping, and the widths of the columns."""
        rows = self.rows
        if not self.header:
            room = WIDTH - 3 - max(11, *(len(name) for name, _ in rows))
            rows = tuple(
                (f"{name}:" if name and not k else "", line)
                for name, value in rows
                for k, line in enumerate(textwrap.wrap(value, room, break_on_hyphens=False))
            )
        widths = [max(map(len, cells)) for cells in zip(*rows, self.header or rows[0], strict=True)]
        roomy, gaps = [max(width, 10) for width in widths], 2 * (len(widths) - 1)
        widths = roomy if sum(roomy) + gaps <= WIDTH or not self.header else widths
        widths[0 if self.header else 1] += max(WIDTH - sum(widths) - gaps, 0)
        return rows, widths

    def _padded(self, cells: Sequence[str], widths: list[int]) -> list[str]:
        return [
            cell.rjust(width) if k and self.header else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(cells, widths, strict=False))
        ]


@dataclass(frozen=True, repr=False)
class Summary:
    """A page about a fit. Print it, or use `as_html` or `as_latex`."""

    title: str
    _tables: tuple[Table, ...]
    notes: tuple[str, ...]

    @property
    def tables(self) -> list[Any]:
        """The tables, as statsmodels' SimpleTable."""
        return [table.simple() for table in self._tables]

    def as_text(self) -> str:
        """The summary as plain text."""
        notes = (
            textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent=" " * 6) for note in self.notes
        )
        parts = [
            self.title.center(WIDTH),
            *(table.as_text() for table in self._tables),
            "=" * WIDTH,
            *notes,
        ]
        return "\n".join(line.rstrip() for part in parts for line in part.splitlines())

    def as_html(self) -> str:
        """The summary as HTML."""
        tables = (table.simple(html.escape).as_html() for table in self._tables)
        notes = (f"<p>Note: {html.escape(note)}</p>" for note in self.notes)
        # The class keeps a notebook's MathJax away from dollar signs in names.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join(
            [opening, f"<h4>{html.escape(self.title)}</h4>", *tables, *notes, "</div>"]
        )

    def as_latex(self) -> str:
        """The summary as LaTeX. It needs the booktabs package."""
        tables = (table.simple(_latex).as_latex_tabular() for table in self._tables)
        return "\n\n".join([*tables, *(f"Note: {_latex(note)}" for note in self.notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
