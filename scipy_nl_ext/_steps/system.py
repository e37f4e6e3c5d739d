"""A system of equations as a method sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal, Protocol

from .._core.monitor import Monitor
from .._core.residual import Point, Residual
from .._core.settings import Settings
from .._core.types import Matrix, Vector
from .._core.verdict import RootTest
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import DifferenceScheme
from .._derivatives.given import JacobianSource, finite_jacobian, given_jacobian, is_absent
from .._derivatives.products import DifferenceProducts
from .._derivatives.source import Estimator
from .._linalg.choice import plan_for
from .._linalg.damped import DampedSolver
from .._linalg.fallback import Fallback
from .._linalg.krylov import Krylov
from .._linalg.matrices import is_operator
from .._linalg.preconditioners import NONE

#: What a method does when it is given neither a Jacobian nor a pattern.
Unaided = Literal["matrix", "products", "by size"]
# A handful of Newton steps of this many products cost less than detecting a pattern.
_FEW_PRODUCTS = 30


class Judge(Protocol):
    """What a chain of methods needs of its driver."""

    nit: int
    monitor: Monitor

    def count(self, point: Point) -> None:
        """Take an iterate without testing it."""

    def judge(self, point: Point, stalled: bool = False, last: bool = False) -> None:
        """End the solve if `point` is a root."""


class System:
    """Evaluates F and its Jacobian and solves with it, whatever form the user gave them in."""

    #: What the driver will judge the iterates by.
    test: RootTest
    driver: Judge
    calls_per_jacobian = 0

    def __init__(
        self,
        residual: Residual,
        jac: Any,
        settings: Settings,
        start: Point,
        unaided: Unaided,
        repeated: bool = False,
    ) -> None:
        self.residual = residual
        self.space = residual.space
        self.box = residual.box
        self.settings = settings
        self.shape = (start.f.size, start.x.size)
        self.x_scale = settings.scales(start.x.size)
        self.has_jac = not is_absent(jac)
        #: Whether it will be solved many times.
        self.repeated = repeated
        self._unaided = unaided
        self._given = self._pattern = None
        if self.has_jac:
            self._given = given_jacobian(residual, jac, self.shape, settings.col_deriv)
        elif (pattern := settings.pattern(self.shape)) is not None:
            self._pattern = as_pattern(pattern, self.shape, "jac_sparsity")
        self.linear = Fallback(
            plan_for(
                settings.linear_solver,
                settings.preconditioner,
                self.current_x,
                self.space,
                repeated,
            )
        )
        self.last_solver: Fallback | DampedSolver = self.linear

    def renew(self, start: Point, head_start: Any) -> None:
        """Begin a solve. Of any earlier one, only the source and the linear solvers are kept."""
        self.start_norm = start.norm
        #: Work that was done before the method began.
        self.head_start = head_start
        self.inherits_factors = self.linear.ready and not is_operator(self.linear.matrix)
        #: What a method has noticed that would explain a failure.
        self.remark = ""
        #: Further fields of the result.
        self.extras: dict[str, Any] = {}
        self._earlier_best: Point | None = None
        self._latest: tuple[Point, Matrix] | None = None
        self._linearised_at = start.x

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""
        return self.residual.at(x)

    @property
    def best(self) -> Point:
        """The point of least residual so far."""
        assert self.residual.best is not None
        return min(
            self.residual.best, self._earlier_best or self.residual.best, key=lambda p: p.norm
        )

    def begin_again(self, point: Point) -> None:
        """Make a new method's progress from `point` count on its own."""
        self._earlier_best, self.residual.best = self.best, point
        self.test.begin_again(point)

    def settle(self) -> None:
        """End the solve if the latest method has stalled on a root."""
        assert self.residual.best is not None
        self.driver.judge(self.residual.best, stalled=True)

    def current_x(self) -> Vector:
        """A copy, for the user, of the point of the latest Jacobian."""
        return self._linearised_at.reshape(self.residual.shape).copy()

    @property
    def has_derivatives(self) -> bool:
        """Whether the user gave a Jacobian or its pattern."""
        return self._given is not None or self._pattern is not None

    @cached_property
    def _source(self) -> JacobianSource:
        if self._given is not None:
            return self._given
        # A preconditioner that the user has made is there to spare the calls of a matrix.
        preconditioned = not isinstance(self.settings.preconditioner, str | None)
        matrix_free = self._unaided == "products" or preconditioned or self.space.distributed
        if matrix_free and self._pattern is None and self._unaided != "matrix":
            return DifferenceProducts(self.residual)
        return self._estimator.source(self._pattern)

    @property
    def _estimator(self) -> Estimator:
        # Only the automatic choice of solver knows what to do with an operator in a matrix's place.
        named = self.settings.linear_solver not in (None, "iterative")
        return Estimator(
            self.residual,
            self.shape,
            entries_needed=self._unaided == "matrix" or named,
            scheme=DifferenceScheme(self.x_scale),
        )

    @contextmanager
    def using(self, form: Literal["few products", "dense"]) -> Iterator[None]:
        """Take Jacobians in this form for a while. With few products, a slow solve fails."""
        usual = self._source, self.linear
        if form == "dense":
            self._source = self._estimator.dense()
        else:
            self._source = DifferenceProducts(self.residual)
            self.linear = Fallback(
                lambda _: iter([Krylov(NONE, budget=_FEW_PRODUCTS, impatient=True)])
            )
        self._latest = None
        try:
            yield
        finally:
            (self._source, self.linear), self._latest = usual, None

    def raw_jacobian(self, point: Point) -> Matrix:
        """The Jacobian at `point`: an array, a sparse matrix or an operator."""
        if self._latest is None or self._latest[0] is not point:
            self._latest, calls = None, self.residual.nfev
            self._latest = point, self._source(point)
            self.calls_per_jacobian = self.residual.nfev - calls
            self._linearised_at = point.x
        return self._latest[1]

    def jacobian(self, point: Point) -> Matrix:
        """`raw_jacobian`, which ends the method unless it is finite."""
        return finite_jacobian(self.raw_jacobian(point))

    def factorise(self, matrix: Matrix) -> None:
        """Set up `linear` for `matrix`, unless it already is."""
        self.last_solver = self.linear
        if not (self.linear.ready and self.linear.matrix is matrix):
            self.linear.setup(matrix)

    def newton_step(self, point: Point, rtol: float) -> Vector:
        """Solve for ``-F`` with the matrix that was factorised last."""
        step = self.linear.solve(-point.f, rtol)
        self.test.correction = self.space.max_abs(step)
        return step

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        """The Jacobian and the residual of the Gauss-Newton model; its rows have no weights."""
        return self.jacobian(point), point.f, None

    @cached_property
    def damped(self) -> DampedSolver:
        """The solver for Levenberg-Marquardt steps. A preconditioner for J would not suit it."""
        self.last_solver = DampedSolver(self.settings.linear_solver)
        return self.last_solver

    def has_entries(self, point: Point) -> bool:
        """Whether the Jacobian is a matrix and not just an operator."""
        return not is_operator(self.jacobian(point))
