"""Seeded random models with cell states and cell cycles, checked against simulated cells.

python -m benchmarks.cell_states [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import tempfile
from pathlib import Path

import numpy as np

import cpbfem as cpb
from cpbfem._model.model import cell_of
from cpbfem._model.toml_writer import write_toml

from . import processes, quantiles, survey
from .networks import Draw

SEEDS = range(400, 420)
COMMON = 0.02  # the fraction from which a state's own cells are compared


def promoter(draw):
    """A gene that activates its own promoter, and burdens its cell."""
    k, speed = draw.threshold(), draw.between(0.1, 10)
    switches = {"off -> on": f"{speed}*{draw.gene('hill', 'x', k)}*3", "on -> off": speed / 2}
    rate = draw.rate("x", 4, k, f"({draw.between(0.02, 0.2)} + on)", draw.decay(0.1, 3))
    return {"x": rate}, {"switches": switches, "division_rate": f"1/(1 + x/{20 * k:.3g})"}


def stages(draw):
    """A cell cycle of several stages, in whose second half the gene has two copies."""
    count, k = draw.rng.integers(3, 9), draw.threshold()
    speeds = [draw.between(0.5 * count, 2 * count) for _ in range(count)]
    switches = {f"s{i} -> s{i + 1}": speeds[i] for i in range(1, count)}
    dosage = " + ".join(["1", *(f"s{i}" for i in range(count // 2 + 1, count + 1))])
    parts = {"switches": switches, "division_rate": f"{speeds[0]}*s{count}"}
    bursts = {"x": {"rate": f"{draw.between(2, 10)}*({dosage})", "size": k}}
    return {"x": f"-{draw.decay(0.05, 1)}*x"}, parts | {
        "bursts": bursts,
        "daughters": {f"s{count}": "s1"},
    }


def persisters(draw):
    k, drug = draw.threshold(), draw.between(0.1, 0.8)
    asleep = f"{draw.between(0.005, 0.05)} + {draw.between(0.1, 1)}*hill(x, {1.5 * k:.3g}, 4)"
    switches = {"growing -> dormant": asleep, "dormant -> growing": draw.between(0.05, 0.5)}
    parts = {"switches": switches, "division_rate": "growing", "death_rate": f"{drug}*growing"}
    return {"x": draw.rate("x", 1, k, "(0.1 + growing)", draw.decay(0.1, 1))}, parts


def plasmid(draw):
    """It is lost more rarely by cells that hold much of its protein, and it protects them."""
    k = draw.threshold()
    lost = f"{draw.between(0.02, 0.2)}*hill_repression(x, {k}, 2)"
    fates = {"bearing": {"bearing": f"1 - {lost}", "free": lost}}
    parts = {"daughters": fates, "m": 0, "death_rate": f"{draw.between(0.5, 0.9)}*free"}
    return {"x": draw.rate("x", 1, k, "(0.05 + bearing)", draw.decay(0.05, 1))}, parts


def budding(draw):
    """The smaller daughter must mature before it divides, sooner if it is large."""
    k = draw.threshold()
    switches = {"young -> adult": f"{draw.between(1, 4)}*hill(x, {k}, 2)"}
    parts = {"switches": switches, "daughters": {"adult": ["young", "adult"]}}
    return {"x": f"{k}*(1 + 0.5*adult)"}, parts | {"division_rate": f"adult*x/{2 * k:.3g}"}


def timer(draw):
    k, shape = draw.threshold(), draw.rng.integers(2, 6)
    rates = {
        "age": 1,
        "x": draw.rate("x", 2, k, draw.gene("hill_repression", "x", k), draw.decay(0.05, 1)),
    }
    return rates, {"division_rate": f"{shape}*age^{shape - 1}", "reset": ["age"]}


def adder(draw):
    k, shape = draw.threshold(), draw.rng.integers(3, 7)
    growth = f"size/(1 + size/{draw.between(5, 50) * k:.3g})"
    division = f"{growth}*{shape}/{k}*(added/{k})^{shape - 1}"
    parts = {"division_rate": division, "reset": ["added"], "partition": "beta", "shape": 30}
    return {"size": growth, "added": growth}, parts


def concentration(draw):
    """A cell's size, and a protein that growth dilutes and that slows it."""
    k = draw.threshold()
    growth = f"1/(1 + c/{10 * k:.3g})"
    bursts = {"c": {"rate": draw.between(3, 10), "size": k / 3}}
    parts = {"division_rate": f"{growth}*size^3", "copied": ["c"], "bursts": bursts}
    return {"size": f"{growth}*size", "c": f"-{growth}*c"}, parts


def transcript(draw):
    """A promoter of three states, its mRNA, and a protein that closes it."""
    k, speed = draw.threshold(), draw.between(1, 10)
    switches = {"closed -> open": speed, "open -> firing": 2 * speed, "firing -> open": speed}
    switches["open -> closed"] = f"{speed}*(0.2 + {draw.control('hill', 'p', k)})"
    rates = {"r": draw.rate("r", 1, 10, "(0.05 + firing)", draw.decay(1, 5))}
    rates["p"] = draw.rate("p", 1, k, "r/4", draw.decay(0.05, 0.5))
    return rates, {"switches": switches, "m": 0}


def community(draw):
    """Helpers secrete what the others need, and arise where that is scarce."""
    k = draw.threshold()
    switches = {"grower -> helper": f"{draw.between(0.2, 2)}*hill_repression(A, 1, 2)"}
    switches["helper -> grower"] = f"{draw.between(0.2, 1)}*(0.3 + mean(helper))"
    parts = {"switches": switches, "medium": {"A": f"total(helper*x)/{k} - A"}}
    parts |= {"division_rate": "(1 - 0.7*helper)*(0.3 + hill(A, 1, 1))"}
    parts |= {"death_rate": "0.1 + total(1)/10"}
    return {"x": draw.rate("x", 1, k, "(0.2 + helper)", draw.decay(0.1, 1))}, parts


FAMILIES = promoter, stages, persisters, plasmid, budding
FAMILIES += timer, adder, concentration, transcript, community


def drawn(seed):
    """The model and its options. Every third one that can be is followed along lineages."""
    draw, family = Draw(seed), FAMILIES[seed % len(FAMILIES)]
    rates, parts = family(draw)
    f = None if "partition" in parts else round(draw.rng.uniform(0.3, 0.5), 2)
    model = cpb.Model(rates, f=f, name=f"{family.__name__} {seed}", **parts)
    return model, {"lineage": seed % 3 == 0 and "medium" not in parts}


def differences(state, cells, where=""):
    """Of all the steady cells, also to 1 % in the quantiles."""
    yield from survey.differences(state, cells, where)
    if not where and (excess := quantiles.excess(state, cells)) > 0.01:
        is_told = {"shape-error", "near-zero"} & set(state.warning_codes)
        yield bool(is_told), f"a quantile is off by {excess:.1%}"


def outcome(seed):
    """A steady state with each of its states; and a run from the first state alone."""
    model, options = drawn(seed)
    seconds, state = survey.within_patience(cpb.steady, model, **options)
    if isinstance(state, survey.Outcome):
        return state
    cells = cpb.steady(model, method="cells", **options)
    faults = list(differences(state, cells))
    for name, fraction in (state.fractions or {}).items():
        if fraction > COMMON:
            faults += differences(state.given(name), cells.given(name), f" given {name}")

    start = {x: level / 2 for x, level in state.levels.items() if x not in model.states}
    more, run = survey.within_patience(cpb.simulate, model, 2, start=start, **options)
    if isinstance(run, survey.Outcome):
        return run
    cells = cpb.simulate(model, 2, start=start, method="cells", **options)
    faults += differences(run.states[0], cells.states[0], " in time")
    found = survey.judged(faults, seconds + more, len(run.history))
    codes = np.unique([*state.warning_codes, *run.warning_codes]).tolist()
    return found._replace(detail=f"{found.detail} {codes}")


def models(seeds=SEEDS):
    for seed in seeds:
        found = outcome(seed)
        yield f"{drawn(seed)[0].name}: {found.verdict}, {found.seconds:.0f} s {found.detail}"


def ring(count, species):
    """A gene that is active in every other state of a ring. With one state it is half active."""
    switches = {f"s{i} -> s{(i + 1) % count}": 1 + i % 3 for i in range(count)}
    switches |= {f"s{(i + 1) % count} -> s{i}": 0.5 for i in range(count) if count > 2}
    active = " + ".join(f"s{i}" for i in range(0, count, 2)) if count > 1 else 0.5
    rates = {"x": f"1 + 8*({active}) - 0.5*x", "y": "0.2 + 4*hill(x, 3, 2) - 0.3*y"}
    parts = {"switches": switches if count > 1 else None, "division_rate": "1/(1 + 0.02*x)"}
    return cpb.Model(dict(list(rates.items())[:species]), f=0.4, **parts)


def cost():
    """Of a steady state with k states over that with one, as whole processes."""
    counts = 1, 2, 4, 12
    with tempfile.TemporaryDirectory() as folder:
        for species in 1, 2:
            paths = [Path(folder, f"{count}.toml") for count in counts]
            for path, count in zip(paths, counts, strict=True):
                path.write_text(write_toml(cell_of(ring(count, species)).describe(), [], {}))
            jobs = (lambda path=path: processes.cost(f"steady {path}") for path in paths)
            one, *others = processes.medians(*jobs)
            for count, other in zip(counts[1:], others, strict=True):
                time, memory = other.seconds / one.seconds, other.megabytes / one.megabytes
                yield f"{species} species, {count} states: time {time:.1f}×, memory {memory:.1f}×"


if __name__ == "__main__":
    survey.show(models, SEEDS)
