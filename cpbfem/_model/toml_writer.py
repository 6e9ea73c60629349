"""Writing the TOML model file."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit

from .division import DOUBLING_TIME, power_law
from .names import tidy
from .units import as_text

_LOG_2 = re.compile(r"(?<![\w.])0\.6931471805599453(?![\w.])")


def write_toml(about: Mapping[str, Any], heading: Sequence[str], remarks: Mapping[str, str]) -> str:
    """Of `CellModel.describe()`. The heading and the remarks on parameters become comments."""
    document = tomlkit.document()
    for line in (line for text in heading for line in textwrap.wrap(_plain(text), 98)):
        document.add(tomlkit.comment(line))
    document["name"] = _plain(about["name"])
    if about.get("molecules"):
        document["molecules"] = True
    for title, entries in _tables(about).items():
        table = tomlkit.table()
        for name, value in entries.items():
            table[name] = item = _item(value)
            if title in ("parameters", "division") and (remark := _remark(name, remarks)):
                item.comment(remark)
        if entries:
            document[title] = table
    text = tomlkit.dumps(document)
    for event in about.get("events", ()):
        entries = event | ({"name": _plain(event["name"])} if "name" in event else {})
        items = {key: _item(value) for key, value in entries.items()}
        text += f"\n[[events]]\n{tomlkit.dumps(items)}"
    return text


def _tables(about: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    units = about["units"] | about.get("written_units", {})
    values = {
        name: as_text(value, units[name]) if name in units else value
        for name, value in about["parameters"].items()
    }
    division, species = dict(about["division"]), tuple(about["species"])
    own = ["f", "m", *(["shape"] if division["partition"] == "beta" else [])]
    if division["rate"] == str(power_law(species, is_timed=True)):
        own.append(DOUBLING_TIME)
    if DOUBLING_TIME in own or (species and division["rate"] == str(power_law(species, False))):
        del division["rate"]
    division |= {name: values.pop(name) for name in own if name in values}
    tables = {"parameters": values, "division": division}
    order = "parameters", "switches", "rates", "reactions", "bursts", "division", "death"
    return {x: tables.get(x, about.get(x, {})) for x in (*order, "medium", "initial")}


def _item(value: Any) -> Any:
    if isinstance(value, Mapping):
        inline = tomlkit.inline_table()
        inline.update({key: _item(entry) for key, entry in value.items()})
        return inline
    return tomlkit.item(_LOG_2.sub("log(2)", value) if isinstance(value, str) else value)


def _remark(name: str, remarks: Mapping[str, str]) -> str:
    """That on a parameter, or those on its entries such as "m.x"."""
    said = [remarks[name]] if name in remarks else []
    said += [f"{key} {text}" for key, text in remarks.items() if key.startswith(f"{name}.")]
    return "; ".join(said)


def _plain(text: str) -> str:
    """Without what would end a comment or a string, as the reader takes any quotation mark to."""

    def safe(c: str) -> str:
        read_as = tidy(c)
        if '"' in read_as or ("\\" in read_as and c != "\\") or c in "“”„«»":
            return "'"
        return c if c.isprintable() else " "

    return "".join(map(safe, text))
