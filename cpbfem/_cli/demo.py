"""The paper's diagram of the toggle switch, beside that of the whole culture."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import cpbfem

from .._errors import InputError
from .._files import as_path
from .._model.built_in import toggle
from .._parallel import on_root
from .._results import Diagram
from .._settings import PAPER_DOMAIN

EXPLANATION = (
    "The first diagram is the paper's: it drops every cell that holds over five times the mean, "
    "and what is left is bistable between its two folds.\n"
    "The second keeps all the cells, as a real culture does: the few that have flipped then "
    "take over, so it has one steep switch and no folds."
)
_TITLES = "truncated, as in the paper", "all the cells"


def demo(**options: Any) -> list[Diagram]:
    """Collective. The second diagram is saved in a folder within that of the first."""
    request = toggle(f=0.25), "iptg", (0, 70e-6)
    out = as_path(options["out"]) if "out" in options else None
    diagrams = [cpbfem.branch(*request, domain=PAPER_DOMAIN, **options)]
    options |= {"out": out / "untruncated"} if out else {}
    diagrams.append(cpbfem.branch(*request, **options))
    if out:
        path = out / f"both.{options.get('format', 'png')}"
        on_root(MPI.COMM_WORLD, lambda: _draw(diagrams, path))
    return diagrams


def _draw(diagrams: list[Diagram], path: Path) -> None:
    from .._results.figures import canvas

    figure = canvas.ResultFigure(8, 3.8)
    panels = figure.subplots(1, 2, sharey=True)
    # The last that is drawn gives the legend.
    for diagram, panel, title in [*zip(diagrams, panels, _TITLES, strict=True)][::-1]:
        diagram.plot(canvas.tidy(panel), species="x")
        panel.set_title(title)
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another --out.") from None
