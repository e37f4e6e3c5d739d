"""Standard test problems, with their derivatives and starts."""

from ._meshes import bratu, broyden_tridiagonal, burgers
from ._power_flow import PowerFlow, power_flow
from ._types import RootProblem

__all__ = ["PowerFlow", "RootProblem", "bratu", "broyden_tridiagonal", "burgers", "power_flow"]
