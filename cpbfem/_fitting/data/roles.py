"""Which columns give parameters, after time zero and before it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from ..._errors import InputError
from ..._model import CellModel, brief, place
from ..._model.division import DOUBLING_TIME
from .table import Table
from .titles import fold, loose, matches, split_unit, without_before

_WORD = 3  # letters, below which a name is a symbol whose case matters, as in N and n or Kd and kd


def assigned_columns(
    model: CellModel, table: Table, given: Mapping[str, str], taken: Collection[int]
) -> tuple[dict[str, int], dict[str, int]]:
    """The columns by parameter: those of the sample's values, and those of the values before."""
    stems = [_stem(model, title) for title in table.titles]
    earlier = {stem: title for name, title in given.items() if (stem := _stem(model, name))}
    later = {name: title for name, title in given.items() if not _stem(model, name)}
    chosen = _chosen(model, table, earlier, taken)
    after = _chosen(model, table, later, [*taken, *chosen.values()])
    taken = [*taken, *chosen.values(), *after.values()]
    for name, column in after.items():
        title = split_unit(table.titles[column])[0]
        for twin in matches(title, stems, any_unit=True)[:1]:
            if twin not in taken:
                chosen.setdefault(name, twin)
    before = _named(model, replace(table, titles=stems), chosen, taken)
    return _named(model, table, after, [*taken, *before.values()]), before


def check_free(table: Table, column: int, taken: Collection[int], role: str) -> None:
    if column in taken:
        raise InputError(
            f"{table.name}: the column {table.titles[column]} is observed, gated or has another "
            f"use, so it cannot give {role}. Choose another."
        )


def near_misses(
    model: CellModel, table: Table, used: Collection[int], given: Collection[str]
) -> str:
    """A note on a column that differs from a parameter only in its case, and so is not read."""
    for column, title in enumerate(table.titles):
        alike = [name for name in _but_for_case(model, split_unit(title)[0]) if name not in given]
        if alike and column not in used:
            return (
                f"The column {title} does not set the parameter {alike[0]}, as case matters in "
                f'short names. If it should, give --column "{alike[0]}={title}".'
            )
    return ""


def _but_for_case(model: CellModel, text: str) -> list[str]:
    return [n for n in (*model.parameters, *model.definition.entries) if loose(n) == loose(text)]


def _stem(model: CellModel, title: str) -> str:
    """`dose` for `dose before`, unless the model has a parameter `dose_before`."""
    stem = without_before(title)
    own = stem and _parameter(model, title, exact=False)
    return "" if "before" in fold(own) else stem


def _chosen(
    model: CellModel, table: Table, given: Mapping[str, str], taken: Collection[int]
) -> dict[str, int]:
    chosen = {model.resolve(name): table.find(t, any_unit=True) for name, t in given.items()}
    if len(chosen) < len(given):
        raise InputError(f"two of {', '.join(given)} name one parameter. Give it once.")
    for name, column in chosen.items():
        check_free(table, column, taken, name)
    return chosen


def _named(
    model: CellModel, table: Table, given: Mapping[str, int], taken: Collection[int]
) -> dict[str, int]:
    """The given columns, and those that are named after other parameters."""
    chosen = dict(given)
    for exact in (True, False):
        found: dict[str, int] = {}
        for column, title in enumerate(table.titles):
            if not title or column in (*taken, *chosen.values()):
                continue
            with place(table.name):
                name = _parameter(model, title, exact)
                if name and name not in chosen and found.setdefault(name, column) != column:
                    raise InputError(
                        f"columns {found[name] + 1} and {column + 1} both give {name}. Rename one."
                    )
        chosen |= found
    return dict(sorted(chosen.items(), key=lambda item: item[1]))


def _parameter(model: CellModel, title: str, exact: bool) -> str:
    """The parameter that a title names, or ""."""
    for text in (title, split_unit(title)[0]):
        with suppress(InputError):
            return model.resolve(text)
        if loose(text) == loose(DOUBLING_TIME) and not model.definition.has_own_rate:
            return model.resolve(DOUBLING_TIME)  # which asks for one, if the model has none
        alike = _but_for_case(model, text)
        if alike and not exact and sum(map(str.isalpha, text)) >= _WORD:
            if len(alike) > 1:
                raise InputError(
                    f"the column {brief(title)} could be {' or '.join(alike)}. Spell it as the "
                    "model does, or choose with --column."
                )
            return alike[0]
    return ""
