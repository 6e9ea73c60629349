"""Which elements may meet, and exact integrals over their intersections by `intersections.c`."""

import ctypes
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import sparse

from .._c_code import load
from .element import Element


def boxes(frames: np.ndarray) -> np.ndarray:
    """Bounding boxes, (elements, 2, d)."""
    return np.stack([frames.min(axis=1), frames.max(axis=1)], axis=1)


def grid_over(boxes: np.ndarray, count: float) -> list[np.ndarray]:
    """The inner lines of a grid of about `count` bins that is graded like the boxes."""
    levels = np.linspace(0, 1, 1 + int(np.ceil(count ** (1 / boxes.shape[2]))))[1:-1]
    return [np.unique(np.quantile(low, levels, method="lower")) for low in boxes[:, 0].T]


def colliding(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the boxes of `a` and of `b` that overlap, sorted by the first, then the second."""
    if len(a) == 0 or len(b) == 0:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    lines = grid_over(a, 2 * len(a))
    candidates = _incidence(a, lines) @ _incidence(b, lines).T
    candidates.sort_indices()
    i, j = candidates.nonzero()
    overlap = np.ones(len(i), dtype=bool)
    for k in range(a.shape[2]):
        overlap &= (a[i, 0, k] < b[j, 1, k]) & (b[j, 0, k] < a[i, 1, k])
    return i[overlap], j[overlap]


def colliding_on_layers(
    a: np.ndarray, own: np.ndarray, b: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for boxes that meet only on one layer. `own` and `other` tell their layers."""
    if not (own.any() or other.any()):
        return colliding(a, b)
    pairs = [np.zeros((2, 0), dtype=int)]
    for layer in np.unique(other):
        first, second = np.flatnonzero(own == layer), np.flatnonzero(other == layer)
        i, j = colliding(a[first], b[second])
        pairs.append(np.array([first[i], second[j]]))
    i, j = np.hstack(pairs)
    order = np.argsort(i, kind="stable")
    return i[order], j[order]


def _incidence(boxes: np.ndarray, lines: list[np.ndarray]) -> sparse.csr_array:
    """Which bins of a grid each box touches."""
    box, flat, bins = np.arange(len(boxes)), np.zeros(len(boxes), dtype=int), 1
    for k, line in enumerate(lines):
        first = np.searchsorted(line, boxes[box, 0, k], side="right")
        count = np.maximum(np.searchsorted(line, boxes[box, 1, k], side="left") - first + 1, 0)
        along = np.arange(count.sum()) + np.repeat(first - (np.cumsum(count) - count), count)
        box, flat = np.repeat(box, count), np.repeat(flat, count) * (len(line) + 1) + along
        bins *= len(line) + 1
    return sparse.csr_array((np.ones(len(box), dtype=bool), (box, flat)), (len(boxes), bins))


def integrate(
    element: Element,
    targets: np.ndarray,
    sources: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Blocks that take the moments on source elements to those on targets. Both are frames.

    Each of the `pairs` is a target, a source, and the block to which it adds with that source's
    weight.
    """
    blocks = np.zeros((pairs[:, 2].max(initial=-1) + 1, element.size, element.size))
    numbers = (np.ascontiguousarray(array, float) for array in (targets, sources, weights))
    compiled(element)(len(pairs), np.ascontiguousarray(pairs, np.int64), *numbers, blocks)
    return blocks


@cache
def compiled(element: Element) -> Any:
    source = files(__package__).joinpath("intersections.c").read_text()
    function = load(_definitions(element) + source, native=False).integrate
    function.argtypes = ctypes.c_int64, *[np.ctypeslib.ndpointer(flags="C")] * 5
    function.restype = None
    return function


def _definitions(element: Element) -> str:
    sizes = {"D": element.d, "SIZE": element.size, "COUNT": len(element.weights)}
    sizes["IS_BOX"] = int(element.is_box)
    exponents = np.log2(element.monomials(1 + np.eye(element.d))).T.round().astype(int)
    tables = {
        "double POINTS[][D]": element.points,
        "double WEIGHTS[]": element.weights,
        "int EXPONENTS[][D]": exponents,
        "double TO_MONOMIALS[][SIZE]": element.to_monomials,
    }
    lines = [f"#define {name} {size}" for name, size in sizes.items()]
    for name, table in tables.items():
        entries = str(table.tolist()).replace("[", "{").replace("]", "}")
        lines.append(f"static const {name} = {entries};")
    return "\n".join([*lines, ""])
