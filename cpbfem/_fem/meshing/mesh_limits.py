"""The numbers that steer meshes and domains, each with its reason. Tables are by species."""

# Errors
DEFAULT_TOLERANCE = 2e-3  # on the means, a few times below what experiments can tell
RATIO = 1.5  # of intervals between meshes that are compared: the error falls at least 3.4-fold
MOST_UNKNOWNS = 300_000  # for each rank, when refining unasked. Fewer with bursts, more for --tol.
MOST_UNKNOWNS_IN_TIME = 100_000  # the same for a run in time, which then takes minutes

# The spacing of a grid, in the logarithm of the content
SPACING = {1: 0.04, 2: 0.18, 3: 0.25}  # where cells are plenty; it about meets the tolerance
WIDEST_SPACING = {1: 0.15, 2: 0.55, 3: 0.9}  # in the tails
MOST_INTERVALS = {1: 800, 2: 110, 3: 20}  # which bounds the cost of a first mesh
GRADING = 1.4  # of the spacing in an e-fold, which also leaves the density room to move
# Where division moves cells along the pivot's axis alone, a wider interval would keep both
# daughters of its mothers, and seem to grow by itself.
WIDEST_ON_PIVOT = 0.45
# The spacing stays fine down to this share of the peak density, since the growth of a small
# subpopulation may decide the whole. Below that it goes as the density to minus this power.
PLATEAU = {1: 1e-2, 2: 1e-2, 3: 1}
POWER = {1: 1 / 6, 2: 1 / 6, 3: 1 / 4}
# The share of the cells below which the spacing turns from geometric to uniform. The few with a low
# ratio may be far out on the pivot's axis, where one interval of it spans all their contents.
LOW, LOW_RATIOS = 2e-3, 1e-7
HIGHEST = 25  # a singular density would draw in any number of intervals
HIGHEST_ON_CURVES = 6  # whose means and eigenvalues converge long before a peak looks right
# A start from zero leaves the undivided cells on one moving point. To follow it more finely than a
# usual start costs five times the steps, and changes no quantile by 0.3 %.
HIGHEST_FROM_ZERO = 2
RIVAL = 0.3  # the weight of another kind of cell that nearly keeps up

# Where rates are sharp
AT_THRESHOLDS = {1: 2e-4, 2: 2e-3, 3: 1e-2}  # the spacing; a mean's error is about as large or less
ROUGHNESS = {1: 0.012, 2: 0.08, 3: 0.15}  # of a rate over an element: a third difference, relative
SHARP_GRADING = 0.5  # how fast the spacing grows with the distance from such a place

# With bursts. Contents are in units of their size, or nearer to the mean if that is less.
SMOOTHER = {1: 0.6, 2: 1.5, 3: 1.3}  # times the spacing. One species can afford rarer switches.
LARGE_BURSTS = 0.2  # the size over the mean from which their tail needs elements of its own
BURSTS_IN_ELEMENT = 4  # how many of their sizes such an element spans
FOR_BURSTY_CURVES = 0.5  # the fineness for two species, at which their means are right to 0.1 %
BELOW_BURSTS = 0.05  # the content below which only a peak needs a fine spacing
# How far a grid follows cells that wait for a burst towards zero. Their long descent makes
# eigenvalues ill-conditioned, so only the grids for quantiles go deep.
SHALLOW, DEEPEST = {1: 0.05, 2: 0.02, 3: 0.02}, {1: 1e-13, 2: 1e-3, 3: 1e-3}
FOR_ROOTS = 0.02  # times SHALLOW, for a species with an exponent m between 0 and 1
UNDIVIDED = 8  # times what division lets cells sustain: the content of the few that long put it off
BEYOND_OSCILLATIONS = 1e-3  # a leak that shows cells to pass what was taken for their ceiling
TAIL_OF_BURSTS = 25  # the content over which their tail falls below any tolerance

# Before the density is known
PROVISIONAL = 1.3  # times the usual spacing
KNEE = {1: 0.01, 2: 0.04, 3: 0.25}  # the content over the mean below which the grid is uniform
FIXED_INTERVALS = 45  # of a grid that may not follow the density: the paper's 8,281 unknowns
FOR_SCANS = 0.4  # the fineness on which states are sought
SKETCH = 18_000  # unknowns above which a chosen resolution waits for the last solve

# When to change a grid. A new one costs several solves, so a poor fit is borne for a while.
COARSEST = 1.7  # wanted intervals that one interval may span
MOST_WASTE = 1.6  # intervals along an axis, over those wanted

# The automatic domain
TAIL = 1e-8  # the share of the cells and their contents that it may cut off
MARGIN = 2.5  # beyond that tail, so that it need not move at every step
WIDENING = 3  # of a domain that leaks
LEAK = 1e-7  # of a steady state, for each division
AT_HIGH_RATIOS = 10  # times the mean: the content by which a leak through a ratio counts at most
NO_LEAK = 1e-10  # below which no axis of a grid with ratios grows
WIDEST_DOMAIN = 1e7  # beyond which a heavy tail is estimated instead
RINGING = 1e-3  # of a first solution: tails below it are oscillations, which reach to any ratio

# Coordinates and shapes
FEWEST_FOR_RATIOS = {1: 0, 2: 24, 3: 14}  # fewer intervals on a ratio would all go to its tails
RATIOS_GAIN = 1.6  # in volume, for which a change is worth its cost and is not soon undone
SYMMETRIC = 1e-4  # the relative difference of rates that the means' errors can explain
FAST = 3  # times the division rate, from which a species relaxes fast
FAST_ON_TRIANGLES = 4.5  # for a grid that has them, so that a change of shape is not soon undone
EXCESS = 100  # times its mean: the content at which a species shows where high ratios go
THINNEST = 0.01  # a relative spread below which a ridge is a line to any grid
