"""A population of either kind: how it starts, whether it is sound, and how it is described."""
