"""Finding, decoding and recognising a model file."""

import codecs
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._model import CellModel, brief, place, unknown

MAX_BYTES = 2_000_000

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32")
_MARKS |= dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]+)""")
_TOML_TABLE = re.compile(r"^[^\S\n]*\[[^\]\n]{1,40}\]", re.MULTILINE)
_IN_TEXT = re.compile(r"\S\s*\n\s*\S|\A\s*<|[-=]>|→|;|'\s*=")  # and hardly in a file's name
# In these, the second byte of a character can look like a backslash or a bracket.
_ASIAN = {"cp932": "Shift-JIS (cp932)", "gbk": "GBK", "cp950": "Big5", "cp949": "Korean cp949"}
_FORMATS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml", ".ant": "antimony"}


def read_model(given: Any, values: Mapping[str, Any], built_in: Collection[str]) -> CellModel:
    """`given` is a file's path, or the text that one would hold."""
    if isinstance(given, str) and _IN_TEXT.search(given) and not os.path.exists(given):
        with place("the model's text"):
            _check_size(len(given))
            return _parse(_clean(given), Path("model"), values).set(**values)
    path = _existing(given, built_in)
    with place(str(path)):
        data = _read(path)
        try:
            text = data.decode(_encoding(data))
        except (UnicodeError, LookupError):
            model = _parse_guessed(data, path, values)
        else:
            model = _parse(_clean(text), path, values)
    return model.set(**values)


def _parse_guessed(data: bytes, path: Path, values: Mapping[str, Any]) -> CellModel:
    text = _clean(data.decode("cp1252", errors="replace"))
    try:
        model = _parse(text, path, values)
    except InputError as error:
        fitting = [name for codec, name in _ASIAN.items() if _decodes(data, codec)]
        guess = f" (it may be {' or '.join(fitting)})" if fitting else ""
        raise InputError(
            f"the file's encoding is not UTF-8{guess}. Save it as UTF-8. Read as Windows-1252, it "
            f"fails at {error}"
        ) from None
    return model.noting(
        "The file is not UTF-8, and is read as Windows-1252. Check any Greek names."
    )


def _decodes(data: bytes, codec: str) -> bool:
    return "\ufffd" not in data.decode(codec, errors="replace")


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


def _read(path: Path) -> bytes:
    if path.is_dir():
        raise InputError("this is a folder. Give a TOML, SBML or Antimony file.")
    if not path.is_file():
        raise InputError("this is a pipe or a device. Save the model to a file.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None
    _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the file is over the limit of {MAX_BYTES // 10**6} MB. Shorten it.")


def _clean(text: str) -> str:
    """The text with \\n for line ends."""
    text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if re.search("[\0-\x08]", text):
        raise InputError("this is not a text file. Unpack it, or save the model as plain text.")
    if not text.strip():
        raise InputError("the file is empty. Write a model in TOML, SBML or Antimony.")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    declared = _DECLARED.match(data)
    # Editors re-encode a file without correcting a declared UTF-8 or UTF-16.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"


def _format(text: str, path: Path) -> str:
    if text.lstrip().startswith("<"):
        return "sbml"
    return _FORMATS.get(path.suffix.lower(), "toml" if _TOML_TABLE.search(text) else "antimony")
