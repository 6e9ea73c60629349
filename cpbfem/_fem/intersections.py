"""Exact integrals over the intersections of elements, by `intersections.c`."""

import ctypes
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from .._c_code import load
from .element import Element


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
