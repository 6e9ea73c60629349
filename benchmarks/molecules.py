"""The master equation, against simulated cells at 1 % error in a variance, and on large boxes."""

import time
from importlib.util import find_spec

import numpy as np

import cpbfem as cpb

GENE = {"-> mRNA": "2", "mRNA ->": "3*mRNA", "mRNA -> mRNA + protein": "12*mRNA"}
LARGE = [
    {"-> m": 20, "m ->": "2*m", "m -> m + p": "25*m"},
    {"-> x": 150, "x ->": "x", "-> y": "2*x", "y ->": "y"},
]
SETTLED = 6  # generations, after which the variance is within 1 % of the steady one


def timed(study, *arguments, **options):
    began = time.process_time()
    result = study(*arguments, **options)
    return time.process_time() - began, result


def by_bioscrape(cells):
    """The proteins of about so many cells, which descend from a few that held nothing."""
    from bioscrape import lineage

    reactions = [
        ([], ["mRNA"], "general", {"rate": "2"}),
        (["mRNA"], [], "general", {"rate": "3*mRNA"}),
        (["mRNA"], ["mRNA", "protein"], "general", {"rate": "12*mRNA"}),
    ]
    empty = {"mRNA": 0, "protein": 0}
    model = lineage.LineageModel(
        species=list(empty), reactions=reactions, initial_condition_dict=empty
    )
    splitter = lineage.LineageVolumeSplitter(model, partition_noise=0)
    model.create_division_event("division", {}, "general", {"rate": "1"}, splitter)
    model.py_initialize()
    founders = round(cells / np.exp(SETTLED))
    times = np.linspace(0, SETTLED, 61)
    samples, _ = lineage.py_PropagateCells(times, founders, model, sample_times=2)
    return samples[-1]["protein"].to_numpy()


def against_simulations():
    model = cpb.Model(reactions=GENE, molecules=True, division_rate=1)
    start = {"start": {"mRNA": 0, "protein": 0}, "method": "cells"}
    cpb.steady(model)
    cpb.simulate(model, 0.1, cells=1000, **start)  # which compiles
    seconds, state = timed(cpb.steady, model, stability=False)
    counts, chances = state.marginal("protein")
    variance, fourth = (chances @ (counts - state.mean["protein"]) ** k for k in (2, 4))
    cells = round((fourth / variance**2 - 1) / 0.01**2)  # if they were all independent
    yield f"The master equation gives the variance {variance:.5g} in {seconds:.2f} s."
    own, run = timed(cpb.simulate, model, SETTLED, cells=cells, **start)
    found = (run.states[-1].mean["protein"] * run.states[-1].cv["protein"]) ** 2
    yield f"{cells} simulated cells give {found:.4g}, and take {own / seconds:.0f} times as long."
    if not (find_spec("bioscrape") and find_spec("bioscrape.lineage")):
        yield "To compare bioscrape, build it from source with BIOSCRAPE_BUILD_LINEAGE=1."
        return
    other, proteins = timed(by_bioscrape, cells)
    yield f"bioscrape gives {proteins.var():.4g}, and takes {other / seconds:.0f} times as long."


def large_boxes():
    for reactions in LARGE:
        seconds, state = timed(
            cpb.steady, cpb.Model(reactions=reactions, molecules=True, division_rate=1)
        )
        yield f"{state.dofs:,} combinations of counts take {seconds:.1f} s."
