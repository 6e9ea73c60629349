"""How widely a mesh spreads the jumps of rates: over a few elements, so that it resolves them."""

import numpy as np

from .space import Space

_ELEMENTS = 1.5  # on either side of a threshold
_GROWTH = 0.4  # of the width with distance. Below 1, so that a ramp in a fine zone ends there.
_WIDEST = 0.3


def ramp_widths(space: Space, contents: np.ndarray) -> np.ndarray:
    """Collective. Relative half-widths at scaled contents (d, n). They shrink with the mesh.

    A species whose axis is a ratio has no thresholds, so its width is never used.
    """
    widths = []
    for line, xi in zip(space.lines, contents, strict=True):
        logs = np.log(line[1:])
        centres, own = (logs[1:] + logs[:-1]) / 2, _ELEMENTS * np.diff(logs)
        graded = (own + _GROWTH * np.abs(centres - centres[:, None])).min(axis=1)
        widths.append(np.interp(np.log(xi), centres, graded))
    return np.minimum(widths, _WIDEST)
