"""Which elements meet, and where. Plain geometry on arrays of frames, on one rank."""

import numpy as np
from scipy import sparse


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


def clip(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut triangles to the reference one. Returns each piece's element, sorted, and its frame."""
    number, x, y = np.arange(len(frames)), frames[..., 0], frames[..., 1]
    for a, b, c in (1, 0, 0), (0, 1, 0), (-1, -1, 1):
        height = a * x + b * y + c
        meets = height.max(axis=1) > 0
        number, (x, y) = number[meets], _cut(x[meets], y[meets], height[meets])
    dx, dy = x - x[:, :1], y - y[:, :1]
    polygon, k = np.nonzero(dx[:, 1:-1] * dy[:, 2:] - dx[:, 2:] * dy[:, 1:-1])
    fan = polygon[:, None], np.column_stack([0 * k, k + 1, k + 2])
    return number[polygon], np.stack([x[fan], y[fan]], axis=-1)


def _cut(x: np.ndarray, y: np.ndarray, height: np.ndarray) -> list[np.ndarray]:
    """Keep the part of convex polygons at height >= 0 (Sutherland and Hodgman).

    Polygons with fewer vertices than the rest repeat their last.
    """
    following = np.roll(height, -1, axis=1)
    crosses = height * following < 0
    t = height / np.where(crosses, height - following, 1)
    shape = len(x), 2 * x.shape[1]
    kept = np.stack([height >= 0, crosses], axis=-1).reshape(shape)
    count = kept.sum(axis=1, keepdims=True)
    slots = np.minimum(np.arange(count.max(initial=3)), count - 1)
    source = np.flatnonzero(kept)[np.cumsum(count)[:, None] - count + slots]
    candidates = (np.stack([z, z + t * (np.roll(z, -1, axis=1) - z)], axis=-1) for z in (x, y))
    return [z.ravel()[source] for z in candidates]
