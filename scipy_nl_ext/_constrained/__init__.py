"""Minimisation under constraints: SLSQP where that suits, and an interior point method."""
