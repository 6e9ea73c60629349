"""States, diagrams, trajectories and maps: their tables, figures and files. Needs no FEniCSx."""
