"""One steady state: finding it, its errors and its stability."""
