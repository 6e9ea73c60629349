"""A population of either kind: how it starts, whether it is sound, and how it is described."""

from .choice import population_for
from .evolution import Moment, evolve
from .population import Detail, Kept, Population
from .starts import Start, around, gaussian, read_start
from .validity import TIED, collapse, collapse_of, faulty_rates
