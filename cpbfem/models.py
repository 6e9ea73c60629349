"""Built-in models, and models from files. `values` are as for `Model.set`."""

import os
from typing import Any

from ._errors import InputError
from ._model import Model, public_model
from ._model.built_in import feedback, ring, toggle
from ._model.molecules import counting
from ._model.readers.files import read_model

__all__ = ["feedback", "load", "ring", "toggle"]


def load(
    name_or_path: str | os.PathLike[str],
    /,
    dilution: Any = None,
    molecules: Any = None,
    **values: Any,
) -> Model:
    """A built-in model by name, or TOML, SBML or Antimony as a file or as text.

    Args:
        dilution: Whether dilution by growth is "included" in the rates of an SBML or Antimony
            file, or "absent" from them. A number sets a parameter of that name.
        molecules: Whether to count them. A number sets a parameter of that name.
        values: As for `Model.set`. They may also supply an f, m or doubling_time that the file
            lacks. SBML and Antimony files need a doubling_time, in their own unit of time.
    """
    if dilution is not None and not (isinstance(dilution, str) and dilution.isalpha()):
        values, dilution = values | {"dilution": dilution}, None
    if not isinstance(molecules, bool | None):
        values, molecules = values | {"molecules": molecules}, None
    if (model := read_model(name_or_path, values, dilution)).unstated:
        raise InputError(model.unstated)
    return public_model(counting(model) if molecules else model)
