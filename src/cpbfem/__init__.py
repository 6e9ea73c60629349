"""Cell population balances by finite elements."""
