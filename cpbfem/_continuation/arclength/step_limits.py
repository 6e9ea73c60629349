"""The numbers that steer the steps, each with its reason. Lengths are in position."""

from typing import NamedTuple

RANGE_LENGTH = 4.0  # a parameter's whole range counts as much as this many e-folds of a mean

# Lengths of steps
FIRST_STEP = 0.1
LONGEST_STEP = 0.35  # so that a range has at least a dozen points
SHORT_STEP = 0.03  # below it, the errors of a passing point might rival the step
SHORTEST_STEP = 1e-6
TO_EDGE = 1.2  # a step is stretched by up to this factor to end on the range's edge

# Step control
ANGLE = 0.25  # radians that the tangent should turn in a step, for a cubic to follow the curve
OFFSET = 0.008  # between the chord and the mean tangent, of unit length, in such a step
ROUGHEST = 2  # times the right length, beyond which a step is taken again
CHANGE = 0.5, 1.7  # the least and most by which a step scales the next
RETRY = 0.4  # of a failed step
KINK = 2e-4  # too small to follow even on an exact curve
WAVELENGTH = 0.05  # of the mesh's error along a curve, over 2π
WIGGLE = 1 / 40  # of that error: two turns of the parameter within less are not looked for
LEVEL = 1e-7  # the parameter's share of the unit tangent, below which it stays as it is
STEEP = 0.7  # the parameter's share of the unit tangent, from which no fold is within a step


class Precision(NamedTuple):
    slack: float  # on the equations' tolerance
    near: float  # how far from a point its Jacobian may have been computed
    tangent: float  # the tolerance of its linear solve
    patience: int = 1  # times the usual number of iterations


EXACT = Precision(1, 1e-7, 1e-8)
# For a known state on another mesh, where no shorter step can be taken instead. Newton's method
# wanders until a singular peak has found its element.
KNOWN = EXACT._replace(patience=2)
PASSING = Precision(100, 1e-3, 1e-5)  # for points on a mesh that nobody asked for
