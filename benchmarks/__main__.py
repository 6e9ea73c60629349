"""python -m benchmarks [--repeats N] [NAME ...]"""

import argparse
import os
import platform
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from . import (
    bursts,
    cell_states,
    courses,
    cultures,
    cycles,
    diagrams,
    division,
    emulation,
    fits,
    fits_in_time,
    growth_curves,
    maps,
    molecules,
    more_diagrams,
    processes,
    quantiles,
    scaling,
    states,
    survey,
    timing,
)

BENCHMARKS = {
    "main": diagrams.main_job,
    "paper-algorithm": diagrams.against_the_papers_algorithm,
    "cells": states.against_cells,
    "cells-in-time": processes.courses_against_cells,
    "dealt-out": processes.dealt_out,
    "slow-switch": bursts.slow_switch,
    "burst-cost": bursts.cost,
    "state-cost": cell_states.cost,
    "share-cost": division.cost,
    "coupled": division.coupled,
    "size": scaling.tenfold,
    "ranks": scaling.two_ranks,
    "balance": scaling.balance,
    "many-ranks": emulation.many_ranks,
    "flat": scaling.long_branch,
    "untruncated": diagrams.untruncated,
    "time": states.figure_3,
    "million": scaling.million,
    "map": diagrams.toggle_map,
    "paper": diagrams.whole_paper,
    "survey": survey.survey,
    "more-diagrams": more_diagrams.diagrams,
    "courses": courses.courses,
    "cultures": cultures.cultures,
    "cell-states": cell_states.models,
    "molecules": molecules.against_simulations,
    "boxes": molecules.large_boxes,
    "cycles": cycles.cycles,
    "maps": maps.maps,
    "quantiles": quantiles.survey,
    "bursts": bursts.survey,
    "passages": growth_curves.passages,
    "coverage-of-cultures": growth_curves.coverage,
    "coverage": fits.coverage,
    "coverage-in-time": fits_in_time.coverage,
    "fits": fits.survey,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
parser.add_argument("--repeats", type=int, default=3, help="of the short ones, for medians")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {', '.join(unknown)}")

timing.REPEATS = arguments.repeats
warnings.simplefilter("ignore")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in arguments.names or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(f"{name:18}{line}", flush=True)
