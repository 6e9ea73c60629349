"""PETSc's global options, changed for a while and then put back."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from .._errors import InputError


@contextmanager
def options(values: Mapping[str, object], *, defaults: bool = False) -> Iterator[None]:
    """Set options for a while. With `defaults`, those that the user has set are kept."""
    database = PETSc.Options()
    before = {name: database.getString(name) for name in values if name in database}
    changed = [name for name in values if not (defaults and name in before)]
    for name in changed:
        database[name] = values[name]
    try:
        yield
    finally:
        for name in changed:
            if name in before:
                database[name] = before[name]
            else:
                del database[name]


def parse(text: str) -> dict[str, str | None]:
    """The names and values of options that are typed as on PETSc's command line."""
    values: dict[str, str | None] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"The PETSc options {text!r} cannot be read: {error}.") from None
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha():
            values[name := word[1:]] = None
        elif name is not None:
            values[name], name = word, None
        else:
            raise InputError(f"{word!r} is no PETSc option. Write them as '-snes_max_it 20'.")
    return values


def configure(solver: PETSc.Object, **defaults: object) -> None:
    """Apply the user's options, over these defaults."""
    try:
        with options(defaults, defaults=True):
            solver.setFromOptions()
    except PETSc.Error as error:
        detail = str(error).splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc refuses an option: {detail}. Check --petsc.") from None
