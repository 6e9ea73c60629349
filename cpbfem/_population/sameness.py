"""When two states are the same: when they are closer than their errors can tell apart.

Distances are in the coordinates of the levels, and along a diagram also in the parameter.
"""

from typing import NamedTuple

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE
from .refinement import mean_difference

_ROUND_OFF = 1e-6  # of a solution that has no mesh
ON_ARCS = 3e-3  # the error of the cubics between the points of a branch


class Sameness(NamedTuple):
    sure: float  # within which two solutions on like meshes are one
    likely: float  # within which one on any mesh of a curve is taken for another
    rough: float  # the same for a sketch, which is on a coarser mesh still

    @classmethod
    def of(cls, error: float) -> "Sameness":
        """For meshes of this error. However small it is asked to be, curves have the usual one."""
        likely = 5 * DEFAULT_TOLERANCE if error else _ROUND_OFF
        return cls(max(error, _ROUND_OFF), likely, 5 * likely)


def is_among(solution: Solution, others: list[Solution], within: float) -> bool:
    return any(mean_difference(solution, other) < within for other in others)
