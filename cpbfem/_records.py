"""The modules under which 9ee3dfe pickled its results, so that those pickles still open."""

import sys

from ._results import fit, results, state

sys.modules[f"{__name__}.fit"] = fit
sys.modules[f"{__name__}.results"] = results
sys.modules[f"{__name__}.state"] = state
