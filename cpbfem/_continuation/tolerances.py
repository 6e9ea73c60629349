"""The numbers that steer continuation, each with its reason.

Lengths are in position: the logarithms of the means, and each parameter's share of its range.
"""

from typing import NamedTuple

RANGE_LENGTH = 4.0  # a parameter's whole range counts as much as this many e-folds of a mean

# Lengths of steps
FIRST_STEP = 0.1
LONGEST_STEP = 0.35  # so that a range has at least a dozen points
SHORT_STEP = 0.03  # below it, the errors of a passing point might rival the step
SHORTEST_STEP = 1e-6
SHORTEST_IF_FRAGILE = 3e-3  # for a scheme that does not keep signs, whose curves break off
ARM = 0.15  # from a branch point to where an arm shows whether it is a population
NARROWEST_STEP = 1e-3  # of the range, for a linear model, between two of its subpopulations
TO_EDGE = 1.2  # a step is stretched by up to this factor to end on the range's edge

# Step control
ANGLE = 0.25  # radians that the tangent should turn in a step, for a cubic to follow the curve
OFFSET = 0.008  # between the chord and the mean tangent, of unit length, in such a step
ROUGHEST = 2  # times the right length, beyond which a step is taken again
CHANGE = 0.5, 1.7  # the least and most by which a step scales the next
RETRY = 0.4  # of a failed step
MOST_INVADED = 3  # short steps in one place that may end in no population, before a curve ends
KINK = 2e-4  # too small to follow even on an exact curve
WAVELENGTH = 0.05  # of the mesh's error along a curve, over 2π
WIGGLE = 1 / 40  # of that error: two turns of the parameter within less are not looked for

# The parameter's share of the unit tangent
STEEP = 0.7  # from which no fold is within a step
FLAT = 0.004  # so small that the mesh's error could make the curve turn
NEARLY_FLAT = 10 * FLAT
REFINED_BELOW = 8 * FLAT, FLAT / 2  # a fold is repeated on a finer mesh for each of these

# Along the way
SEARCH_EVERY = 12  # steps, at most, between thorough searches for eigenvalues
KEPT_MODES = 8  # from which the next point's are found
SETTLING = 3  # steps for which a finer mesh is kept
BESIDE = 4e-3  # of the division rate: the eigenvalue at which a map follows crossings

# Telling pieces apart
GAP = 0.02  # of the range: how near to a break another piece must come for the diagram to be whole
SAME = 0.01  # within which a start lies on a known piece; several times the mesh's error
CLOSE = 0.3  # a seed so near to a piece would only lead to it
MEANS_WEIGHT = 0.015  # at a flat fold the means differ between meshes far more than the parameters
RUNAWAY = 18.4  # a factor of 1e8 in a mean, at which a flat curve is taken to have no end
MOST_POINTS = 20_000


class Precision(NamedTuple):
    slack: float  # on the equations' tolerance
    near: float  # how far from a point its Jacobian may have been computed
    tangent: float  # the tolerance of its linear solve
    patience: int = 1  # times the usual number of iterations


EXACT = Precision(1, 1e-7, 1e-8)
# For a known state on another mesh, where no shorter step can be taken instead. Newton's method
# wanders until a singular peak has found its cell.
KNOWN = EXACT._replace(patience=2)
PASSING = Precision(100, 1e-3, 1e-5)  # for points on a mesh that nobody asked for
