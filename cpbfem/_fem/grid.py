"""The lines of a tensor grid, and the domain that it covers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from .._measures import CONTENTS, Coordinates


@dataclass(frozen=True)
class Grid:
    nodes: tuple[tuple[float, ...], ...]  # ξ, per species; none for a mesh from a file
    domain: tuple[float, ...]  # the largest contents: as λ in the moving frame
    fineness: float = 1  # intervals, relative to the usual
    coordinates: Coordinates = CONTENTS
    triangles: bool = False  # whether each rectangle is cut in two
    # Boxes from which cells are removed: the low ends of the axes and the states, then the high
    sinks: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(
        cls, lines: Sequence[np.ndarray], fineness: float = 1, coordinates: Coordinates = CONTENTS
    ) -> "Grid":
        nodes = tuple(tuple((line / line[-1]).tolist()) for line in lines)
        domain = coordinates.to_contents([line[-1] for line in lines])
        return cls(nodes, tuple(domain.tolist()), fineness, coordinates)

    def __str__(self) -> str:
        intervals = " × ".join(str(len(line) - 1) for line in self.nodes)
        domain = ", ".join(f"{end:.3g}" for end in self.domain)
        ratios = ", in ratios" if self.coordinates.ratios else ""
        return f"{intervals or 'from a file'}, λ = {domain}{ratios}"

    @property
    def lengths(self) -> np.ndarray:
        return self.coordinates.from_contents(self.domain)

    @property
    def lines(self) -> list[np.ndarray]:
        return [np.multiply(*pair) for pair in zip(self.nodes, self.lengths, strict=True)]

    @property
    def boxes(self) -> int:
        return prod(len(line) - 1 for line in self.nodes)

    def with_lines(self, lines: Sequence[np.ndarray], fineness: float) -> "Grid":
        grid = Grid.of(lines, fineness, self.coordinates)
        return replace(self, nodes=grid.nodes, domain=grid.domain, fineness=fineness)

    def rescaled(self, factor: float) -> "Grid":
        """The grid with the same grading and `factor` times as many intervals."""
        lines = []
        for line in self.lines:
            count, knee = max(2, round(factor * (len(line) - 1))), 3 * line[1]
            at = np.linspace(0, len(line) - 1, count + 1)
            inner = knee * np.sinh(np.interp(at, np.arange(len(line)), np.arcsinh(line / knee)))
            lines.append(np.r_[inner[:-1], line[-1]])
        return self.with_lines(lines, self.fineness * factor)
