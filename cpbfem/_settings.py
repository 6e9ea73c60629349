"""The options that every study takes, checked before any work is done."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal, TypedDict

from ._errors import InputError
from ._files import result_path
from ._model import CellModel, Model, cell_of, unknown
from ._model.molecules import counting
from ._model.units import in_unit
from ._warning_codes import CODES

PAPER_DOMAIN = 5.0
_MOST_CELLS = 10**8


class Options(TypedDict, total=False):
    """Keywords of `steady`, `branch`, `simulate` and `map`. See docs/reference.md."""

    domain: Literal["auto"] | float | Sequence[float]
    method: Literal["fem", "homogeneous", "cells"]
    scheme: Literal["upwind", "published"]
    solver: Literal["newton", "broyden"]
    resolution: int
    mesh: str | os.PathLike[str]
    tol: float
    stability: bool
    lineage: bool
    molecules: bool
    cells: int
    seed: int
    petsc: str
    out: str | os.PathLike[str]
    format: Literal["png", "pdf", "svg"]
    overwrite: bool
    resume: bool
    ignore: str | Sequence[str]
    progress: Callable[[str], Any]
    comm: Any


@dataclass(frozen=True)
class Settings:
    """The options that decide the answer. They are stored with it."""

    method: str = "fem"
    scheme: str = "upwind"
    solver: str = "newton"
    domain: tuple[float, ...] | None = None  # None where nothing is to be truncated
    resolution: int | None = None
    mesh: str | None = None
    tol: float | None = None
    stability: bool = True
    cells: int | None = None
    seed: int = 0
    lineage: bool = False

    @property
    def has_fixed_mesh(self) -> bool:
        """Whether the mesh may not follow the density."""
        return bool(self.mesh) or self.scheme == "published"

    def to_dict(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"domain": list(self.domain) if self.domain else "auto"}


def settings(model: CellModel, options: Options) -> Settings:
    for name in options:
        if name not in Options.__annotations__:
            raise InputError(unknown(name, "option", Options.__annotations__))
    given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
    choice(given, "format", ("png", "pdf", "svg"))
    if not model.species and given.get("method", "fem") == "fem":
        given["method"] = "homogeneous"  # which is exact for states alone
    result = Settings(
        method=choice(given, "method", ("fem", "homogeneous", "cells")),
        lineage=bool(given.get("lineage", False)),
        scheme=choice(given, "scheme", ("upwind", "published")),
        solver=choice(given, "solver", ("newton", "broyden")),
        domain=_domain(given, len(model.species)),
        resolution=whole(given, "resolution", 4),
        mesh=os.fspath(given["mesh"]) if "mesh" in given else None,
        tol=_tolerance(given),
        stability=bool(given.get("stability", True)),
        cells=_cells(given),
        seed=whole(given, "seed", 0) or 0,
    )
    if model.definition.molecules and result.method == "fem":
        _check_counted(given, model)
    _check_together(result, given, model)
    _check_cell_cycle(result, model)
    return result


def cell_for(model: Model, options: Options) -> CellModel:
    """What happens in one of the cells that a study is about."""
    cell = cell_of(model)
    if options.get("resume") and options.get("out") and result_path(options["out"]).is_file():
        cell = replace(cell, resumes=True)
    cell.check_growth()
    cell = counting(cell) if options.get("molecules") else cell
    return cell.along_lineages() if options.get("lineage") else cell


def why_no_ode_model(model: CellModel, lineage: bool) -> str:
    """Solvers take guesses from the ODE model in any case, but it may answer no question."""
    if reset := model.definition.reset:
        return f"its cells are all alike, and so cannot differ in {reset[0]}, which division resets"
    return "it has no lineages" if lineage and model.species else ""


def ignored_codes(given: Any) -> set[str]:
    """The codes of the warnings that are not to be shown."""
    for code in several(given):
        if code not in CODES:
            raise InputError(unknown(str(code), "warning code", CODES))
    return set(several(given))


def choice(given: dict[str, Any], name: str, known: tuple[str, ...]) -> str:
    """The value of an option, which must be one of `known`. The first is the default."""
    value = given.get(name, known[0])
    if value not in known:
        raise InputError(f"There is no {name} {value!r}. Use {' or '.join(known)}.")
    return value


def number(value: Any, name: str) -> float:
    try:
        return in_unit(value, "")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def positive(value: Any, name: str) -> float:
    if (result := number(value, name)) <= 0:
        raise InputError(f"{name} is {result:g}. Give a number above 0.")
    return result


def several(values: Any) -> list[Any]:
    """One value, or any collection of them, as a list."""
    if values is None:
        return []
    return [values] if isinstance(values, str) or not hasattr(values, "__iter__") else list(values)


def whole(given: dict[str, Any], name: str, least: int) -> int | None:
    if name not in given:
        return None
    value = given[name]
    if not (isinstance(value, Real) and least <= float(value) < math.inf and value % 1 == 0):
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(float(value))


def _cells(given: dict[str, Any]) -> int | None:
    if (cells := whole(given, "cells", 1)) and cells > _MOST_CELLS:
        raise InputError(f"{cells:,} cells are over the limit of {_MOST_CELLS:,}. Give fewer.")
    return cells


def _tolerance(given: dict[str, Any]) -> float | None:
    if "tol" not in given:
        return None
    if not 1e-8 <= (tol := number(given["tol"], "tol")) <= 0.1:
        raise InputError(f"tol is {tol:g}. Give a relative error from 1e-8 to 0.1.")
    return tol


def _domain(given: dict[str, Any], d: int) -> tuple[float, ...] | None:
    fixed = "mesh" in given or given.get("scheme") == "published"
    value = given.get("domain", PAPER_DOMAIN if fixed else "auto")
    if isinstance(value, str) and value.strip().lower() == "auto":
        if fixed:
            raise InputError(
                "The automatic domain makes its own meshes for the upwind scheme. With a mesh "
                "file or the published scheme, give the domain as a number, such as 5."
            )
        return None
    values = [number(v, "domain") for v in several(value)]
    if len(values) not in (1, d) or d == 0:
        raise InputError(f"The domain has {len(values)} values. Give one, or one a species ({d}).")
    if not all(1 < v <= 1e8 for v in values):
        raise InputError(
            "The domain λ is the largest content as a multiple of the mean. Give a number above 1 "
            "(up to 1e8), or auto."
        )
    return tuple(values * (d // len(values))) if given.get("method", "fem") == "fem" else None


def _check_together(settings: Settings, given: dict[str, Any], model: CellModel) -> None:
    sizes = [name for name in ("resolution", "mesh", "tol") if name in given]
    if "mesh" in sizes and len(sizes) > 1:
        raise InputError(f"{' and '.join(sizes)} each choose the mesh. Give only one of them.")
    if model.terms and settings.method != "fem":
        raise InputError(
            f"The model has terms in the weak form, which the method {settings.method!r} would "
            "ignore. Use the method 'fem'."
        )
    if settings.method == "fem" and len(model.species) > 3:
        raise InputError(
            f"The model has {len(model.species)} species, and finite elements take at most three. "
            "Use --method cells for distributions, or --method homogeneous for the ODE model."
        )
    if settings.scheme == "published" and settings.method == "fem" and len(model.species) == 3:
        raise InputError("The published scheme is for one or two species. Use the upwind scheme.")
    if settings.scheme == "published" and settings.method == "fem" and model.definition.bursts:
        raise InputError("The published scheme has no bursts. Use the upwind scheme.")
    if given.get("resume") and "out" not in given:
        raise InputError("A run resumes from its output folder. Give that with --out.")
    if given.get("resume") and given.get("overwrite"):
        raise InputError("resume keeps the earlier result and overwrite replaces it. Drop one.")


def _check_counted(given: dict[str, Any], model: CellModel) -> None:
    parts = model.definition
    for name in sorted(given.keys() & {"domain", "resolution", "mesh", "scheme"}):
        if given[name] not in ("auto", "upwind"):
            raise InputError(f"Counted molecules need no mesh, and so no {name}. Drop it.")
    if model.terms:
        raise InputError("Terms in the weak form need continuous contents. Drop `molecules`.")
    obstacles = {
        f"over three species, and the model has {len(parts.species)}": len(parts.species) > 3,
        f"a continuous species such as {''.join(parts.continuous[:1])}": parts.continuous,
        "a share that is an expression": parts.shares,
    }
    for obstacle in (text for text, holds in obstacles.items() if holds):
        raise InputError(f"The master equation cannot take {obstacle}. Use --method cells.")


def _check_cell_cycle(settings: Settings, model: CellModel) -> None:
    parts = model.definition
    if settings.method == "homogeneous" and (why := why_no_ode_model(model, settings.lineage)):
        raise InputError(f"The ODE model does not apply: {why}. Use the method 'fem' or 'cells'.")
    if settings.lineage and parts.uses_number:
        raise InputError(
            "Lineages do not multiply, so they have no number for total(...) to count. Make what "
            "the cells share a parameter, or drop --lineage."
        )
    if (
        settings.method == "fem"
        and parts.first_shares
        and (settings.domain or settings.has_fixed_mesh)
    ):
        what = "A share that is an expression" if parts.shares else "The binomial partition"
        raise InputError(
            f"{what} is solved over all contents, on meshes of its own. Drop --domain, --mesh and "
            "--scheme."
        )
    if settings.method == "fem" and settings.has_fixed_mesh and (parts.states or parts.reset):
        mesh = "A mesh from a file" if settings.mesh else "The published scheme"
        what = "cell states" if parts.states else "species that division resets"
        raise InputError(f"{mesh} has no {what}. Use the upwind scheme with its own meshes.")


# By number of species: the boxes that hold about 10,000 unknowns, below which a rank's messages
# cost what it saves; and the usual intervals of an automatic mesh, for a state and along a curve.
_LEAST_SHARE = {1: 3000, 2: 800, 3: 1000}
_USUAL_INTERVALS = {1: (300, 300), 2: (42, 28), 3: (22, 15)}


def useful_ranks(settings: Settings, model: CellModel, for_curves: bool) -> int | None:
    """How many ranks make a job faster. None for any number, or where that cannot be foreseen."""
    if settings.method == "homogeneous":
        return 1
    d, is_open = len(model.species), settings.tol or model.definition.molecules
    if settings.method == "cells" or settings.mesh or (is_open and d > 1):
        return None
    intervals = settings.resolution or _USUAL_INTERVALS[d][for_curves]
    return max(1, intervals**d // _LEAST_SHARE[d])
