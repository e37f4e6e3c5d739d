"""Jacobians from every source: given, by differences on a coloured pattern, or matrix-free."""
