"""What users ask for: steady states, diagrams, runs in time and maps."""
