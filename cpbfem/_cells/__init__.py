"""Monte Carlo simulation of single cells: no mesh and no truncation."""

from .runs import CELLS, evolve, steady
