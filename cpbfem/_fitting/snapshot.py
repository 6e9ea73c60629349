"""What the detector is given of a population at one time, and how θ changes that."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._fem.density import Binning
from .detector import Channel, Cumulative, Readout
from .free_parameters import Parameters
from .misfits import Misfit
from .thinning import Molecules

_STEP = 1e-4  # of central differences in logarithms


class Observed:
    """The histogram of the observed contents, for the densities on one mesh."""

    def __init__(self, binning: Binning, axes: Sequence[int], is_counted: bool) -> None:
        self.axes, self.binning = list(axes), binning
        self.cumulatives = [
            Molecules(len(x) - 1) if is_counted else Cumulative(x) for x in binning.edges
        ]


class Contents(NamedTuple):
    densities: Sequence[np.ndarray]  # g, and its tangents by the first entries of θ
    box: np.ndarray  # the mesh's largest contents
    stretches: np.ndarray  # [j, species]: of the box, in logarithms
    mean: np.ndarray


class Snapshot:
    """Building it is collective."""

    def __init__(
        self, observed: Observed, contents: Contents, parameters: Parameters, theta: np.ndarray
    ) -> None:
        self._cumulatives, self._parameters, self._theta = observed.cumulatives, parameters, theta
        self._box, self.mean = contents.box[observed.axes], contents.mean
        self._stretches = contents.stretches[:, observed.axes]
        cells, *changes = map(observed.binning, contents.densities)
        self.mass = cells / (total := cells.sum())
        self._changes = [(change - self.mass * change.sum()) / total for change in changes]

    @cached_property
    def channels(self) -> list[Channel]:
        return self._channels(self._theta, self._box)

    def _channels(self, theta: np.ndarray, box: np.ndarray) -> list[Channel]:
        scale, noise = self._parameters.readings(theta)
        blank = self._parameters.backgrounds(theta)
        return list(map(Channel, self._cumulatives, scale * box, noise, *blank))

    def direct(self, misfit: Misfit) -> tuple[np.ndarray, np.ndarray]:
        """[j, value] by θ at fixed contents, and [channel, value] by the logarithm of the box."""

        def along(theta: np.ndarray | float, box: np.ndarray | float) -> np.ndarray:
            low, high = (
                misfit.readout(self._channels(self._theta + h * theta, self._box * np.exp(h * box)))
                for h in (-_STEP, _STEP)
            )
            return (high(self.mass) - low(self.mass)) / (2 * _STEP)

        by_theta, by_box = (np.zeros((len(x), misfit.size)) for x in (self._theta, self._box))
        if self._stretches.any():
            by_box[:] = [along(0, unit) for unit in np.eye(len(by_box))]
        for j in range(len(self._parameters.of_model), len(by_theta)):
            by_theta[j] = along(np.eye(len(by_theta))[j], 0)
        return by_theta, by_box

    def derivatives(self, readout: Readout, direct: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """[value, j]: of what is read out, by θ_j."""
        columns = direct[0].copy()
        for j, (change, stretch) in enumerate(zip(self._changes, self._stretches, strict=True)):
            columns[j] += readout(change) + stretch @ direct[1]
        return columns.T
