"""Whole processes against each other: other methods, more ranks, and another checkout.

python -m benchmarks.processes FOLDER [NAME ...] compares this checkout with the one in FOLDER.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

from cpbfem._continuation.map_search import _SLICES
from cpbfem._model.model import cell_of

from . import courses, survey, timing
from .diagrams import MAIN_JOB, MAP_JOB
from .networks import ALL, network

ROOT = Path(__file__).parents[1]
PATIENCE = 90  # seconds, after which a surveyed run is cut off
LINEAR = 11_012  # the seed of a bursting mRNA with its protein


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    log: str


def cost(words, checkout=ROOT, ranks=1, patience=3600):
    launch = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    limit = [sys.executable, ROOT / "scripts/time_limit.py", str(patience)]
    line = [*limit, *launch, sys.executable, "-m", "cpbfem", *words.split()]
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(line, cwd=checkout, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        if status and seconds < patience:
            seconds = float("nan")
        return Cost(seconds, usage.ru_maxrss / 1024, log.read())


def medians(*tasks):
    """The median cost of each task. They take turns, as the machine's speed drifts."""
    rounds = [[task() for task in tasks] for _ in range(timing.REPEATS)]
    return [sorted(costs)[len(costs) // 2] for costs in zip(*rounds, strict=True)]


@cache
def _folder():
    return tempfile.TemporaryDirectory()


def model_file(seed):
    model = cell_of(network(seed, ALL).model).describe()
    parameters, division = dict(model["parameters"]), {"partition": model["division"]["partition"]}
    division |= {key: parameters.pop(key) for key in ("f", "m", "shape") if key in parameters}
    if "m" not in division:
        division["rate"] = model["division"]["rate"]
    tables = {"parameters": parameters, "rates": model["rates"], "division": division}
    tables |= {f"bursts.{name}": burst for name, burst in model.get("bursts", {}).items()}
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {value!r}" for key, value in table.items())]
    (path := Path(_folder().name, f"{seed}.toml")).write_text("\n".join(lines))
    return path


def course_jobs():
    """Those of the survey that have two species."""
    for seed in courses.SEEDS:
        _, model, ends = network(seed, ALL)
        if len(model.species) == 2:
            start = next(survey.extremes(model, (2 * ends[0], ends[1])))
            means = ",".join(f"{name}={mean:.6g}" for name, mean in start.items())
            yield model.name, f"simulate {model_file(seed)} --until 8 --at 2 --start {means}"


def diagram_job(seed):
    _, model, (low, high) = network(seed, ALL)
    return model.name, f"branch {model_file(seed)} --vary a={low}:{high}"


def compared(jobs, other, **options):
    """How many times as long each job takes as `other` makes it, and with those options."""
    ratios = []
    for name, words in jobs:
        ours, theirs = medians(
            lambda words=words: cost(words, patience=options.get("patience", 3600)),
            lambda words=words: cost(other(words), **options),
        )
        ratios.append(theirs.seconds / ours.seconds)
        yield (
            f"{name}: {ours.seconds:.1f} s against {theirs.seconds:.1f} s, {ratios[-1]:.2f}×; "
            f"{ours.megabytes:.0f} MB against {theirs.megabytes:.0f} MB"
        )
    if len(ratios := [ratio for ratio in ratios if ratio == ratio]) > 1:
        yield f"median {median(ratios):.2f}×, from {min(ratios):.2f}× to {max(ratios):.2f}×"


def courses_against_cells():
    return compared(course_jobs(), lambda words: f"{words} --method cells")


def dealt_out():
    """On two ranks against one. The lengths of the work items tell what more ranks could gain."""
    for name, words in diagram_job(LINEAR), ("the toggle's map", MAP_JOB):
        verbose = f"{words} --verbose"
        one, two = medians(lambda w=verbose: cost(w), lambda w=verbose: cost(w, ranks=2))
        yield f"{name}: {one.seconds:.1f} s on one rank, {two.seconds:.1f} s on two"
        if words == MAP_JOB:
            yield _with_ranks_to_spare(one)


def _with_ranks_to_spare(a_map):
    """An estimate. The diagrams all run at once, and then the curves that start from them."""
    took = re.findall(r"the work item '(\w+)' took ([\d.]+) s", a_map.log)
    kinds, lengths = [kind for kind, _ in took], [float(seconds) for _, seconds in took]
    ode = kinds.index("homogeneous")  # whose own work items come just before it
    diagrams, curves = [*lengths[: len(_SLICES)], lengths[ode]], lengths[ode + 1 :]
    serial = a_map.seconds - sum(diagrams) - sum(curves)
    shortest = serial + max(diagrams) + max(curves)
    parts = f"diagrams of {diagrams} s, curves of {curves} s and {serial:.1f} s besides"
    return f"{parts}: {a_map.seconds / shortest:.1f}× with a rank for each"


def against_checkout(folder, names):
    groups = {
        "main": lambda: [("the main diagram", MAIN_JOB)],
        "courses": course_jobs,
        "diagrams": lambda: map(diagram_job, survey.SEEDS[: len(ALL)]),
        "map": lambda: [("the toggle's map", MAP_JOB)],
        "paper": lambda: [("the paper", f"paper --overwrite --out {_folder().name}")],
    }
    for name in names or groups:
        patience = PATIENCE if name in ("courses", "diagrams") else 3600
        yield from compared(groups[name](), str, checkout=folder, patience=patience)


if __name__ == "__main__":
    timing.REPEATS = int(os.environ.get("REPEATS", timing.REPEATS))
    for line in against_checkout(sys.argv[1], sys.argv[2:]):
        print(line, flush=True)
