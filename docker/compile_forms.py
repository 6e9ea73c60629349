"""Fill the cache with the weak forms, by small runs on each kind of element and of each demo."""

import contextlib
import runpy
import tempfile
import warnings
from pathlib import Path

import cpbfem as cpb

DEMOS = Path(__file__).parents[1] / "demos"
WITH_TERMS = "antibiotic", "intrinsic_noise"  # whose forms are their own
QUICK = {"resolution": 6, "stability": False}

warnings.simplefilter("ignore")
for species in "x", "xy", "xyz":
    rates = {name: f"1 - {0.2 * (i + 1)}*{name}" for i, name in enumerate(species)}
    for bursts in None, {"x": {"rate": 5, "size": 0.1}}:
        cpb.steady(cpb.Model(rates, bursts=bursts, f=0.4, m=1), domain=5, **QUICK)
cpb.simulate(cpb.Model({"x": "1 - x"}, f=0.4, m=1), 0.1, start={"x": 1})
cpb.steady(cpb.models.toggle(), domain=5, **QUICK)
cpb.steady(cpb.models.toggle(), scheme="published", stability=False)

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in WITH_TERMS:
        runpy.run_path(str(DEMOS / f"{name}.py"))
