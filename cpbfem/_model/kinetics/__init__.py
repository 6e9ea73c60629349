"""What can be told from a network's rates alone, without a density."""
