"""Convergence histories and performance profiles. Drawing needs Matplotlib."""

from ._compare import compare
from ._draw import convergence, performance_profile

__all__ = ["compare", "convergence", "performance_profile"]
