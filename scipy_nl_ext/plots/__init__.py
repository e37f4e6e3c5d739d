"""Convergence histories, performance profiles and branches. Drawing needs Matplotlib."""

from ._compare import compare
from ._draw import branch, convergence, performance_profile

__all__ = ["branch", "compare", "convergence", "performance_profile"]
