"""Stable states that lack a species, which no scale of logarithms can list."""

from collections.abc import Sequence

import numpy as np

from .._cautions import Caution
from .._continuation.arclength.axis import Axis
from .._continuation.seeds import samples
from .._model import CellModel
from .._model.kinetics import roots
from .._task import Task


def extinctions(job: Task, *axes: Axis) -> list[Caution]:
    """A warning for each, with where along the axes it is stable."""
    if job.model.terms:  # which may make what the rates do not
        return []
    texts = []
    for lost, stable in _stable_losses(job.model, axes).items():
        state = "The empty state" if len(lost) == len(job.model.species) else "A state with"
        if stable.all():
            where = ""
        elif len(axes) == 1:
            ends = (float(f"{x:.2g}") for x in samples(axes[0])[stable][[0, -1]])
            where = " from about " + " to ".join(job.show(axes[0].name, end) for end in ends)
        else:
            where = " in parts of the map"
        texts.append(
            Caution(
                "empty-state",
                f"{state} {' = '.join(lost)} = 0 is stable too{where}. It is not listed, and a "
                "population that starts near it ends there.",
            )
        )
    return texts


def _stable_losses(model: CellModel, axes: Sequence[Axis]) -> dict[tuple[str, ...], np.ndarray]:
    """For each set of species that can be lost, at which samples of the axes that is stable."""
    if not axes:
        return roots.extinctions(model)
    if len(axes) == 1:
        return roots.extinctions(model, axes[0].name, samples(axes[0]))
    along, across = axes
    models = [model.set(**{across.name: across.value(q)}) for q in np.linspace(0, 1, 5)]
    rows = [_stable_losses(one, [along]) for one in models]
    never = np.zeros(len(samples(along)), dtype=bool)
    return {lost: np.array([row.get(lost, never) for row in rows]) for one in rows for lost in one}
