"""Standard test problems, with their derivatives and starts."""

from ._andrei import ANDREI, andrei
from ._meshes import bratu, broyden_tridiagonal, burgers
from ._monotone import monotone
from ._piecewise import AbsoluteValueProblem, absolute_value, obstacle
from ._power_flow import PowerFlow, power_flow
from ._types import RootProblem

__all__ = [
    "ANDREI",
    "AbsoluteValueProblem",
    "PowerFlow",
    "RootProblem",
    "absolute_value",
    "andrei",
    "bratu",
    "broyden_tridiagonal",
    "burgers",
    "monotone",
    "obstacle",
    "power_flow",
]
