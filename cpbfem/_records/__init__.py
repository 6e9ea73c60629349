"""What a study computes, as plain data."""
