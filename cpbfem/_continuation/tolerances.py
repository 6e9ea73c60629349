"""The numbers that steer the policies and the search for branches, each with its reason.

Lengths are in position: the logarithms of the means, and each parameter's share of its range.
"""

# Lengths of steps
SHORTEST_IF_FRAGILE = 3e-3  # for a scheme that does not keep signs, whose curves break off
ARM = 0.15  # from a branch point to where an arm shows whether it is a population
NARROWEST_STEP = 1e-3  # of the range, for a linear model, between two of its subpopulations
VANISHED = 5e-3  # so near to a level's zero that the rest of the way is straight
DYING_OUT = 0.15  # the same for a species that cannot return, whose curve ends there
NO_CONTENT = 1e-15  # of such a species' mean: a grid that reaches below this ends its curve too
NONE = 1e-6  # a level's coordinate above that of zero, within which it is zero
JUMP = 0.05  # of a state whose subpopulations are isolated or joined, from which its curve ends

# The parameter's share of the unit tangent
FLAT = 0.004  # so small that the mesh's error could make the curve turn
NEARLY_FLAT = 10 * FLAT
REFINED_BELOW = 8 * FLAT, FLAT / 2  # a fold is repeated on a finer mesh for each of these

# Along the way
SEARCH_EVERY = 12  # steps, at most, between thorough searches for eigenvalues
KEPT_MODES = 8  # from which the next point's are found
SETTLING = 3  # steps for which a finer mesh is kept
CLOSE_RIVAL = 0.95  # offspring in a generation, from which a failed step asks for a finer mesh
BESIDE = 4e-3  # of the division rate: the eigenvalue at which a map follows crossings
BESIDE_WASHOUTS = 1e-4  # the same for a growth rate, which is known more closely

# Telling branches apart
CLOSE = 0.3  # a seed so near to a branch would only lead to it
MEANS_WEIGHT = 0.015  # at a flat fold the means differ between meshes far more than the parameters
RUNAWAY = 18.4  # a factor of 1e8 in a mean, at which a flat curve is taken to have no end
MOST_POINTS = 20_000
STALLED = 40, 0.02  # so many points within this distance: a curve that cannot advance
