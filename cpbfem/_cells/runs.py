"""Steady states and time courses of simulated cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, sqrt
from numbers import Integral

from .._errors import InputError
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._results import Run, State
from .._warning_codes import CodedWarning
from .as_state import state
from .lineages import Lineages
from .replicas import Draw, Replicas
from .settling import Settling
from .simulation import Simulation
from .time_series import TimeSeries

CELLS = 2**17  # over all replicas
_FEWEST_CELLS = 1000
_SCOUTS = 4096


def steady(
    model: CellModel,
    draw: Draw,
    run: Run,
    cells: int,
    seed: int = 0,
    tol: float | None = None,
    shared: Sequence[float] = (),
) -> State:
    """Collective. The state in which cells settle, averaged over time.

    `draw(n, rng)` gives n starting cells, and `shared` the other levels.
    With `tol`, the run goes on, with more cells if need be, until the levels' relative standard
    error is below it.
    """
    if tol is not None and not 1e-6 <= tol < 1:
        raise InputError(f"The tolerance is {tol}. For cells, give one from 1e-6 to below 1.")
    settling = Settling(_begin(Protocol.constant(model, inf), draw, shared, run, cells, seed))
    record = settling.run(tol)
    result = state(model, record, settling.samples, run)
    return result if tol is None else replace(result, error=float(record.error.max()))


def evolve(
    protocol: Protocol,
    draw: Draw,
    run: Run,
    stops: Sequence[float],
    *,
    cells: int = CELLS,
    seed: int = 0,
    shared: Sequence[float] = (),
    lineages: Lineages | None = None,
) -> Iterator[tuple[State, Protocol]]:
    """Collective. The states at the increasing times `stops`, from cells drawn at time 0.

    Each is from before any event at its time, and has the protocol as it stands then. Those of all
    steps between the stops are given too, without their distributions.
    """
    simulation = _begin(protocol, draw, shared, run, cells, seed)
    simulation.lineages, warned = lineages, False
    for stop in stops:
        while simulation.time < stop:
            simulation.step(stop)
            if simulation.time < stop:
                passing = state(
                    simulation.model, TimeSeries((simulation.statistics,), (1.0,)), [], run
                )
                yield replace(passing, time=simulation.time), simulation.protocol
        record = TimeSeries((simulation.statistics,), (1.0,))
        # A rare molecule scatters by the chance in counting it, which the error bars hold.
        counting = (
            4
            * simulation.statistics.floor
            / record.mean
            * (1 + record.covariance.diagonal() / record.mean)
        )
        if (record.variance[: len(record.mean)] > 0.1**2 + counting).any() and not warned:
            warned = True
            _warn_of_spread(run, stop)
        reached = state(simulation.model, record, [simulation.population], run)
        yield replace(reached, time=float(stop)), simulation.protocol


def _begin(
    protocol: Protocol, draw: Draw, shared: Sequence[float], run: Run, cells: int, seed: int
) -> Simulation:
    model = protocol.at(0)
    if model.terms:
        raise InputError("Simulated cells allow no extra terms in the weak form. Use --method fem.")
    if not isinstance(cells, Integral) or cells < _FEWEST_CELLS:
        raise InputError(f"{cells!r} cells cannot be simulated. Give {_FEWEST_CELLS} or more.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    population = Replicas.drawn(model, draw, run.comm, int(cells), int(seed))
    # The error of the steps falls with the noise, so that it stays well below it.
    return Simulation(population, protocol, min(1e-3, 0.4 / sqrt(cells)), shared)


def _warn_of_spread(run: Run, time: float) -> None:
    message = (
        f"By t = {time:.4g} the replicas' means differ by over 10 %, so a few cells decide the "
        "outcome and the average may not be that of a large population. Simulate more cells."
    )
    run.warnings.append(CodedWarning("monte-carlo", message))
