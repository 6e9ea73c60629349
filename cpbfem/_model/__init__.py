"""Networks, division laws and their expressions."""
