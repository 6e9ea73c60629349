"""Fits to readings of whole cultures: the number of cells, the medium, means and totals."""
