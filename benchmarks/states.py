"""Single states, against simulated cells."""

import cpbfem as cpb

from .timing import command, timed, unit


def against_cells():
    """Each side reaches its own estimate of 0.1 %, with its own checks."""
    for name, model in {
        "feedback loop": cpb.models.feedback(),
        "toggle, 10 µM": cpb.models.toggle(),
        "toggle, 60 µM, f = 0.25": cpb.models.toggle(f=0.25, iptg=60e-6),
        "ring": cpb.models.load("ring"),
    }.items():
        cpb.simulate(model, 0.01, start=dict.fromkeys(model.species, 1), method="cells")  # compiles
        ours, _ = timed(lambda model=model: cpb.steady(model, tol=1e-3, stability=False))
        theirs, _ = timed(lambda model=model: cpb.steady(model, tol=1e-3, method="cells"))
        yield f"{theirs / ours:.1f}× for the {name}: {ours:.1f} s against {theirs:.1f} s"


def figure_3():
    words = "simulate toggle --set iptg=165uM --set m=2 --start x=5,y=5 --spread 0.25 --until 6"
    seconds, _ = timed(lambda: command(words))
    yield f"{seconds / unit():,.0f} products, {seconds:.0f} s"
