"""What a user starts from: mean contents, a density, or a saved state."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._errors import InputError
from .._measures import Distribution, Histogram
from .._model import CellModel, tidy
from .._model.kinetics.course import NEGLIGIBLE
from .._model.kinetics.scales import crowded
from .._model.names import look_up, place
from .._model.surroundings import coordinates_of, felt_means
from .._results import Cycle, Diagram, State, States, Trajectory
from .._results.loading import load
from .._settings import number, positive, several

Profile = Callable[[np.ndarray], np.ndarray]  # of contents (d, n), up to a factor
Draw = Callable[[int, np.random.Generator], np.ndarray]

_SPREAD = 0.2  # of the mean, where none is given
_EXACT = 1e-100  # the spread of a count, where none is given
_LATTICE = {1: 20_000, 2: 1000, 3: 120}


@dataclass(frozen=True)
class Start:
    centre: np.ndarray  # the mean contents
    marginals: tuple[Histogram, ...]
    density: Profile
    draw: Draw
    state: State | None = None  # if it holds the density in full
    notes: tuple[str, ...] = ()
    given: np.ndarray | None = None  # the means as they were given, which may be zero
    shared: tuple[float, ...] = ()  # the medium, fractions and number; NaN if not given
    by_state: Mapping[str, "Start"] | None = None  # where the states' cells differ

    @property
    def levels(self) -> np.ndarray:
        return np.r_[self.centre, self.shared]

    @property
    def given_levels(self) -> np.ndarray:
        return np.r_[self.contents, self.shared]

    @property
    def contents(self) -> np.ndarray:
        """Those of identical cells."""
        return self.centre if self.given is None else self.given

    @property
    def is_absent(self) -> np.ndarray:
        """For each species, whether no cell holds any."""
        return self.centre <= 2 * NEGLIGIBLE

    def of_states(self, model: CellModel) -> list[tuple[float, "Start"]]:
        """The fraction of each state, and its cells. A model without states has one such."""
        levels = dict(zip(model.definition.levels, self.levels.tolist(), strict=False))
        own = self.by_state or {}
        return [(levels[x], own.get(x, self)) for x in model.definition.states] or [(1, self)]

    def cells(self, model: CellModel) -> Draw:
        """Draws contents, and in two last rows any state's index and each cell's weight.

        However rare a state is, it gets as many cells as any other.
        """
        counted = np.flatnonzero(np.isin(model.species, model.definition.molecules))

        def rounded(n: int, rng: np.random.Generator) -> np.ndarray:
            cells = (draw if model.definition.states else self.draw)(n, rng)
            cells[counted] = np.floor(cells[counted] + rng.random((len(counted), n)))
            return cells

        def draw(n: int, rng: np.random.Generator) -> np.ndarray:
            fractions, starts = zip(*self.of_states(model), strict=True)
            present = np.flatnonzero(fractions)
            states = present[np.arange(n) * len(present) // n]
            counts = np.bincount(states, minlength=len(starts))
            contents = [one.draw(count, rng) for one, count in zip(starts, counts, strict=True)]
            weights = np.take(fractions, states) / sum(fractions) / counts[states]
            return np.vstack([np.hstack(contents), states, weights])

        return rounded


def read_start(model: CellModel, start: Any, spread: Any = None) -> Start:
    given: Mapping[str, Any] = {}
    if isinstance(start, Mapping):
        given = {name: value for name, value in start.items() if _is_shared(model, name)}
        cells = _from_means(model, {k: v for k, v in start.items() if k not in given}, spread)
    elif spread is not None:
        raise InputError("A spread belongs to a Gaussian start. Give mean contents, or drop it.")
    elif callable(start):
        cells = _from_function(model, start)
    else:
        cells = _from_state(model, state := saved_state(model, start))
        given = (state.medium or {}) | (state.fractions or {})
        # One that has overflowed, and on which nothing depends, begins again.
        if state.number is not None and (0 < state.number < np.inf or model.definition.uses_number):
            given |= {"number": state.number}
    return replace(cells, shared=_shared(model, given))


def _is_shared(model: CellModel, name: Any) -> bool:
    """Whether a name in a start is of a level other than a mean. An unknown one is refused."""
    outside = model.definition.outside
    if outside and name not in model.aliases:
        name = look_up(name, "name in the start", [*model.species, *outside, "number"], {})
    return name in (*outside, "number") and name not in model.species


def _shared(model: CellModel, given: Mapping[str, Any]) -> tuple[float, ...]:
    given = {tidy(name).strip(): value for name, value in given.items()}
    values = {name: _level(model, value, f"start of {name}") for name, value in given.items()}
    if values.get("number") == 0:
        raise InputError("The start holds no cells. Give mean contents, and a number above 0.")
    if negative := [name for name, value in values.items() if value < 0]:
        raise InputError(f"The start has {negative[0]} below zero. Give 0 or more.")
    if values.keys() & (states := model.definition.states):
        values |= _fractions(states, values)
    names = model.definition.levels[len(model.species) :]
    return tuple(values.get(name, np.nan) for name in names)


def _fractions(states: tuple[str, ...], given: Mapping[str, float]) -> dict[str, float]:
    """The rest of the cells are in the first state that is not named."""
    fractions = {name: given.get(name, 0.0) for name in states}
    total, unnamed = sum(fractions.values()), [name for name in states if name not in given]
    if total < 1 and unnamed:
        return fractions | {unnamed[0]: 1 - total}
    if abs(total - 1) > 1e-3:
        named = ", ".join(name for name in states if name in given)
        raise InputError(f"The start's fractions of {named} add up to {total:g}. Make that 1.")
    return {name: fraction / total for name, fraction in fractions.items()}


def _level(model: CellModel, value: Any, name: str) -> float:
    with place(name):
        return model.level(value)


def _from_state(model: CellModel, state: State) -> Start:
    if (distribution := state.distribution) is None:
        return _from_means(model, state.mean, None)
    if state.run.is_counted and not model.definition.molecules:
        raise InputError("The start has counted molecules. Add --molecules, or give mean contents.")
    fits = tuple(state.fractions or ()) == model.definition.states
    fits &= state.run.is_counted == bool(model.definition.molecules)
    profile, whole = _stepwise(distribution), state if state.field and fits else None
    by_state = {
        name: Start(state.means, own.marginals, _stepwise(own), own.sample)
        for name, part in (state.by_state or {}).items()
        if (own := part.distribution)
    }
    centre = np.maximum(state.means, NEGLIGIBLE)
    start = Start(centre, distribution.marginals, profile, distribution.sample, whole)
    return replace(start, by_state=by_state, given=state.means)


def opened(start: Any) -> Any:
    """The result, if it is given by its file. A diagram with just one cycle asked for is that."""
    result = load(start) if isinstance(start, str | os.PathLike) else start
    if isinstance(result, Diagram) and len(result.cycles_at) == 1:
        return result.cycles_at[0]
    return result


def saved_state(model: CellModel, start: Any) -> State:
    """The one state that a result or its file stands for."""
    if isinstance(result := opened(start), Trajectory | Cycle):
        if not result.complete:
            raise InputError("The start is an unfinished run. Finish it with --resume first.")
        states = result.states[-1:]
    elif isinstance(result, States | Diagram):
        states = result.states if isinstance(result, States) else result.at
    elif isinstance(result, State):
        states = (result,)
    else:
        raise InputError(
            f"A {type(result).__name__} is no start. Give mean contents such as "
            f"{model.definition.levels[0]}=1, a function, a state or a saved result."
        )
    if len(states) != 1:
        raise InputError(
            f"The start holds {len(states)} states to choose from, not one. Give the mean contents "
            "of the one that you want, or in Python the state itself."
        )
    if tuple(states[0].mean) != model.species:
        raise InputError(
            f"The start has the species {', '.join(states[0].mean)}, and the model has "
            f"{', '.join(model.species)}. Start from a result of this network."
        )
    if (own := states[0].fractions) and set(own) != set(model.definition.states):
        raise InputError(
            f"The start has the states {', '.join(own)}, and the model has "
            f"{', '.join(model.definition.states) or 'none'}. Start from a result of this model."
        )
    if not np.isfinite(list(states[0].mean.values())).all():
        raise InputError("The start has no finite mean. Give mean contents instead.")
    return states[0]


def _by_species(model: CellModel, values: Mapping[str, Any], what: str) -> list[Any]:
    given = {model.species_index(name): value for name, value in values.items()}
    if missing := [name for i, name in enumerate(model.species) if i not in given]:
        raise InputError(f"The {what} lacks {' and '.join(missing)}. Give every species.")
    return [given[i] for i in range(len(given))]


def _from_means(model: CellModel, centres: Mapping[str, Any], spread: Any) -> Start:
    d = len(model.species)
    mu = np.array([number(v, "start") for v in _by_species(model, centres, "start")])
    if (mu < 0).any():
        raise InputError("The start has contents below zero. Give 0 or more.")
    if not several(spread):
        return replace(around(model, np.where(mu > 0, mu, NEGLIGIBLE)), given=mu)
    by_name = isinstance(spread, Mapping)
    widths = _by_species(model, spread, "spread") if by_name else several(spread)
    if len(widths) not in (1, d):
        raise InputError(f"The spread has {len(widths)} values. Give one, or one a species ({d}).")
    sigma = np.array([positive(w, "spread") for w in widths]) * np.ones(d)
    return replace(gaussian(model, mu, sigma), given=mu)


def around(model: CellModel, levels: np.ndarray) -> Start:
    mean, shared = felt_means(model, levels), levels[len(model.species) :]
    spread = np.where(np.isin(model.species, model.definition.molecules), _EXACT, _SPREAD * mean)
    return replace(gaussian(model, mean, spread), shared=tuple(shared.tolist()))


def in_time(model: CellModel, start: Start) -> Start:
    """A run in time needs the whole medium. By default it has one cell, of the first state."""
    parts = model.definition
    given = dict(zip(parts.levels[len(model.species) :], start.shared, strict=True))
    if missing := [name for name in parts.medium if np.isnan(given[name])]:
        example = "".join(f"{name}=1," for name in model.species[:1]) + f"{missing[0]}=0"
        raise InputError(
            f"The start lacks the medium's {' and '.join(missing)}. Give it beside the mean "
            f"contents, as in {example}."
        )
    usual = [float(name in ("number", *parts.states[:1])) for name in given]
    shared = np.where(np.isnan(start.shared), usual, start.shared)
    return replace(start, shared=tuple(shared.tolist()))


def completed(model: CellModel, levels: ArrayLike, known: np.ndarray) -> np.ndarray:
    """A guess, with the levels that it lacks from the nearest of some steady states."""
    levels = np.r_[levels, np.full(len(model.definition.levels) - np.size(levels), np.nan)]
    if not np.isnan(levels).any():
        return levels
    others = known if len(known) else [crowded(model)]
    gaps = [coordinates_of(model, one) - coordinates_of(model, levels) for one in others]
    return np.where(np.isnan(levels), others[np.nansum(np.square(gaps), axis=1).argmin()], levels)


def gaussian(model: CellModel, mu: np.ndarray, sigma: np.ndarray) -> Start:
    """Eq. 5.1, cut off at zero."""
    cut = special.ndtr(-mu / sigma)
    mean = mu + sigma * np.exp(-((mu / sigma) ** 2) / 2) / np.sqrt(2 * np.pi) / (1 - cut)

    def density(x: np.ndarray) -> np.ndarray:
        return np.exp(-(((x.T - mu) / sigma) ** 2).sum(axis=1) / 2)

    def draw(n: int, rng: np.random.Generator) -> np.ndarray:
        return (mu + sigma * special.ndtri(rng.uniform(cut, 1, (n, len(mu))))).T.copy()

    marginals = []
    for m, s in zip(mu, np.where(sigma == _EXACT, 0.15, sigma), strict=True):
        edges = np.linspace(max(m - 7 * s, 0), m + 7 * s, 200)
        mass = np.diff(special.ndtr((edges - m) / s))
        marginals.append(Histogram((edges,), mass / mass.sum()))
    notes = tuple(
        f"The Gaussian start is cut off at zero, which moves the mean of {name} from {a:.4g} to "
        f"{b:.4g}. Give a smaller spread to avoid that."
        for name, a, b in zip(model.species, mu, mean, strict=True)
        if b > 1.001 * a + 2 * _EXACT
    )
    return Start(mean, tuple(marginals), density, draw, notes=notes)


def _from_function(model: CellModel, function: Callable[..., Any]) -> Start:
    """Search all orders of magnitude for the density, then look closer twice."""
    if (d := len(model.species)) not in _LATTICE:
        raise InputError("A function is a start for at most three species. Give mean contents.")

    def density(x: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(np.asarray(function(*x), dtype=float), x.shape[1:])
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The start function failed ({error}). It must take one NumPy array for each of "
                f"{', '.join(model.species)}, and return the density as an array."
            ) from error
        if (values < 0).any() or np.isinf(values).any():
            raise InputError("The start function is negative or infinite. Give a density.")
        return np.nan_to_num(values)  # as x^k·exp(−x) is, far out

    edges = [np.geomspace(1e-10, 1e10, _LATTICE[d])] * d
    for _ in range(3):
        joint = _tabulate(density, edges)
        marginals = tuple(joint.project(i) for i in range(d))
        edges = [_window(marginal, _LATTICE[d]) for marginal in marginals]
    if any(marginal.mass[-1] > 1e-6 and marginal.edges[0][-1] > 9e9 for marginal in marginals):
        raise InputError("The start function does not decay at large contents. Give a density.")
    mean = np.array([h.mass @ h.centres[0] for h in marginals])
    distribution = Distribution(marginals, joint, np.zeros((d, d)))
    return Start(mean, marginals, density, distribution.sample)


def _tabulate(density: Profile, edges: list[np.ndarray]) -> Histogram:
    bins = Histogram(tuple(edges), np.empty([len(line) - 1 for line in edges]))
    points = np.array(np.meshgrid(*bins.centres, indexing="ij"))
    mass = density(points.reshape(len(edges), -1)).reshape(points.shape[1:]) * bins.volumes()
    if not 0 < mass.sum() < np.inf:
        raise InputError(
            "The start function is zero wherever it was tried, from 1e-10 to 1e10. Give a wider "
            "density, or a Gaussian by its means and spread."
        )
    return Histogram(tuple(edges), mass / mass.sum())


def _window(marginal: Histogram, count: int) -> np.ndarray:
    edges, total = marginal.edges[0], np.cumsum(marginal.mass)
    first, middle, last = np.searchsorted(total, [1e-10, 0.05, 1 - 1e-10])
    knee = edges[middle + 1]
    low, high = edges[max(first - 2, 0)], edges[min(last + 3, len(edges) - 1)]
    return knee * np.sinh(np.linspace(np.arcsinh(low / knee), np.arcsinh(high / knee), count))


def _stepwise(distribution: Distribution) -> Profile:
    @cache  # and only once it is needed, as many species have no joint histogram
    def table() -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        return (joint := distribution.density()).edges, np.pad(joint.density(), 1)

    return lambda x: table()[1][tuple(map(np.searchsorted, table()[0], x + 1e-300))]
