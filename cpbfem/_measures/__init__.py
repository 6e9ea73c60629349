"""Distributions of contents as histograms, and what is measured on them."""
