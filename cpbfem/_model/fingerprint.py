"""A name and a hash for a user's term, the same in every run while the term is unchanged."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_MAX_DEPTH = 8


def fingerprint(term: Callable[..., Any]) -> str:
    digest = hashlib.sha256(_summary(term, 0).encode()).hexdigest()[:16]
    return f"{qualified_name(term)}:{digest}"


def qualified_name(thing: Any) -> str:
    while isinstance(thing, partial):
        thing = thing.func
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"


def _summary(thing: Any, depth: int, home: str | None = None) -> str:
    """Text that changes with the code or the data that `thing` holds, and has no address in it."""
    if thing is None or isinstance(thing, int | float | complex | str | bytes):
        return repr(thing)
    if isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, ModuleType):
        return thing.__name__
    if isinstance(thing, FunctionType) and home in (None, thing.__module__):
        home = thing.__module__
    elif isinstance(thing, FunctionType | type):
        return qualified_name(thing)
    parts = [_summary(part, depth + 1, home) for part in _parts(thing, home) if depth < _MAX_DEPTH]
    if isinstance(thing, set | frozenset):
        parts.sort()
    return f"{type(thing).__name__}({','.join(parts)})"


def _parts(thing: Any, home: str | None) -> list[Any]:
    """What `thing` holds. Libraries' objects are left shut: they keep caches, which vary."""
    match thing:
        case FunctionType():
            used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
            held = [*(thing.__closure__ or ()), *used]
            return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *held]
        case CodeType():
            return [thing.co_code, *thing.co_names, *thing.co_consts]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case MethodType():
            return [thing.__func__, getattr(thing.__self__, "__dict__", None)]
        case dict():
            return [part for item in thing.items() for part in item]
        case list() | tuple() | set() | frozenset():
            return list(thing)
        case CellType():
            with suppress(ValueError):  # the variable has no value yet
                return [thing.cell_contents]
    if callable(thing):
        return [type(thing).__call__, getattr(thing, "__dict__", None)]
    if is_dataclass(thing) or isinstance(thing, SimpleNamespace) or type(thing).__module__ == home:
        return [getattr(thing, "__dict__", None)]
    return []


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
