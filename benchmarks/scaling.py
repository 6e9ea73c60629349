"""Growth with the number of unknowns, ranks and points. Each run is a process of its own."""

from statistics import median

from . import timing
from .timing import finish, once, start


def worker(*words, ranks=1):
    seconds, report = once(lambda: finish(start("benchmarks.worker", *words, ranks=ranks)))
    return report | {"seconds": seconds}


def typical(*words, ranks=1):
    runs = [worker(*words, ranks=ranks) for _ in range(timing.REPEATS)]
    return {key: median(run[key] for run in runs) for key in runs[0]}


def _line(run):
    return (
        f"{run['unknowns']:,.0f} unknowns: {run['seconds']:.1f} s, {run['memory'] / 1e9:.2f} GB a "
        f"rank, {run['iterations']:.0f} iterations"
    )


def tenfold():
    small, large = typical("steady", "toggle", 41), typical("steady", "toggle", 130)
    yield from map(_line, (small, large))
    yield ", ".join(f"{large[k] / small[k]:.2f}× {k}" for k in ("seconds", "memory", "iterations"))


def two_ranks():
    one, two = (typical("steady", "toggle", 180, ranks=ranks) for ranks in (1, 2))
    yield from map(_line, (one, two))
    speed, memory = one["seconds"] / two["seconds"], two["memory"] / one["memory"]
    yield f"{speed:.2f}× faster, {memory:.0%} of the memory a rank"
    # Two cores may share a cache, a memory bus or even an arithmetic unit.
    pair = [start("benchmarks.worker", "steady", "toggle", 180) for _ in range(2)]
    both, _ = once(lambda: list(map(finish, pair)))
    yield f"two independent runs get {2 * one['seconds'] / both:.2f}× the work done"


def million():
    yield "two species, " + _line(worker("steady", "toggle", 289))
    yield "three species, " + _line(worker("steady", "ring", 47))


def balance():
    for ranks in 1, 2, 4, 8:
        run = worker("balance", "toggle", 64, ranks=ranks)
        yield (
            f"{ranks} ranks: {run['iterations']} iterations; busiest rank {run['cells']:.2f}× the "
            f"mean cells, {run['entries']:.2f}× the entries, {run['memory']:.2f}× the memory; "
            f"receives {run['received']:.1%} of its own size from {run['neighbours']} others"
        )


def long_branch():
    run = worker("branch", "toggle", 12)
    early, late = run["early"] / 1e6, run["late"] / 1e6
    yield f"{early:.0f} MB at 100 points, {late:.0f} MB at {run['points']:,}"
