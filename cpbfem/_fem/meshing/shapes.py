"""Whether the grid of two species is of rectangles, or of triangles that halve them.

The triangles' long sides follow the rays along which division moves cells. That makes them the more
accurate where division rules, but on them modes grow if cells move fast along an axis.
"""

import numpy as np

from ..._model import CellModel
from ..._model.kinetics.bounds import relaxation_rates
from ..physics import needs_of
from . import mesh_limits as tol


def wants_triangles(model: CellModel, mean: np.ndarray, has_them: bool = False) -> bool:
    needs = needs_of(model)
    if len(mean) != 2 or needs.crossings or model.definition.reset or model.definition.copied:
        return False
    if keeps_diagonal(model, mean):
        return True
    if needs.rectangles:
        return False
    # Under the power law the mean cell divides at the rate 1.
    fast = tol.FAST_ON_TRIANGLES if has_them else tol.FAST
    return bool(relaxation_rates(model, mean).max() < fast)


def keeps_diagonal(model: CellModel, mean: np.ndarray) -> bool:
    """Whether no cell crosses the ray through the means, as in a symmetric network.

    That ray is a line of triangles in contents. Any other mesh would let cells across it.
    """
    if len(mean) != 2:
        return False
    rates = model.rates(np.outer(mean, [0.3, 0.7, 1.5]), mean) / mean[:, None]
    return bool(np.ptp(rates, axis=0).max() < tol.SYMMETRIC * np.abs(rates).max())


def invariant_ratio(model: CellModel, mean: np.ndarray) -> float | None:
    """That of the second species to the first on such a ray: the means', or the diagonal."""
    rays = np.full(len(mean), mean.mean()), mean
    return next((float(x[1] / x[0]) for x in rays if keeps_diagonal(model, x)), None)
