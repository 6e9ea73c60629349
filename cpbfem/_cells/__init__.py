"""Monte Carlo simulation of single cells: no mesh and no truncation."""

from .lineages import Lineages
from .runs import CELLS, evolve, steady
