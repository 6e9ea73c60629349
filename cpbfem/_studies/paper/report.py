"""Running the paper's computations and writing its figures and claims."""

import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas
from mpi4py import MPI

from ..._errors import InputError, Interrupted, ResultWarning, SolveError
from ..._files import RESULT_NAME, as_path
from ..._parallel import on_root
from ..._results.folder import Folder
from ..._results.output import FORMATS, figure, table
from ..._results.tables import Summary, TextTable
from ..._settings import choice, several
from ..._task import Status
from ..._warning_codes import CodedWarning, code_of
from ..groups import in_groups
from . import computations
from .claims import Results, claims
from .figures import FIGURES

_RUNS = "runs"


@dataclass(frozen=True, repr=False)
class Report:
    files: tuple[Path, ...]
    claims: tuple[dict[str, str], ...]
    warnings: tuple[str, ...]

    @property
    def warning_codes(self) -> tuple[str, ...]:
        return tuple(map(code_of, self.warnings))

    def to_dict(self) -> dict[str, Any]:
        files = list(map(str, self.files))
        return {
            "files": files,
            "claims": self.claims,
            "warnings": self.warnings,
            "warning_codes": self.warning_codes,
        }

    def __repr__(self) -> str:
        lines = []
        for row in self.claims:
            lines += [
                row["claim"],
                *(f"  {answer:12} {row[answer]}" for answer in computations.ANSWERS),
            ]
        return "\n".join([*lines, "Files:", *(f"  {file}" for file in self.files)])

    def _repr_html_(self) -> str:
        return Summary([], [TextTable("Claims", self.claims, whole=True)], self.warnings).html()


def paper(
    figures: int | Iterable[int] | None = None,
    *,
    out: str | os.PathLike[str] = "results/paper",
    resolution: int | None = None,
    format: str = "png",
    overwrite: bool = False,
    progress: Callable[[str], Any] | None = None,
    comm: Any = None,
) -> Report:
    """The paper's figures with their data, and the claims that those runs can judge. Collective.

    Figures 2 to 8 are the paper's; 9 and 10 show how the window depends on λ and on f. The runs are
    spread over the ranks and kept in `out`/runs, where a later call finds or finishes them.
    """
    numbers, folder = several(figures) or sorted(FIGURES), as_path(out)
    if unknown := [number for number in numbers if number not in FIGURES]:
        raise InputError(f"There is no figure {unknown[0]} to compute. Give one from 2 to 10.")
    choice({"format": format}, "format", FORMATS)
    comm, place = comm or MPI.COMM_WORLD, Folder(folder, _RUNS)
    with ExitStack() as stack:
        on_root(comm, lambda: _claim(place, numbers, format, stack))
        results, failure = _compute(numbers, folder, resolution, overwrite, progress, comm)
        drawable = [number for number in numbers if set(computations.needs(number)) <= set(results)]
        report = on_root(comm, lambda: _write(results, drawable, place, format, overwrite))
    if failure:
        raise SolveError(f"{failure} The figures that do not need it are in {folder}.")
    return report


def _names(numbers: Iterable[int], formats: Iterable[str]) -> list[str]:
    drawn = [f"figure{number}.{suffix}" for suffix in ("csv", *formats) for number in numbers]
    return [*drawn, "claims.csv", "warnings.csv"]


def _claim(folder: Folder, numbers: list[int], format: str, stack: ExitStack) -> None:
    def check() -> None:
        if not folder.is_listed and folder.existing([f"{_RUNS}/*/{RESULT_NAME}"]):
            folder.adopt(_names(FIGURES, FORMATS))
        folder.check_free(_names(numbers, [format]))

    stack.enter_context(folder.locked(check))


def _compute(
    numbers: list[int],
    folder: Path,
    resolution: int | None,
    overwrite: bool,
    progress: Callable[[str], Any] | None,
    comm: Any,
) -> tuple[Results, SolveError | None]:
    keys = sorted({key for number in numbers for key in computations.needs(number)})
    keys.sort(key=lambda key: key.study != "map")  # the longest run first, or ranks wait for it
    options = {"resolution": resolution, "overwrite": overwrite, "resume": not overwrite}

    def job(key: computations.Key, group: Any) -> Any:
        def report(text: str) -> Any:
            status = Status(f"{(index := keys.index(key)) + 1}/{len(keys)} {key.name}: {text}")
            return progress and progress(status.at(index / len(keys)))

        try:
            return computations.compute(key, folder / _RUNS, progress=report, comm=group, **options)
        except SolveError as error:
            raise SolveError(f"The run {key.name} failed. {error}") from None

    failure = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # they are gathered in one file
        try:
            outcomes = in_groups(job, keys, comm)
        except SolveError as error:
            outcomes, failure = error.partial, error
        except Interrupted:
            raise Interrupted from None
    results = {k: result for k, result in zip(keys, outcomes, strict=True) if result is not None}
    return results, failure


def _write(
    results: Results, numbers: list[int], folder: Folder, format: str, overwrite: bool
) -> Report:
    if overwrite:
        folder.remove(_names(numbers, FORMATS))
    files = []
    for number in numbers:
        drawing, frame = FIGURES[number](results)
        name = f"figure{number}"
        files += folder.write([figure(name, format, lambda: drawing), table(f"{name}.csv", frame)])  # noqa: B023
    if rows := claims(results):
        files += folder.write([table("claims.csv", pandas.DataFrame(rows))])
    noted = [
        {"run": key.name, "warning": text}
        for key, result in results.items()
        for part in ([p for pair in result for p in pair] if key.study == "step" else [result])
        for text in part.warnings
    ]
    if not noted:
        return Report(tuple(files), tuple(rows), ())
    files += folder.write([table("warnings.csv", pandas.DataFrame(noted).drop_duplicates())])
    note = f"Some runs are truncated or under-resolved, as the paper's were. See {files[-1]}."
    return Report(tuple(files), tuple(rows), (CodedWarning("leak", note),))
