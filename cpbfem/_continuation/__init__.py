"""Pseudo-arclength continuation: curves of steady states, and of their bifurcations."""
