"""Writing the TOML model file."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..._errors import InputError
from ..division import power_law
from ..names import tidy
from ..units import quantity


def write_toml(about: Mapping[str, Any], heading: Sequence[str], remarks: Mapping[str, str]) -> str:
    """Of `CellModel.describe()`. The heading and the remarks on parameters become comments."""
    values, division = dict(about["parameters"]), about["division"]
    own = {"f", "m"} | ({"shape"} if division["partition"] == "beta" else set())

    def parameters(names: list[str]) -> list[str]:
        return [
            f"{_key(name)} = {_value(values[name], about['units'].get(name))}"
            + _remark(name, remarks)
            for name in names
        ]

    law = [f"partition = {_text(division['partition'])}"]
    if division["rate"] != str(power_law(tuple(about["species"]))):
        law.append(f"rate = {_text(division['rate'])}")
    rules = [key for key in ("reset", "copied", "daughters") if key in division]
    law += [f"{key} = {_inline(division[key])}" for key in rules]
    tables = {
        "parameters": parameters([name for name in values if name not in own]),
        "switches": [f"{_text(x)} = {_text(k)}" for x, k in about.get("switches", {}).items()],
        "rates": [f"{_key(name)} = {_text(rate)}" for name, rate in about["rates"].items()],
        "bursts": [
            f"{_key(name)} = {{ rate = {_text(one['rate'])}, size = {_text(one['size'])} }}"
            for name, one in about.get("bursts", {}).items()
        ],
        "division": law + parameters([name for name in values if name in own]),
        "death": [f"rate = {_text(rate)}" for rate in about.get("death", {}).values()],
        "medium": [f"{_key(x)} = {_text(rate)}" for x, rate in about.get("medium", {}).items()],
    }
    comments = [f"# {line}" for text in heading for line in textwrap.wrap(_plain(text), 98)]
    parts = [[*comments, f"name = {_text(_plain(about['name']))}"]]
    parts += [[f"[{table}]", *lines] for table, lines in tables.items() if lines]
    return "\n\n".join(map("\n".join, parts)) + "\n"


def _remark(name: str, remarks: Mapping[str, str]) -> str:
    """That on a parameter, or those on its entries such as "m.x"."""
    said = [remarks[name]] if name in remarks else []
    said += [f"{key} {text}" for key, text in remarks.items() if key.startswith(f"{name}.")]
    return f"  # {'; '.join(said)}" if said else ""


def _plain(text: str) -> str:
    """Without what would end a comment or a string, as the reader takes any quotation mark to."""

    def safe(c: str) -> str:
        read_as = tidy(c)
        if '"' in read_as or ("\\" in read_as and c != "\\") or c in "“”„«»":
            return "'"
        return c if c.isprintable() else " "

    return "".join(map(safe, text))


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    return _text(value) if isinstance(value, str) else f"[{', '.join(map(_text, value))}]"


def _key(name: str) -> str:
    return name if name.isascii() else _text(name)


def _value(value: Any, unit: str | None) -> str:
    if isinstance(value, tuple | list):
        return str(list(map(float, value)))
    with suppress(InputError):  # SBML has units that a model file lacks
        if unit and quantity(text := f"{float(value)!r} {unit}") == (value, unit):
            return _text(text)
    return repr(float(value))
