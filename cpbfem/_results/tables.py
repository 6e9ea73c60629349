"""Short tables, for a terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 24
_WIDTH = 100  # characters, beyond which a table is turned or goes on below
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
        turned = [*map(list, zip(*grid, strict=True))]
        is_wide = sum(_widths(grid)) > _WIDTH and len(heading) > 2 * len(body)
        return turned if is_wide else grid

    def text(self) -> str:
        if not self.rows:
            return f"{self.title}: none"
        grid, lines = self.grid(), list[str]()
        for columns in _pieces(widths := _widths(grid)):
            lines += [""] * bool(lines)
            lines += ["".join(row[i].rjust(widths[i]) for i in columns).rstrip() for row in grid]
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
        return "\n".join([*self.lines, *(table.text() for table in self.tables), *self.key()])

    def html(self) -> str:
        lines = "<br>".join(map(escape, self.lines))
        tables = "".join(table.html() for table in self.tables)
        tables += "".join(f"<p>{escape(line)}</p>" for line in self.key())
        warnings = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        return f"<div><p>{lines}</p>{tables}{warnings}</div>"


def _widths(grid: list[list[str]]) -> list[int]:
    return [2 + max(map(len, column)) for column in zip(*grid, strict=True)]


def _pieces(widths: list[int]) -> list[list[int]]:
    """The columns of each piece that fits a terminal. The first column labels them all."""
    pieces = [[0]]
    for column in range(1, len(widths)):
        if len(pieces[-1]) > 1 and sum(widths[i] for i in (*pieces[-1], column)) > _WIDTH:
            pieces.append([0])
        pieces[-1].append(column)
    return pieces


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
