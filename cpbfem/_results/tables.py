"""Short tables, for a terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 24
_MOST_COLUMNS = 16  # beyond which a table is turned, so that many species run down the page
_KEY = {
    "⟨": "⟨ ⟩: mean over the cells",
    "cv ": "cv: coefficient of variation",
    "KS ": "KS: Kolmogorov–Smirnov",
}


@dataclass(frozen=True)
class TextTable:
    title: str
    rows: Sequence[dict[str, str]]
    whole: bool = False  # or else the middle of a long one is left out

    def grid(self) -> list[list[str]]:
        """The heading and the rows, without the columns that no row fills."""
        keys = dict.fromkeys(key for row in self.rows for key in row)
        heading = [key for key in keys if any(row.get(key) for row in self.rows)]
        body = [[row.get(key, "") for key in heading] for row in self.rows]
        if len(body) > _MOST_ROWS and not self.whole:
            half = _MOST_ROWS // 2
            body[half:-half] = [["…"] * len(heading)]
        grid = [heading, *body]
        return [*map(list, zip(*grid, strict=True))] if len(heading) > _MOST_COLUMNS else grid

    def text(self) -> str:
        if not self.rows:
            return f"{self.title}: none"
        grid = self.grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  " + "  ".join(map(str.rjust, row, widths)).rstrip() for row in grid]
        return "\n".join([f"{self.title}:", *lines] if self.title else lines)

    def html(self) -> str:
        if not self.rows:
            return f"<p>{escape(self.text())}</p>"
        heading, *body = self.grid()
        rows = _html_row("th", heading) + "".join(_html_row("td", row) for row in body)
        return f"<table><caption>{escape(self.title)}</caption>{rows}</table>"


@dataclass(frozen=True)
class Summary:
    lines: list[str]
    tables: list[TextTable]
    warnings: Sequence[str]

    def key(self) -> list[str]:
        """A line that spells out the abbreviations of the headings."""
        headings = [heading for table in self.tables for row in table.rows for heading in row]
        used = [text for start, text in _KEY.items() if any(h.startswith(start) for h in headings)]
        return [f"({'; '.join(used)})"] if used else []

    def text(self) -> str:
        # A terminal showed each warning when it arose, but a loaded result must not hide them.
        count = len(self.warnings)
        noun = "warning" if count == 1 else "warnings"
        note = [f"This result has {count} {noun}. In Python, see its `warnings`."] if count else []
        tables = [table.text() for table in self.tables]
        return "\n".join([*self.lines, *tables, *self.key(), *note])

    def html(self) -> str:
        lines = "<br>".join(map(escape, self.lines))
        tables = "".join(table.html() for table in self.tables)
        tables += "".join(f"<p>{escape(line)}</p>" for line in self.key())
        warnings = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        return f"<div><p>{lines}</p>{tables}{warnings}</div>"


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
