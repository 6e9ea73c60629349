"""The observed quantities of cultures at given times, as arrays [run, time, quantity]."""

from collections.abc import Sequence

import numpy as np

from ..._fem.rest.rate_tables import symbols_at
from ..._fem.rest.sharing import Sharing
from ..._model import CellModel, Expression
from ..._model.evaluation import tabulate
from ..._model.kinetics.course import courses, shared_by
from ..._model.kinetics.schedule import just_after
from ..._population.at_rest import Cells
from ..condition import Local
from ..linearisation import EXACT, Linearisation

_TOLERANCE = 1e-8  # of the ODE model's steps


def of_identical_cells(
    quantities: Sequence[Expression],
    linears: Sequence[Linearisation],
    locals: Sequence[Local],
    times: Sequence[Sequence[float]],
) -> list[Local]:
    """With what is `seen` at each one's times. All runs of all conditions take the same steps."""
    locals = [one.with_tangents(local, EXACT) for one, local in zip(linears, locals, strict=True)]
    every = np.unique(np.concatenate(times))
    protocols = [protocol for one in linears for protocol in one.protocols(every[-1:].tolist())]
    starts = np.hstack(list(map(Linearisation.identical_cells, linears, locals)))
    found, done = np.repeat(starts[..., None], len(every), axis=-1), np.count_nonzero(every == 0)
    for now in courses(protocols, starts, _TOLERANCE):
        if (reached := np.searchsorted(every, just_after(now.time))) > done:
            found[..., done:reached], done = now.between(every[done:reached]), reached
    values = tabulate(quantities, shared_by(protocols[0].model, found), found.shape[1:])
    each = np.split(np.moveaxis(values, 0, -1), len(linears))
    return [
        local._replace(seen=own[:, np.searchsorted(every, wanted)])
        for local, own, wanted in zip(locals, each, times, strict=True)
    ]


def of_distributions(
    quantities: Sequence[Expression], linear: Linearisation, local: Local, times: Sequence[float]
) -> Local:
    """The same by finite elements, for one condition."""
    seen, local = linear.followed(linear.with_tangents(local, EXACT), times)
    values = [_measured(quantities, linear.models[0], runs) for runs in seen]
    return local._replace(seen=np.swapaxes(values, 0, 1))


def _measured(quantities: Sequence[Expression], model: CellModel, runs: list[Cells]) -> np.ndarray:
    grid = runs[0].grid
    sharing = Sharing(grid, model, symbols_at(model, grid.contents, grid.axes))
    return np.array([tabulate(quantities, sharing.values(model, cells.u), ()) for cells in runs])
