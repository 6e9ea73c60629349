"""Finding, decoding and recognising a model file."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import InputError
from .. import CellModel, brief, cell_of, place, unknown
from ..built_in import BUILT_IN
from ..division import DOUBLING_TIME
from .text import FileKind

_FILE = FileKind("model", "TOML, SBML or Antimony", max_bytes=2_000_000)
_TOML_TABLE = re.compile(r"^[^\S\n]*\[[^\]\n]{1,40}\]", re.MULTILINE)
_IN_TEXT = re.compile(r"\S\s*\n\s*\S|\A\s*<|[-=]>|→|;|'\s*=")  # and hardly in a file's name
_FORMATS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml", ".ant": "antimony"}


def read_model(given: Any, values: Mapping[str, Any], dilution: str | None) -> CellModel:
    """`given` is a built-in model's name, a file's path, or the text that one would hold."""
    if dilution not in (None, "included", "absent"):
        raise InputError(f"There is no dilution {dilution!r}. Use included or absent.")
    if isinstance(given, str) and given in BUILT_IN:
        _check_undiluted(dilution)
        return cell_of(BUILT_IN[given](**values))
    if isinstance(given, str) and _IN_TEXT.search(given) and not os.path.exists(given):
        with place("the model's text"):
            _FILE.check_size(len(given))
            return _parse(_FILE.clean(given), Path("model"), values, dilution).given(**values)
    path = _existing(given)
    with place(str(path)):
        model = _parse(_FILE.decode(_FILE.read(path)), path, values, dilution)
    return replace(model, source=path.absolute()).given(**values)


def _check_undiluted(dilution: str | None) -> None:
    if dilution == "included":
        raise InputError(
            "--dilution included is for SBML and Antimony. Leave dilution out of these rates."
        )


def _parse(text: str, path: Path, values: Mapping[str, Any], dilution: str | None) -> CellModel:
    kind = _format(text, path)
    if kind == "toml":
        from .toml_file import read_toml

        _check_undiluted(dilution)
        return read_toml(text, path.stem, values)
    if kind == "antimony":
        from .antimony_file import antimony_to_sbml

        text = antimony_to_sbml(text)
    from .sbml_file import read_sbml

    return read_sbml(text, path.stem, values.get(DOUBLING_TIME), dilution)


def _existing(given: Any) -> Path:
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(name, str):
        raise InputError(f"{brief(given)} is not a model. Give a built-in name or a file's path.")
    path = Path(os.path.expanduser(name))
    if not name or not os.path.exists(path):
        message = unknown(name, "model", BUILT_IN)
        raise InputError(f"{name[:300]}: no such file, and {message} Or check the path.")
    return path


def _format(text: str, path: Path) -> str:
    if text.lstrip().startswith("<"):
        return "sbml"
    return _FORMATS.get(path.suffix.lower(), "toml" if _TOML_TABLE.search(text) else "antimony")
