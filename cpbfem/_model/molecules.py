"""A model whose molecules are counted, and what cannot be."""

from dataclasses import replace
from functools import partial
from itertools import accumulate, combinations
from math import gcd

import numpy as np

from .._errors import InputError
from .cell_model import CellModel
from .definition import Definition
from .expression import apply, mean_of, number, substituted, symbol
from .names import PlacedError
from .reactions import with_reactions


def counting(model: CellModel) -> CellModel:
    """Species that have a rate of their own, as a size or an age has, stay continuous."""
    if model.definition.molecules:
        return model
    if reasons := [size for size in model.molecule_sizes.values() if isinstance(size, str)]:
        raise InputError(reasons[0])
    parts, names = model.definition, _countable(model.definition)
    _check(parts, names)
    is_plain = parts.law == "binomial" and names == parts.species
    parts = replace(parts, molecules=names, law="fixed" if is_plain else parts.law)
    return _in_molecules(replace(model, definition=parts))


def check_mixing(parts: Definition) -> None:
    """Refuse a model in which cells cannot get from any counts to any others, even backwards.

    They can if the steps that they take span all whole numbers, so that their minors are coprime.
    """
    is_freed = parts.is_split | np.isin(parts.species, parts.reset)
    is_freed[[burst.axis for burst in parts.bursts]] = True
    steps = {one.changes for one in parts.reactions} | {
        *map(tuple, np.eye(len(is_freed))[is_freed])
    }
    minors = (round(np.linalg.det(rows)) for rows in combinations(steps, len(is_freed)))
    if 1 not in accumulate(minors, gcd, initial=0):
        raise InputError(
            "The reactions conserve a sum of counts, or its remainder, so the steady state depends "
            "on the start. Use `simulate`. Or leave one species out, and write it as the total "
            "less the others; a promoter's forms can be [switches]."
        )


def _countable(parts: Definition) -> tuple[str, ...]:
    names, bursting = [], {burst.axis for burst in parts.bursts}
    for axis, (name, own) in enumerate(
        zip(parts.species, parts.own_rates or parts.drifts, strict=True)
    ):
        if own == number(0):
            names.append(name)
        elif axis in bursting or any(one.changes[axis] for one in parts.reactions):
            raise PlacedError(
                f"{own} is no reaction, so the molecules of {name} cannot be counted. Write it "
                "under [reactions].",
                f"rate of {name}",
            )
    if not names:
        raise InputError(
            'There are no molecules to count. Write the rates as [reactions], such as "-> x" = "k".'
        )
    return tuple(names)


def _check(parts: Definition, names: tuple[str, ...]) -> None:
    for equation, changes, _ in parts.reactions:
        if any(change % 1 for change in changes):
            raise PlacedError(
                "a fraction of a molecule cannot be counted. Give whole numbers.",
                f"reaction {equation}",
            )
    if parts.law == "none" and parts.divides and not set(names) <= {*parts.reset, *parts.copied}:
        raise PlacedError(
            '"none" is for concentrations, which have no volume to count molecules in. Give '
            "amounts, and let division split them.",
            "partition",
        )


def _in_molecules(model: CellModel) -> CellModel:
    """From the concentrations or moles of an imported model."""
    parts = model.definition
    sizes = {x: e for x, e in model.molecule_sizes.items() if not isinstance(e, str)}
    if not (sizes := {name: sizes[name] for name in parts.molecules if name in sizes}):
        return model
    contents = {
        own: apply("*", symbol(own), size) for x, size in sizes.items() for own in (x, mean_of(x))
    }
    law, parts = parts.division_rate, parts.mapped(partial(substituted, others=contents))
    reactions = []
    for one in parts.reactions:
        first = next(x for x, change in zip(parts.species, one.changes, strict=True) if change)
        reactions.append(one._replace(rate=apply("/", one.rate, sizes.get(first, number(1)))))
    drifts = (with_reactions(own, i, reactions) for i, own in enumerate(parts.own_rates))
    parts = replace(parts, drifts=tuple(drifts), reactions=tuple(reactions), division_rate=law)
    initial = {x: model.initial[x] / model.evaluate(sizes[x]) for x in sizes.keys() & model.initial}
    return replace(model, definition=parts, initial=model.initial | initial, molecule_sizes={})
