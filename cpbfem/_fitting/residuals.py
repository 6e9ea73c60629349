"""The residuals at an optimum, and whether chance explains them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from .background import Background
from .measured import Measured
from .misfits import Deviance
from .snapshot import Snapshot

FALSE_ALARM = 1e-3  # the chance that one kind of test rejects a right model
_SHARE_ERROR = 0.02  # of a bin's share: what the meshes and the detector's levels may add
_SHAPES = 4  # location, spread, skewness and tails


class Residuals(NamedTuple):
    """Of one sample's bins. For a right model they are nearly independent and standard normal."""

    sample: Measured
    values: np.ndarray
    slopes: np.ndarray  # [bin, j]: by θ_j
    background: np.ndarray  # [group, bin]: rows of the error that the background samples add

    def is_deviant(self, level: float) -> bool:
        return _exceeds(self.values, self.background, self.sample.cells, level)

    def shapes(self) -> np.ndarray:
        """[channel, shape, bin]: unit vectors along the powers of each bin's normal score."""
        bins, counts = self.sample.binned
        shapes, strip = np.zeros((bins.shape[1], _SHAPES, len(bins))), np.ones((len(bins),) * 2)
        for axis, low in enumerate(bins[..., 0].T):
            before = (low[:, None] > low) + (low[:, None] == low) / 2
            scores = ndtri((before * strip @ (counts + 1)) / (strip @ (counts + 1)))
            count = min(_SHAPES, len(np.unique(scores)) - 1)
            powers = np.vander(scores, count + 1, True) * np.sqrt(counts + 1)[:, None]
            q, r = np.linalg.qr(powers)
            shapes[axis, :count], strip = (q * np.sign(r.diagonal())).T[1:], low[:, None] == low
        return shapes


def residuals_of(
    sample: Measured, misfit: Deviance, snapshot: Snapshot, backgrounds: Mapping[str, Background]
) -> Residuals:
    readout = misfit.readout(snapshot.channels)
    shares = readout.by_group(snapshot.mass)
    values, slopes = misfit.residuals(sample.background.shares @ shares)
    errors = {key: np.zeros((len(x.shares), len(values))) for key, x in backgrounds.items()}
    errors[sample.group] = sample.background.error(shares @ slopes)
    by_theta = slopes @ snapshot.derivatives(readout, snapshot.direct(misfit))
    return Residuals(sample, values, by_theta, np.vstack(list(errors.values())))


def deviate_together(samples: Sequence[Residuals]) -> bool:
    """Small samples each hide a misfit: of their locations, or of a shape that they share."""
    cells = np.array([one.sample.cells for one in samples])
    # [sample, channel, shape, 1 + group]: the residual, and then the background's error in it.
    along = np.array([one.shapes() @ np.vstack([one.values, one.background]).T for one in samples])
    shared = np.tensordot(np.sqrt(cells / cells.sum()), along[:, :, 1:], 1)
    whole = np.hstack([np.vstack([one.values, one.background]) for one in samples]).T
    tests = (part.reshape(-1, part.shape[-1]).T for part in (along[:, :, 0], shared, whole))
    return any(_exceeds(test[0], test[1:], cells.sum(), FALSE_ALARM / 3) for test in tests)


def _exceeds(values: np.ndarray, background: np.ndarray, cells: int, level: float) -> bool:
    most = chdtri(len(values), level) + chdtri(1, level) * (background**2).sum()
    return bool(values @ values > most + cells * _SHARE_ERROR**2)
