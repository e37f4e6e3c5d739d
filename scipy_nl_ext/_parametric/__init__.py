"""A root as its parameters change: its branch, and its derivatives."""
