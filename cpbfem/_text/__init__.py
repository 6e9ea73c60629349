"""Records as text: summaries, JSON and tables."""
