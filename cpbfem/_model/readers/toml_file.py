"""The TOML model file."""

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from ..._errors import InputError
from .. import CellModel, Model, PlacedError, cell_of, tidy, unknown
from ..division import may_be_decimal

MAX_CHARACTERS = 100_000

# What the messages of Model call each key, so that its line can be found.
_NUMBERS = "f", "m", "shape", "doubling_time"
_DIVISION = {key: key for key in (*_NUMBERS, "partition", "reset", "copied", "daughters")}
_DIVISION["rate"] = "division rate"
# Those that Model takes whole
_KEYWORDS = "reactions", "bursts", "medium", "formulas", "switches", "initial"
_TABLES = "parameters", "rates", "division", "death", *_KEYWORDS
_PLACES = {"rates": "rate of", "bursts": "bursts of", "medium": "medium", "formulas": "formula"}
_PLACES |= {"death": "death", "switches": "switch", "initial": "initial", "reactions": "reaction"}
_QUOTES = str.maketrans(dict.fromkeys("“”„«»", '"') | dict.fromkeys("‘’‚", "'"))
_STATEMENT = re.compile(
    r"""^[ \t]*+(?:
        \[(?P<table>[^\]\n]*+)\]
        | (?P<key>"[^"\n]*+"|'[^'\n]*+'|[\w \t+.∅]*+<?(?:-++>|→)[\w \t+.∅]*+|[\w^-]++)
          [ \t]*+=[ \t]*+
          (?P<value>"{3}.*?"{3}|'{3}.*?'{3}|(?P<inline>\{[^{}\n]*+\})
            |(?P<bare>[^"'\[{\#\s][^"\#\n]*+))?
    )""",
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
# Within braces: a text, or a bare value. That ends at the next key, as functions have commas too.
_ENTRY = re.compile(
    r""""[^"]*+"|'[^']*+'|(?P<key>[{,] *+\w++ *+= *+)(?!\[)"""
    r"""(?P<bare>(?:(?!, *+\w++ *+=[^=])[^"'}])++)"""
)


def read_toml(text: str, name: str, supplied: Mapping[str, Any]) -> CellModel:
    """`supplied` fills in what [division] lacks."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the file is over the limit of {MAX_CHARACTERS} characters. Shorten it.")
    text = tidy(text).translate(_QUOTES)
    document = _document(text)
    try:
        return _model(document, name, supplied)
    except PlacedError as error:
        line = _lines(text).get(error.where)
        raise InputError(f"line {line}, {error}" if line else str(error)) from None


def _document(text: str) -> dict[str, Any]:
    # tomllib needs quadratic time and memory for a long dotted key.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){50}""", text):
        raise InputError("a key is nested more than 50 deep. Use plain names as keys.")
    try:
        return tomllib.loads(_STATEMENT.sub(_quoted, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("a list is nested too deeply or too long. Use flat lists.") from None


def _quoted(statement: re.Match[str]) -> str:
    """Quote keys and values, as TOML has no bare β or 10 uM. Model parses the values."""
    if statement["table"] is not None:
        return statement[0]
    key = statement["key"] if statement["key"][0] in "\"'" else f'"{statement["key"].strip()}"'
    if statement["bare"]:
        return '{} = "{}"'.format(key, statement["bare"].strip().replace("\\", "\\\\"))
    if statement["inline"]:
        return f"{key} = {_ENTRY.sub(_quoted_entry, statement['inline'])}"
    return f"{key} = {statement['value'] or ''}"


def _quoted_entry(entry: re.Match[str]) -> str:
    if entry["bare"] is None:
        return entry[0]
    return '{}"{}" '.format(entry["key"], entry["bare"].strip().replace("\\", "\\\\"))


def _syntax_message(error: str, text: str) -> str:
    cause, _, position = error.rpartition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", position)
    line = int(found[1]) if found else len(text.rstrip().split("\n"))
    remedy = 'Write [table] or name = value on each line, as in x = "a - d*x".'
    if re.match("Cannot|Duplicate", cause):
        cause, remedy = "this is defined twice", "Keep one."
    return f"line {line}, {lines[line - 1].strip()[:60]!r}: {cause}. {remedy}"


def _model(document: dict[str, Any], name: str, supplied: Mapping[str, Any]) -> CellModel:
    tables = _known_keys(document, "table", [*_TABLES, "events", "name", "molecules"])
    for table in _TABLES:
        if not isinstance(tables.setdefault(table, {}), dict):
            raise PlacedError(f"this must be a table. Start it with the line [{table}].", table)
    division = _known_keys(tables["division"], "division key", _DIVISION)
    has_rates = tables["rates"] or tables["reactions"] or tables["switches"]
    if not (has_rates or division.keys() & {"daughters", "rate"}):
        raise InputError('there are no rates. Add [rates], then a line such as x = "a - d*x".')
    for key in _NUMBERS:
        if may_be_decimal(division.get(key)):
            raise PlacedError(
                f"{division[key]} has a decimal comma. Write a point, as in 0.5, "
                "or a list with one value a species, as in [1, 0.5].",
                key,
            )
        if key in supplied and key not in tables["parameters"]:
            division.setdefault(key, supplied[key])
    division["division_rate"] = division.pop("rate", None)
    others = {table: tables[table] for table in _KEYWORDS}
    others["death_rate"] = _known_keys(tables["death"], "death key", ["rate"]).get("rate")
    others["molecules"] = tables.get("molecules", False)
    others["events"], name = tables.get("events"), tables.get("name", name)
    model = Model(tables["rates"], tables["parameters"], name=name, **division, **others)
    return cell_of(model).noting_unused()


def _known_keys(table: dict[str, Any], kind: str, known: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case."""
    result = {}
    for key, value in table.items():
        if key.lower() not in known:
            loose = kind == "table" and not isinstance(value, dict)
            cause = "this is outside any table. Move it below [parameters], [rates] or [division]."
            raise PlacedError(cause if loose else unknown(key, kind, known), key[:60])
        if key.lower() in result:
            raise PlacedError("this is defined twice. Keep one.", key)
        result[key.lower()] = value
    return result


def _lines(text: str) -> dict[str, int]:
    """The line of each table and key, by the place that errors name."""
    lines: dict[str, int] = {}
    table, events = "", 0
    for statement in _STATEMENT.finditer(text):
        key = (statement["key"] or statement["table"]).strip("\"' ")
        places = [key]
        if statement["key"] is None:
            table, _, species = key.partition(".")
            if (table := table.lower()) == "bursts" and species:
                places = [f"bursts of {species}"]
            elif table.strip("[ ") == "events" and not species:
                places = [f"event {(events := events + 1)}"]
        elif table.strip("[ ") == "events":
            continue
        elif table == "division":
            places.append(_DIVISION.get(key.lower(), key))
        elif table:
            places = [f"{_PLACES.get(table, 'parameter')} {key}"]
        lines |= dict.fromkeys(places, text.count("\n", 0, statement.start()) + 1)
    return lines
