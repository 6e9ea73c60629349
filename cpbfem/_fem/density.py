"""The density of a solution in either scheme, and what is measured on it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .assembly import Assembly
from .discretisation import Solution
from .measures import Moments
from .upwind import Upwind

_RIPPLE = 1e-4  # of the population, in one cell of the mesh


class Density:
    """Collective throughout. `g` holds its moments as discontinuous quadratics."""

    def __init__(self, solution: Solution) -> None:
        scheme = solution.system
        assert isinstance(scheme, Upwind), "identical cells have no density"
        self.scheme, self.space, self.measures = scheme, scheme.space, scheme.measures
        self.grid = replace(scheme.grid, domain=tuple(solution.domain.tolist()))
        self.box = solution.domain * solution.mean  # the largest contents
        self._u, self._model = scheme.embed(solution.u), solution.model
        self.g = scheme.parts(self._u).g

    @cached_property
    def moments(self) -> Moments:
        return self.measures.moments(self.g)

    def forms(self) -> Assembly:
        return self.scheme.load(self._u, self._model)

    def divisions(self) -> float:
        """∫ Γ g, which is the growth rate unless terms add or remove cells."""
        return float(self.forms().integrals.total()[0])

    def outflows(self) -> np.ndarray:
        """Cells lost for each division: through each upper face, and if they could, each lower."""
        forms = self.forms()
        flows = forms.outflows.total().reshape(2, -1)
        for axis, escapes in self._in_flight():
            flows[0, axis] += escapes[0]
        return flows / (forms.integrals.total()[0] or 1.0)

    def escapes(self) -> np.ndarray:
        """The outflow of 1, of each scaled content c_i, and of each c_i c_j."""
        return self.forms().escapes.total() + sum(flows for _, flows in self._in_flight())

    def _in_flight(self) -> list[tuple[int, np.ndarray]]:
        bursts, jumps = self.scheme.bursts, self.scheme.jumps(self._u, self._model)
        return [(one.flight.axis, bursts.escapes(one, self.g)) for one in jumps]

    def occupied(self) -> np.ndarray:
        """Contents (d, n) at the centres of this rank's cells that hold more than ripples do."""
        held = self.space.by_cell(self.g)[:, 0] > _RIPPLE
        return (
            self.space.coordinates.to_contents(self.space.frames[held].mean(axis=1)) * self.box
        ).T

    def leak(self) -> float:
        return float(1 - self.moments.mass if self.scheme.continuous else self.outflows()[0].sum())

    def negative_shares(self) -> tuple[float, float]:
        """The largest negative share of number or content in a marginal: raw, and smoothed.

        A ridge narrower than the cells makes the density ring, and a singular peak its marginals
        too, yet the moments are sound. A negative subpopulation is what outlasts smoothing.
        """
        shares = []
        for marginal in self.measures.by_interval(self.g):
            for amounts in marginal.mass, marginal.mass * marginal.centres[0]:
                both = amounts, np.convolve(amounts, np.array([1, 4, 6, 4, 1]) / 16)
                shares.append([np.maximum(-part, 0).sum() / abs(amounts.sum()) for part in both])
        raw, smoothed = np.max(shares, axis=0)
        if not self.scheme.keeps_signs:  # its ripples spread, and spoil the moments too
            raw = smoothed = max(raw, self.moments.negative[0] / self.moments.mass)
        return raw, smoothed
