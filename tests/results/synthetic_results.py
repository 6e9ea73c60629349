"""Results made from closed forms, so that the tests of this layer need no solver."""

from functools import reduce

import numpy as np
from scipy.special import ndtr

from cpbfem._measures.distribution import Distribution
from cpbfem._measures.field import Elements, Field
from cpbfem._measures.histogram import Histogram
from cpbfem._results import Curve, Diagram, Map, Run, State, States, Trajectory


def make_run(species="xy", comm=None, name="switch", warnings=(), **settings):
    return Run(
        model={"name": name, "species": list(species), "units": {"iptg": "M"}},
        settings={"method": "fem", "scheme": "upwind", "domain": [5.0] * len(species)} | settings,
        versions={"cpbfem": "0.1.0"},
        warnings=list(warnings),
        comm=comm,
    )


def make_state(run=None, mean=(150.0, 0.25), parameters=None, **fields):
    run = run or make_run()
    species = run.model["species"]
    return State(
        parameters={"iptg": 1e-5, "f": 0.25, "m": 0.35} | (parameters or {}),
        mean=dict(zip(species, map(float, mean), strict=False)),
        run=run,
        **{"cv": dict.fromkeys(species, 0.5), "growth_rate": 0.97} | fields,
    )


def graded(top, bins, grading=9.0):
    return top * np.sinh(grading * np.linspace(0, 1, bins + 1)) / np.sinh(grading)


def lognormal_state(*components, run=None, bins=(200, 60), **fields):
    """A mixture of (weight, medians, sigma), each a product of independent lognormals."""
    weights = np.array([weight for weight, _, _ in components])
    medians = np.array([median for _, median, _ in components], dtype=float)
    sigmas = np.array([[sigma] for _, _, sigma in components])
    axes = range(medians.shape[1])
    tops = (medians * np.exp(6 * sigmas)).max(axis=0)

    def histogram(axes, count):
        edges = tuple(graded(tops[i], count) for i in axes)
        mass = 0
        for weight, median, sigma in components:
            with np.errstate(divide="ignore"):
                cdfs = [
                    ndtr(np.log(e / median[i]) / sigma) for i, e in zip(axes, edges, strict=True)
                ]
            mass = mass + weight * reduce(np.multiply.outer, map(np.diff, cdfs))
        return Histogram(edges, mass / mass.sum())

    means = medians * np.exp(sigmas**2 / 2)
    mean = weights @ means
    within = np.diag(weights @ (means**2 * np.expm1(sigmas**2)))
    covariance = within + (weights * means.T) @ means - np.outer(mean, mean)
    marginals = tuple(histogram([i], bins[0]) for i in axes)
    run = run or make_run("xyz"[: len(axes)])
    return make_state(
        run,
        mean,
        cv=dict(zip(run.model["species"], np.sqrt(np.diag(covariance)) / mean, strict=True)),
        domain=(5.0,) * len(axes),
        distribution=Distribution(marginals, histogram(axes, bins[1]), covariance),
        **fields,
    )


def counted_state(cells, bins=(200, 60)):
    """The histograms of simulated cells, an array (cells, species)."""
    run = make_run("xyz"[: cells.shape[1]], method="cells", domain="auto")

    def histogram(columns, count):
        edges = tuple(graded(1.01 * top, count, 6.0) for top in columns.max(axis=0))
        return Histogram(edges, np.histogramdd(columns, edges)[0] / len(cells))

    def by_species(values):
        return dict(zip(run.model["species"], values, strict=True))

    marginals = tuple(histogram(column[:, None], bins[0]) for column in cells.T)
    covariance = np.atleast_2d(np.cov(cells.T))
    return make_state(
        run,
        cells.mean(axis=0),
        cv=by_species(cells.std(axis=0) / cells.mean(axis=0)),
        standard_error=by_species(cells.std(axis=0) / np.sqrt(len(cells))),
        distribution=Distribution(marginals, histogram(cells, bins[1]), covariance),
    )


def numbered_cells(start, stop):
    """Cells whose every number tells which cell it belongs to."""
    index = np.arange(start, stop, dtype=float)
    return Elements(index[:, None, None] + np.zeros((3, 2)), index[:, None] + np.arange(6) / 10)


def make_field(count, comm=None):
    def share(rank, size):
        assert (rank, size) == ((comm.rank, comm.size) if comm else (0, 1))
        return numbered_cells(count * rank // size, count * (rank + 1) // size)

    return Field(share, ((0.0, 0.5, 1.0), (0.0, 1.0)))


def make_diagram(run=None, centre=33e-6, width=2.5e-6, **fields):
    """The S-curve iptg = centre + width (3u - u³), folded at u = ±1, with a Hopf point at 1.5."""
    run = run or make_run()

    def point(u, **extra):
        iptg = centre + width * (3 * u - u**3)
        extra = {"stable": bool(u < -1 or u > 1.5)} | extra
        return make_state(run, (20 * np.exp(1.2 * u), 4 * np.exp(-u)), {"iptg": iptg}, **extra)

    folds = {u: point(u, parameter_error=0.3 * width, resolved=True) for u in (-1.0, 1.0)}
    hopfs = {1.5: point(1.5, frequency=0.158)}
    points = tuple((folds | hopfs).get(u) or point(u) for u in np.arange(-28, 29) / 10)
    defaults = {
        "branches": (Curve(points),),
        "folds": tuple(folds.values()),
        "hopfs": tuple(hopfs.values()),
        "at": (point(0.0),),
    }
    return Diagram(parameter="iptg", range=(0.0, 70e-6), run=run, **defaults | fields)


def make_trajectory(species="xy", frames=3, bins=(200, 60)):
    run = make_run(species, domain="auto")
    ends = np.array([0.6, 15.0, 3.0])[: len(species)]

    def at(time, full):
        medians = ends + (5 - ends) * np.exp(-time)
        state = lognormal_state((1, medians, 0.2 + time / 30), run=run, bins=bins, time=time)
        return state if full else make_state(run, state.mean.values(), time=time)

    times = np.linspace(0, 6, 4 * (frames - 1) + 1)
    history = tuple(at(time, step % 4 == 0) for step, time in enumerate(times))
    return Trajectory(states=(at(1.0, True), history[-1]), history=history, run=run)


def make_slice(run, b, *pieces):
    """A diagram along a, at one b. A piece is (first a, last a, stable)."""

    def curve(level, first, last, stable):
        ends = [{"a": float(a), "b": b} for a in (first, last)]
        return Curve(tuple(make_state(run, (level, 1), end, stable=stable) for end in ends))

    branches = tuple(curve(level, *piece) for level, piece in enumerate(pieces, 1))
    return Diagram(
        parameter="a", range=(0.0, 1.0), branches=branches, folds=(), hopfs=(), at=(), run=run
    )


def window(run, b, left, right):
    """A slice that is bistable for a between `left` and `right`."""
    return make_slice(run, b, (0, right, True), (left, right, False), (left, 1, True))


def make_map(run, curves, slices, closed=False, **fields):
    """A map of the unit square. A curve is a list of (a, b)."""

    def curve(places):
        states = (make_state(run, parameters={"a": float(a), "b": float(b)}) for a, b in places)
        return Curve(tuple(states), closed)

    return Map(
        parameter="a",
        range=(0.0, 1.0),
        across="b",
        across_range=(0.0, 1.0),
        curves=tuple(map(curve, curves)),
        slices=tuple(slices),
        run=run,
        **{"cusps": (), "at": ()} | fields,
    )


def cusp_map(run=None, tip=0.2, spread=0.3, **fields):
    """Bistable where |a - 0.5| < spread ((b - tip) / (1 - tip))^1.5."""
    run = run or make_run()
    places = [(0.5 + spread * u**3, tip + (1 - tip) * u**2) for u in np.arange(-20, 21) / 20]
    cusp = make_state(run, parameters={"a": 0.5, "b": tip})
    slices = [window(run, 1.0, 0.5 - spread, 0.5 + spread), make_slice(run, 0.0, (0, 1, True))]
    return make_map(run, [places], slices, cusps=(cusp,), **fields)


def every_kind():
    """One small result of each kind, by name."""
    uniform = make_run(method="homogeneous")
    state = lognormal_state(
        (1, (3, 14), 0.4),
        bins=(24, 8),
        stable=True,
        eigenvalues=(-0.048 + 0.192j, -0.048 - 0.192j),
        sensitivity={"x": {"iptg": -2.0}, "y": {"iptg": 3.0}},
        field=make_field(5),
    )
    return {
        "state": state,
        "states": States(states=(state, make_state(state.run, stable=False)), run=state.run),
        "trajectory": make_trajectory(frames=2, bins=(24, 8)),
        "diagram": make_diagram(homogeneous=make_diagram(uniform, 20e-6, 9e-6, hopfs=())),
        "map": cusp_map(homogeneous=cusp_map(uniform, 0.05, 0.45)),
    }


def every_empty_kind():
    """What a run that failed at once leaves."""
    run = make_run()
    return {
        "states": States(states=(), complete=False, run=run),
        "trajectory": Trajectory(states=(), history=(), complete=False, run=run),
        "diagram": make_diagram(branches=(Curve(()),), folds=(), hopfs=(), at=(), complete=False),
        "map": make_map(run, [], [], complete=False),
    }
