"""The algorithm of continuation, with the policies that curves of populations need."""

from collections.abc import Iterator

import numpy as np

from .arclength import special_points
from .arclength.points import Point
from .arclength.segments import Segment
from .arclength.tracer import Policy, Tracer
from .boundaries import Folds
from .crossings import Crossings
from .flat_folds import FlatFolds
from .mesh_control import MeshControl, Refitting, Sharpening
from .spectra import Spectra


class Stepper:
    """Collective throughout."""

    def __init__(
        self, spectra: Spectra, longest: float, shortest: float, refine: bool = False
    ) -> None:
        self.population, self.spectra = spectra.population, spectra
        self.meshes, self.longest, self.shortest = MeshControl(spectra, refine), longest, shortest

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Segment]:
        crossings = Crossings(self.spectra, origin)
        policies: list[Policy] = [Sharpening(self.meshes), crossings, Refitting(self.meshes)]
        if isinstance(point.equations, Folds) and point.equations.is_rough:
            policies.insert(0, FlatFolds(self.population, self.longest))
        error = self.population.meshing.error
        tracer = Tracer(self.longest, self.shortest, error, self._special_points, policies)
        return tracer.follow(point, step, origin)

    def _special_points(self, a: Point, b: Point) -> list[Point]:
        coarse = self.population.meshing.is_coarse(a.solution)
        return special_points.passed(a, b, self.spectra.precise, coarse)
