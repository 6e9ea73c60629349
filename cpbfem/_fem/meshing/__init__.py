"""Choosing meshes and domains that suit a density, and moving densities between them."""
