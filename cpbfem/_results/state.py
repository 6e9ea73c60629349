"""One state of a population, and what can be measured on it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, ResultWarning
from .._measures import Distribution, Field, Histogram, checks, count_humps
from .._model import unknown
from .._warning_codes import CodedWarning
from . import documents, frames, summary
from .discrepancy import least_resolved
from .record import Record
from .run import SHAPE_TOLERANCE, Run, species_index
from .subpopulation import Subpopulation
from .tables import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from .figures.canvas import Panels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class State(Record):
    """A population at one time or at a steady state."""

    parameters: dict[str, Any]  # floats; f and m may be tuples, one value per species
    mean: dict[str, float]
    cv: dict[str, float]
    growth_rate: float  # net of death and washout
    medium: dict[str, float] | None = None
    number: float | None = None  # of cells in a unit of volume
    fractions: dict[str, float] | None = None  # of the cells, by their discrete state
    by_state: dict[str, Subpopulation] | None = None  # of the states that have cells
    mass: float = 1.0
    leak: float = 0.0
    negative_mass: float = 0.0
    dofs: int = 0
    domain: tuple[float, ...] | None = None
    time: float | None = None
    stable: bool | None = None
    eigenvalues: tuple[complex, ...] | None = None
    unmixed: bool | None = None  # True if other mixtures of its subpopulations are steady too
    relaxation_time: float | None = None  # of a stable steady state's slowest mode
    relaxation_error: float | None = None  # its estimated relative error
    relaxation_is_bound: bool | None = None  # True if the true time is longer, and unresolved
    error: float | None = None  # estimated relative error of the means, and of a culture's levels
    cv_error: float | None = None  # and of the cvs
    quantile_error: float | None = None  # and of the quantiles from 5 to 95 %
    number_error: float | None = None  # and of the number, in time or of simulated cells
    standard_error: dict[str, float] | None = None  # of the means and medium of simulated cells
    parameter_error: float | None = None  # the error bar of a fold or other special point
    fit_interval: tuple[float, float] | None = None  # of a fold's place, at 95 %, by a fit's errors
    resolved: bool | None = None  # False for a fold closer to another than their error bars
    frequency: float | None = None  # a Hopf point's, in radians per unit time
    sensitivity: dict[str, dict[str, float]] | None = None  # [species][parameter]: d mean / d p
    run: Run
    cells: State | None = None  # simulated cells, as a check on this state
    distribution: Distribution | None = None  # None in a homogeneous population
    field: Field | None = None

    def given(self, state: str) -> State:
        """The cells that are in one discrete state, on which all can be measured as on these."""
        if not isinstance(state, str) or state not in (fractions := self.fractions or {}):
            known = unknown(str(state), "state", self.fractions or ())
            raise InputError(known if self.fractions else "These cells have no discrete states.")
        only = dict.fromkeys(fractions, 0.0) | {state: 1.0}
        number = self.number and self.number * fractions[state]
        cells = None
        if self.cells and state in (self.cells.by_state or ()):
            cells = self.cells.given(state)
        alone = replace(self, fractions=only, number=number, cells=cells)
        alone = replace(alone, by_state=None, field=None, sensitivity=None)
        if self._homogeneous or self.fractions == only:
            return alone
        if (own := (self.by_state or {}).get(state)) is None:
            raise InputError(f"Next to no cells are in the state {state}. See `fractions`.")
        error = max(own.error or 0, own.cv_error or 0, own.quantile_error or 0)
        if error > SHAPE_TOLERANCE:
            remedy = "Simulate more cells" if self.run.method == "cells" else "Raise the resolution"
            text = f"The cvs or quantiles of the {state} cells may be off by {error:.1%}. {remedy}."
            warnings.warn(CodedWarning("shape-error", text), ResultWarning, stacklevel=2)
        return replace(alone, **vars(own))

    def marginal(self, species: str) -> tuple[np.ndarray, np.ndarray]:
        """Contents of one species, unevenly spaced, and the probability density around each.

        Of counted molecules, they are the counts and their probabilities.
        """
        histogram = self.spread().marginal(self.axis(species))
        return histogram.centres[0], histogram.density()

    def density(self, *species: str) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The contents `(x, y, ...)` and the joint density: entry [i, j] is around x[i], y[j].

        It is of the `species` that are named, at most three; by default of all.
        """
        axes = [self.axis(name) for name in dict.fromkeys(species or self.mean)]
        joint, order = self._joint(axes), np.argsort(np.argsort(axes))
        return tuple(joint.centres[i] for i in order), joint.density().transpose(order)

    def _joint(self, axes: Sequence[int]) -> Histogram:
        distribution = self.spread()
        if len(axes) > 3:
            raise InputError(f"There is no joint density of {len(axes)} species. Name fewer.")
        return distribution.density(*sorted(axes))

    def quantile(self, species: str, q: ArrayLike) -> Any:
        """The content that a fraction `q` of the cells stay below. `q` may be an array."""
        axis, levels = self.axis(species), checks.numbers("q", q, 0, 1)
        if self._is_point(species):
            return _plain(np.full_like(levels, self.mean[species]))
        return _plain(self.spread().quantile(axis, levels))

    def fraction_above(self, species: str, threshold: ArrayLike) -> Any:
        """The fraction of cells that hold more than `threshold`, which may be an array."""
        axis, contents = self.axis(species), checks.numbers("threshold", threshold)
        if self._is_point(species):
            return _plain(1.0 * (self.mean[species] > contents))
        return _plain(1 - self.spread().cdf(axis, contents))

    def correlation(self, a: str, b: str) -> float:
        """Pearson's correlation between the contents of two species."""
        i, j = self.axis(a), self.axis(b)
        covariance = self.spread().covariance
        for name, axis in ((a, i), (b, j)):
            if not 0 < (variance := covariance[axis, axis] if self.mean[name] else 0) < np.inf:
                spread = "no finite" if variance else "no"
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
        axis = 0 if species is None else self.axis(species)
        dip, log = checks.fraction("dip", dip), checks.flag("log", log)
        if self._homogeneous:
            return 1
        every = range(len(self.mean))
        histogram = self._joint(every) if joint else self.spread().marginal(axis)
        if not (joint or log):  # the first intervals of a mesh ring beside a peak at zero
            histogram = histogram.merged_below(least_resolved(self)[axis])
        return count_humps(histogram, log, dip, counted=self.run.method == "cells")

    def sample(
        self, n: int, seed: int | None = None, *, states: bool = False
    ) -> dict[str, np.ndarray]:
        """The contents of `n` cells drawn at random, by species. With `states`, their "state" too.

        Simulated cells are drawn themselves, and repeat only once all that were kept are used.
        """
        count = checks.whole("n", n)
        generator = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
        if checks.flag("states", states):
            return self._sample_of_states(count, generator)
        if self._homogeneous:
            return {name: np.full(count, mean) for name, mean in self.mean.items()}
        drawn = zip(self.mean, self.spread().sample(count, generator), strict=True)
        return {name: contents * (not self._is_point(name)) for name, contents in drawn}

    def _sample_of_states(
        self, count: int, generator: np.random.Generator
    ) -> dict[str, np.ndarray]:
        if not self.fractions or "state" in self.mean:
            raise InputError("This needs cell states, and no species called state. Drop `states`.")
        labels = generator.choice(list(self.fractions), count, p=list(self.fractions.values()))
        cells = {name: np.empty(count) for name in self.mean}
        for label in map(str, np.unique(labels)):
            mine, seed = labels == label, int(generator.integers(1, 2**32))
            for name, contents in self.given(label).sample(int(mine.sum()), seed).items():
                cells[name][mine] = contents
        return cells | {"state": labels}

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        against: State | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        stack: bool = False,
    ) -> Figure:
        """Draw the density with its marginals, and over these the marginals of `against`.

        One Axes gets the marginal of one species or the joint density of two; a list of Axes gets
        one marginal each. On a logarithmic axis the density is per decade. With `stack`, each
        marginal is divided among the cells' discrete states.
        """
        from .figures import densities, stacks

        if checks.flag("stack", stack) or not self.mean:
            return stacks.of_state(self, ax, species, log)
        if against is not None and not isinstance(against, State):
            raise InputError(f"against is a {type(against).__name__}. Give one of its states.")
        other = against or self.cells
        return densities.plot_state(self, ax, species, other, log, label, color)

    def _is_point(self, species: str) -> bool:
        return self._homogeneous or self.mean[species] == 0

    @property
    def _homogeneous(self) -> bool:
        return self.run.method == "homogeneous" or not any(self.mean.values())

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints. Keys that do not apply are left out."""
        values = self.eigenvalues and list(map(complex, self.eigenvalues))
        return super().to_dict() | documents.strict({"eigenvalues": values})

    # For the package itself

    @property
    def means(self) -> np.ndarray:
        return np.array(list(self.mean.values()))

    @property
    def levels(self) -> dict[str, float]:
        """The means, the medium, the fractions, and the number if it has one."""
        number = {} if self.number is None or "number" in self.mean else {"number": self.number}
        return self.mean | (self.medium or {}) | (self.fractions or {}) | number

    @property
    def solved_levels(self) -> np.ndarray:
        number = [] if self.number is None else [self.number]
        outside = (self.medium or {}) | (self.fractions or {})
        return np.array([*self.means, *outside.values(), *number])

    @property
    def place(self) -> tuple[str, ...]:
        """Equal for a special point and its copy among the points of a curve."""
        values = (*self.parameters.values(), *self.levels.values())
        return tuple(f"{x:.12g}" if isinstance(x, float) else str(x) for x in values)

    def value(self, name: str) -> float:
        """The value of a parameter; "m.x" is the entry of m for species x."""
        family, _, species = (name, "", "") if name in self.parameters else name.partition(".")
        value = self.parameters[family]
        if isinstance(value, tuple | list):
            # Without a species the entries were varied together, so any one stands for all.
            return value[list(self.mean).index(species) if species else 0]
        return value

    def axis(self, species: str) -> int:
        return species_index(list(self.mean), species)

    def spread(self) -> Distribution:
        """The distribution, or an error that says why there is none."""
        if self.distribution is not None:
            return self.distribution
        if not self.mean:
            raise InputError("These cells have states and no species. See `fractions`.")
        if self.run.method == "homogeneous":
            raise InputError(
                "The cells of the ODE model are all alike, so it has no density or "
                "correlation. Use the method 'fem' or 'cells'."
            )
        raise InputError("This state kept no distribution. Ask for the state with `at`.")

    def _rows(self) -> list[frames.Row]:
        return [({}, self)]

    def _summary(self) -> Summary:
        return summary.of_state(self)


def _plain(values: np.ndarray) -> Any:
    """A float for one number, as the caller gave."""
    return values if np.ndim(values) else float(values)
