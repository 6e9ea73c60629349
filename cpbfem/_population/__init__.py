"""A population's equations with what they need around them: meshes, starts and accuracy."""
