"""A minimisation as a method sees it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._core.points import Sample
from .._core.residual import Residual
from .._core.types import Vector
from .hessian import Hessian
from .objective import Differentiable
from .settings import Settings


class Objective(Differentiable):
    """A function with its gradient and its Hessian."""

    def __init__(
        self, residual: Residual, x0: Vector, jac: Any, hess: Any, hessp: Any, settings: Settings
    ) -> None:
        super().__init__(residual, x0, jac, settings)
        self.hessian = Hessian(self, hess, hessp, settings.hess_sparsity)


class Run(NamedTuple):
    """What a minimiser returns: its iterates, and its own fields of the result when they end."""

    iterates: Iterator[Sample]
    fields: Callable[[], dict[str, Any]] = dict
