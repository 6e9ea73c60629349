"""Cycles, by shooting: the fixed points of the map that takes a population over one period."""
