"""One state of a population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from . import checks, documents, summary
from .distribution import Distribution
from .field import Field
from .humps import count_humps
from .quantities import species_index
from .record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from numpy.typing import ArrayLike

    from .figures.canvas import Panels


@dataclass(frozen=True)
class Run:
    """Where a result came from. A result and its states share one."""

    model: dict[str, Any]  # Model._describe(): JSON, with "name", "species" and "units"
    settings: dict[str, Any]  # JSON, with "method", "scheme" and "domain" ("auto" or a list)
    versions: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    comm: Any = None  # the communicator that computed it; None once loaded from a file


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class State(Record):
    """A population at one time or at a steady state."""

    parameters: dict[str, Any]  # floats; f and m may be tuples, one value per species
    mean: dict[str, float]
    cv: dict[str, float]
    growth_rate: float
    mass: float = 1.0
    leak: float = 0.0
    negative_mass: float = 0.0
    dofs: int = 0
    domain: tuple[float, ...] | None = None
    time: float | None = None
    stable: bool | None = None
    eigenvalues: tuple[complex, ...] | None = None
    unmixed: bool | None = None  # True if other mixtures of its subpopulations are steady too
    error: float | None = None  # estimated relative error of the means
    cv_error: float | None = None  # and of the cvs
    quantile_error: float | None = None  # and of the quantiles from 5 to 95 %
    standard_error: dict[str, float] | None = None  # of the means of simulated cells
    parameter_error: float | None = None  # the error bar of a fold or other special point
    resolved: bool | None = None  # False for a fold closer to another than their error bars
    frequency: float | None = None  # a Hopf point's, in radians per unit time
    sensitivity: dict[str, dict[str, float]] | None = None  # [species][parameter]: d mean / d p
    cells: State | None = None  # simulated cells, as a check on this state
    _run: Run
    _distribution: Distribution | None = None  # None in a homogeneous population
    _field: Field | None = None

    def to_dict(self) -> dict[str, Any]:
        """The state as strict JSON. Keys that do not apply are left out."""
        return documents.state_document(self)

    def marginal(self, species: str) -> tuple[np.ndarray, np.ndarray]:
        """Contents of one species, unevenly spaced, and the probability density around each."""
        histogram = self._spread().marginal(self._axis(species))
        return histogram.centres[0], histogram.density()

    def density(self) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The contents `(x, y, ...)` and the joint density: entry [i, j] is around x[i], y[j]."""
        joint = self._spread().density()
        return joint.centres, joint.density()

    def quantile(self, species: str, q: ArrayLike) -> Any:
        """The content that a fraction `q` of the cells stay below. `q` may be an array."""
        axis, levels = self._axis(species), checks.numbers("q", q, 0, 1)
        if self._homogeneous:
            return _plain(np.full_like(levels, self.mean[species]))
        return _plain(self._spread().quantile(axis, levels))

    def fraction_above(self, species: str, threshold: ArrayLike) -> Any:
        """The fraction of cells that hold more than `threshold`, which may be an array."""
        axis, contents = self._axis(species), checks.numbers("threshold", threshold)
        if self._homogeneous:
            return _plain(1.0 * (self.mean[species] > contents))
        return _plain(1 - self._spread().cdf(axis, contents))

    def correlation(self, a: str, b: str) -> float:
        """Pearson's correlation between the contents of two species."""
        i, j, covariance = self._axis(a), self._axis(b), self._spread().covariance
        for name, axis in ((a, i), (b, j)):
            if not 0 < covariance[axis, axis] < np.inf:
                spread = "no finite" if covariance[axis, axis] else "no"
                raise InputError(f"{name} has {spread} spread, hence no correlation. See `cv`.")
        return float(covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j]))

    def humps(self, species: str | None = None, *, log: bool = False, dip: float = 0.05) -> int:
        """The number of peaks of the joint density, or of one species' marginal.

        The density is per unit of content, or with `log` per decade, as a flow cytometer shows it.
        The two can have different numbers of peaks. A peak counts if the density falls by the
        fraction `dip` of its height on every way to a higher one, if 0.5 % of the cells lie above
        that saddle, and, for simulated cells, if it stands out of their sampling noise.
        """
        # With one species the marginal is the joint density, in finer bins.
        joint = species is None and len(self.mean) > 1
        axis = 0 if species is None else self._axis(species)
        dip, log = checks.fraction("dip", dip), checks.flag("log", log)
        if self._homogeneous:
            return 1
        distribution = self._spread()
        histogram = distribution.density() if joint else distribution.marginal(axis)
        return count_humps(histogram, log, dip, counted=self._run.settings["method"] == "cells")

    def sample(self, n: int, seed: int | None = None) -> dict[str, np.ndarray]:
        """The contents of `n` cells drawn at random, by species.

        Simulated cells are drawn themselves, and repeat only once all that were kept are used.
        """
        count = checks.whole("n", n)
        generator = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
        if self._homogeneous:
            return {name: np.full(count, mean) for name, mean in self.mean.items()}
        return dict(zip(self.mean, self._spread().sample(count, generator), strict=True))

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        against: State | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
    ) -> Figure:
        """Draw the density with its marginals, and over these the marginals of `against`.

        One Axes gets the marginal of one species or the joint density of two; a list of Axes gets
        one marginal each. On a logarithmic axis the density is per decade.
        """
        from .figures import densities

        if against is not None and not isinstance(against, State):
            raise InputError(f"against is a {type(against).__name__}. Give one of its states.")
        return densities.plot_state(self, ax, species, against or self.cells, log, label, color)

    @property
    def _homogeneous(self) -> bool:
        return self._run.settings["method"] == "homogeneous"

    def _axis(self, species: str) -> int:
        return species_index(list(self.mean), species)

    def _spread(self) -> Distribution:
        if self._distribution is not None:
            return self._distribution
        if self._homogeneous:
            raise InputError(
                "The cells of a homogeneous population are all alike, so it has no density or "
                "correlation. Use the method 'fem' or 'cells'."
            )
        raise InputError("This state kept no distribution. Ask for the state with `at`.")

    def _rows(self) -> list[documents.Row]:
        return [({}, self)]

    def _summary(self) -> summary.Summary:
        return summary.of_state(self)


def _plain(values: np.ndarray) -> Any:
    """A float for one number, as the caller gave."""
    return values if np.ndim(values) else float(values)
