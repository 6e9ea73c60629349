"""Fitting steady distributions to measured ones."""
