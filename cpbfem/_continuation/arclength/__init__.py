"""Pseudo-arclength continuation. It knows nothing of meshes or cells."""
