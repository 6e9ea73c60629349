"""A scan over the means that cells feel, for those at which the fastest cells have the same."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._fem.discretisation import Solution
from .._fem.generations import fastest, later
from .._log import log
from .._model import CellModel
from .._model.expression import mean_of
from .._model.kinetics import bounds
from .._model.surroundings import coordinates_of

# In the logarithms of the means:
_LEAST_STEP = 0.2
BESIDE = 0.03  # a known state, beyond the error of a scan's coarse mesh
_JUMP = 0.7  # from which one kind of cell is taken to have replaced another within a step
_MOST_PROBES, _HALVINGS = 30, 4
_GENERATIONS = 10  # in which the cells of one probe come near those of the next


class _Probe(NamedTuple):
    place: float  # the weighted logarithm of the means that are held
    solution: Solution  # the density that grows fastest there
    mean: np.ndarray  # its own
    excess: float  # of its place over that which is held


def felt(model: CellModel) -> np.ndarray:
    """The weights of the means in a scan. Under the power law alone, they act only by those.

    Otherwise one mean is scanned, and the others follow it.
    """
    parts, d = model.definition, len(model.species)
    if parts.is_power_law and not (parts.rates_use_means or model.terms):
        exponents = np.abs([model.value(f"m.{name}") for name in model.species])
        return exponents / (exponents.sum() or 1)
    acts = [mean_of(x) in parts.felt or model.terms for x in model.species]
    return np.eye(d)[np.argmax(list(map(bool, acts)))] * any(acts)


def crossings(
    start: Solution, weights: np.ndarray, side: int, known: Sequence[Solution]
) -> Iterator[Solution]:
    """Collective. Guesses of the states on one `side` of the first `known`, from outside in.

    Higher means make cells richer, or else there is just one state. So no state lies between the
    means that are held and those that result, and a step may be as long. Steps end beside each
    `known` state, since a saddle may lie close to it.
    """
    highest = bounds.reach(start.model, start.mean)
    outermost = highest if side > 0 else bounds.floor(start.model, start.mean, highest)
    first = _Probe(weights @ np.log(start.mean), start, start.mean, 0)
    last = _probe(first, weights, weights @ np.log(outermost))
    end = side * weights @ np.log(known[0].mean) + BESIDE
    for _ in range(_MOST_PROBES):
        if (here := side * last.place) < end + BESIDE / 2:
            return
        step = max(abs(last.excess) / (1 if side * last.excess < 0 else 2), _LEAST_STEP)
        beside = [side * weights @ np.log(x.mean) + gap for x in known for gap in (BESIDE, -BESIDE)]
        place = max(here - step, end, *(x for x in beside if x < here - BESIDE / 2))
        last, before = _probe(last, weights, side * place), last
        if last.excess * before.excess < 0:
            yield _between(before, last, weights)


def _probe(near: _Probe, weights: np.ndarray, place: float) -> _Probe:
    held = near.mean * np.exp((weights > 0) * (place - weights @ np.log(near.mean)))
    solution = near.solution.changed(log_mean=coordinates_of(near.solution.model, held))
    solution = fastest(later(solution, _GENERATIONS), 0.03)
    mean = np.maximum(solution.density.own_mean, 1e-6 * held)
    log.info("at means of %s the fastest cells have %s", held, mean)
    return _Probe(place, solution, mean, weights @ np.log(mean) - place)


def _between(a: _Probe, b: _Probe, weights: np.ndarray) -> Solution:
    """The mixture of their cells that has no excess. On a jump, the state is such a mixture."""
    for _ in range(_HALVINGS):
        if abs(a.excess - b.excess) < _JUMP:
            break
        middle = _probe(a, weights, (a.place + b.place) / 2)
        a, b = (a, middle) if a.excess * middle.excess < 0 else (middle, b)
    shares = 1 / (1 + np.exp(np.linspace(-12, 12, 241)))
    means = np.outer(1 - shares, a.mean) + np.outer(shares, b.mean)
    excesses = np.log(means) @ weights - (1 - shares) * a.place - shares * b.place
    share = shares[np.abs(excesses).argmin()]
    g = (1 - share) * a.solution.parts.g + share * b.solution.parts.g
    return (a if share < 0.5 else b).solution.with_density(g).centred()
