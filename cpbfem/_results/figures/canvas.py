"""What all figures share: panels, colours, labels and the legend. None of it touches pyplot."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import is_color_like, same_color
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from ..._errors import InputError
from ..._measures import checks
from ..quantities import Quantity, assumptions, quantity
from ..run import Run, species_index
from ..shown_species import shown

if TYPE_CHECKING:
    from ..state import State

Panels = Axes | Sequence[Axes] | np.ndarray

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#999999"
INK = "#222222"
_MOST_SHARED = 3  # panels for the number and the medium


class ResultFigure(Figure):
    """A figure that a notebook shows although pyplot does not know it."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=200, layout="constrained")

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@dataclass
class _Drawn:
    """What earlier results left on an Axes, so that later ones agree with them."""

    colours: int = 0
    units: dict[str, Quantity] = field(default_factory=dict)
    limits: dict[str, list[float]] = field(default_factory=dict)
    logs: dict[str, bool] = field(default_factory=dict)


_DRAWN: WeakKeyDictionary[object, _Drawn] = WeakKeyDictionary()


def drawn(ax: Axes) -> _Drawn:
    """What has been drawn on an Axes. It is tied to the background, which `clear` replaces."""
    return _DRAWN.setdefault(ax.patch, _Drawn())


def literal(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def chosen_species(
    run: Run,
    species: str | Sequence[str] | None,
    states: Sequence[State],
    most: int = 3,
    shared: Sequence[str] = (),
) -> list[str]:
    """`shared` are other levels that may be named. Unasked, the first few follow the species."""
    known = run.model["species"]
    if species is None:
        return [*(shown(states, most) if states else known[:most]), *shared[:_MOST_SHARED]]
    known = [*known, *shared]
    names: Any = species if isinstance(species, list | tuple) and species else [species]
    return list(dict.fromkeys(known[species_index(known, name)] for name in names))


def shared_levels(states: Sequence[State]) -> list[str]:
    """The names of a culture's number and medium, and of the states."""
    names = [name for state in states[:1] for name in state.levels if name not in state.mean]
    return sorted(names, key=lambda name: name != "number")


def level_label(run: Run, name: str) -> str:
    if name in run.model["species"]:
        return Quantity(f"⟨{name}⟩", quantity(run, name).unit).label
    if name in run.model.get("states", ()):
        return f"fraction {name}"
    return "number of cells" if name == "number" else name


def new_panels(count: int, most_in_row: float = np.inf) -> list[Axes]:
    """In one row, or if they are many in two."""
    rows = 1 if count <= most_in_row else 2
    columns = -(-count // rows)
    figure = ResultFigure(max(5.2, 3.6 * columns), 3.6 if rows == 1 else 6)
    return [tidy(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def given_axes(ax: Panels) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(item, Axes) for item in axes):
        raise InputError(f"ax is {ax!r}. Give Matplotlib Axes, or None for a new figure.")
    return axes


def one_panel(ax: Panels | None) -> Axes:
    if ax is None:
        return tidy(ResultFigure(5.2, 3.9).subplots())
    first, *others = given_axes(ax)
    if others:
        raise InputError(f"This figure has one panel, not {len(others) + 1}. Give one Axes.")
    return first


def species_panels(
    ax: Panels | None,
    run: Run,
    species: str | Sequence[str] | None,
    states: Sequence[State],
    shared: Sequence[str] = (),
) -> dict[str, Axes]:
    """A panel for each species to be drawn. Fewer Axes than species get the first species."""
    most = 3 if ax is None or shared else max(3, len(given_axes(ax)))
    names = chosen_species(run, species, states, most, shared)
    axes = new_panels(len(names), 3 if shared else np.inf) if ax is None else given_axes(ax)
    if len(axes) > len(names) or (species is not None and len(axes) < len(names)):
        raise InputError(f"{len(axes)} Axes do not suit {', '.join(names)}. Give one a species.")
    return dict(zip(names, axes, strict=False))


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def round_ticks(intervals: int) -> MaxNLocator:
    return MaxNLocator(intervals, steps=[1, 2, 5, 10])


def colour(ax: Axes, color: ColorType | None = None) -> Any:
    """The user's colour, or the next that this Axes has not had."""
    if color is not None:
        if not is_color_like(color):
            raise InputError(f"color is {color!r}. Give a Matplotlib colour, such as 'teal'.")
        return color
    record = drawn(ax)
    record.colours += 1
    return PALETTE[(record.colours - 1) % len(PALETTE)]


def wants_log(log: bool | None, needed: bool) -> bool:
    return bool(needed) if log is None else checks.flag("log", log)


def scale_means(ax: Axes, means: Iterable[float], log: bool | None) -> None:
    """Choose the vertical scale: logarithmic once the means drawn span a wide range."""
    values = drawn(ax).limits.setdefault("means", [])
    values += means
    wide = bool(values) and 0 < 30 * min(values) < max(values)
    if wants_log(log, wide or ax.get_yscale() == "log"):
        ax.set_yscale("log")
    elif log is not None:
        ax.set_yscale("linear")
    if values and 0 < max(values) < 1.001 * min(values):  # a constant, whose round-off would show
        ax.update_datalim([(0, 0.9 * min(values)), (0, 1.1 * max(values))], updatex=False)
        ax.autoscale_view(scalex=False)


def spans_decades(ends: Sequence[float]) -> bool:
    """Whether a parameter's range is drawn on a logarithmic axis."""
    return 0 < 1000 * min(ends) <= max(ends)


def parameter_axis(ax: Axes, side: str, run: Run, name: str, ends: Sequence[float]) -> Quantity:
    """Label an axis and make it span `ends`, in the unit of what is on it already."""
    record = drawn(ax)
    shown = record.units.setdefault(name, quantity(run, name, ends))
    limits = record.limits.setdefault(side, [])
    limits += [end / shown.size for end in ends]
    ax.set(**{f"{side}label": literal(shown.label), f"{side}lim": (min(limits), max(limits))})
    return shown


def label_species(axis: Axis, run: Run, name: str) -> None:
    shown = Quantity(name, quantity(run, name).unit)
    axis.set_label_text(literal(shown.label))


def key(ax: Axes, text: str | None, *, area: bool = False, **style: Any) -> None:
    """Add a legend entry once. It is an artist of the Axes, so `ax.legend()` finds it too."""
    if text is None or literal(text) in ax.get_legend_handles_labels()[1]:
        return
    if area:
        ax.add_artist(Rectangle((np.nan, np.nan), 0, 0, label=literal(text), **style))
    else:
        ax.plot([], [], label=literal(text), **style)


def homogeneous_label(complete: bool) -> str:
    return "ODE model" if complete else "ODE model (incomplete)"


def caption(run: Run, *notes: str, showing: int = 0) -> str:
    if showing and (count := len(run.model["species"])) > max(showing, 3):
        notes += (f"{showing} of {count} species",)
    name = [str(run.model.get("name"))] * (run.model.get("name") != "model")  # as if it has none
    return literal(", ".join([*name, *assumptions(run), *notes]))


def _is_style(entry: tuple[Artist, str]) -> bool:
    return isinstance(entry[0], Line2D) and same_color(entry[0].get_color(), INK)


def finish(ax: Axes, title: str | None, *, complete: bool = True) -> Figure:
    """Add the legend from `ax`. Only a new figure has a `title`: it says which answer it shows."""
    figure: Any = ax.figure
    while not isinstance(figure, Figure):  # a subfigure
        figure = figure.figure
    if not complete:
        key(ax, "(incomplete run)", linestyle="none", color=INK)
    # What the colours mean comes first, and then the styles that all colours share.
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=_is_style)
    handles, labels = [handle for handle, _ in entries], [label for _, label in entries]
    if not isinstance(figure, ResultFigure):
        if handles:
            ax.legend(handles, labels, fontsize="small", edgecolor="none", framealpha=0.7)
        return figure
    if title or figure.get_suptitle():  # an earlier title would be wrong for a second result
        figure.suptitle(title or "", fontsize="small", wrap=True)
    figure.legends.clear()
    if handles:
        fitting = max(1, int(figure.get_figwidth() / (0.6 + 0.055 * max(map(len, labels)))))
        rows = -(-len(labels) // fitting)
        style = {"frameon": False, "fontsize": "small", "ncols": -(-len(labels) // rows)}
        figure.legend(handles, labels, loc="outside lower center", **style)
    return figure
