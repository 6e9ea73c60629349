"""Fitting distributions, steady or in time, to measured ones."""
