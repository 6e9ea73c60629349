"""The names under which 9ee3dfe pickled its results, so that those pickles still open."""

import sys
from typing import Any

from ._measures import field
from ._results import fit, results, state

sys.modules[f"{__name__}.fit"] = fit
sys.modules[f"{__name__}.results"] = results
sys.modules[f"{__name__}.state"] = state


class _HeldCells(field.HeldElements):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(elements=state["cells"], whole=state["whole"])


vars(field).update(Cells=field.Elements, HeldCells=_HeldCells)
