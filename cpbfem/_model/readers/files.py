"""Finding, decoding and recognising a model file."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..._errors import InputError
from .. import CellModel, brief, place, unknown
from .text import FileKind

_FILE = FileKind("model", "TOML, SBML or Antimony", max_bytes=2_000_000)
_TOML_TABLE = re.compile(r"^[^\S\n]*\[[^\]\n]{1,40}\]", re.MULTILINE)
_IN_TEXT = re.compile(r"\S\s*\n\s*\S|\A\s*<|[-=]>|→|;|'\s*=")  # and hardly in a file's name
_FORMATS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml", ".ant": "antimony"}


def read_model(given: Any, values: Mapping[str, Any], built_in: Collection[str]) -> CellModel:
    """`given` is a file's path, or the text that one would hold."""
    if isinstance(given, str) and _IN_TEXT.search(given) and not os.path.exists(given):
        with place("the model's text"):
            _FILE.check_size(len(given))
            return _parse(_FILE.clean(given), Path("model"), values).set(**values)
    path = _existing(given, built_in)
    with place(str(path)):
        model = _parse(_FILE.decode(_FILE.read(path)), path, values)
    return model.set(**values)


def _parse(text: str, path: Path, values: Mapping[str, Any]) -> CellModel:
    kind = _format(text, path)
    if kind == "toml":
        from .toml_file import read_toml

        return read_toml(text, path.stem, values)
    if kind == "antimony":
        from .antimony_file import antimony_to_sbml

        text = antimony_to_sbml(text)
    from .sbml_file import read_sbml

    return read_sbml(text, path.stem)


def _existing(given: Any, built_in: Collection[str]) -> Path:
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(name, str):
        raise InputError(f"{brief(given)} is not a model. Give a built-in name or a file's path.")
    path = Path(os.path.expanduser(name))
    if not name or not os.path.exists(path):
        message = unknown(name, "model", built_in)
        raise InputError(f"{name[:300]}: no such file, and {message} Or check the path.")
    return path


def _format(text: str, path: Path) -> str:
    if text.lstrip().startswith("<"):
        return "sbml"
    return _FORMATS.get(path.suffix.lower(), "toml" if _TOML_TABLE.search(text) else "antimony")
