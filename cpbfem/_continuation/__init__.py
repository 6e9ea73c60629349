"""Pseudo-arclength continuation of any system. It knows nothing of finite elements or cells."""
