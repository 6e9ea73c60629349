"""The numbers that steer the policies and the search for branches, each with its reason.

Lengths are in position: the logarithms of the means, and each parameter's share of its range.
"""

# Lengths of steps
SHORTEST_IF_FRAGILE = 3e-3  # for a scheme that does not keep signs, whose curves break off
ARM = 0.15  # from a branch point to where an arm shows whether it is a population
NARROWEST_STEP = 1e-3  # of the range, for a linear model, between two of its subpopulations
MOST_INVADED = 3  # short steps in one place that may end in no population, before a curve ends

# The parameter's share of the unit tangent
FLAT = 0.004  # so small that the mesh's error could make the curve turn
NEARLY_FLAT = 10 * FLAT
REFINED_BELOW = 8 * FLAT, FLAT / 2  # a fold is repeated on a finer mesh for each of these

# Along the way
SEARCH_EVERY = 12  # steps, at most, between thorough searches for eigenvalues
KEPT_MODES = 8  # from which the next point's are found
SETTLING = 3  # steps for which a finer mesh is kept
BESIDE = 4e-3  # of the division rate: the eigenvalue at which a map follows crossings

# Telling branches apart
GAP = 0.02  # of the range: how near to a break another branch must come for the diagram to be whole
CLOSE = 0.3  # a seed so near to a branch would only lead to it
MEANS_WEIGHT = 0.015  # at a flat fold the means differ between meshes far more than the parameters
RUNAWAY = 18.4  # a factor of 1e8 in a mean, at which a flat curve is taken to have no end
MOST_POINTS = 20_000
