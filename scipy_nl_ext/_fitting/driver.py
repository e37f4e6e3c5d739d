"""The driver of a least squares solve: when to stop, and what to return."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from .._core.driver import Driver
from .._core.monitor import Monitor
from .._core.residual import Point
from .._core.stop import Reason, Stop
from .._core.types import EPS, Function, Vector
from .._core.verdict import RelativeTest
from .._linalg.matrices import diagonal_matrix, is_operator
from .._steps.damping import levenberg_marquardt
from .._steps.gauss_newton import Model, actual_gain
from .._steps.scaling import ColumnScale
from .._steps.tracing import Tracer
from .fit import Fit
from .minpack import verified_minpack_fit
from .plateau import point_off_plateau, point_with_zeros
from .verdict import Minimum, Tolerances

# SciPy's numbers, where it has one.
_FAILURES = {Reason.BUDGET: 0, Reason.CALLBACK: -2, Reason.STALLED: -3, Reason.NOT_FINITE: -4}
_FIRST_DAMPING = 1e-4
# A cost that has fallen by less than ftol this many times running is creeping.
_CREEPING_STEPS = 5


class FitDriver(Driver[Point]):
    """Runs Levenberg-Marquardt until the point is a minimum, or no way on is found."""

    def __init__(
        self,
        fit: Fit,
        start: Point,
        tolerances: Tolerances,
        maxiter: float,
        callback: Function | None,
        monitor: Monitor,
        minpack_first: bool,
    ) -> None:
        super().__init__(maxiter, callback, monitor)
        self.fit, self.tolerances = fit, tolerances
        self._start = self._point = start
        self._exact_fit = RelativeTest(fit.residual, start, tolerances.xtol)
        self._model: Model | None = None
        self._creeping = 0
        self._minpack_first = minpack_first

    def report(self, point: Point) -> None:
        counts, largest = self.fit.residual, self.fit.residual.space.max_abs(point.f)
        self.monitor.record(
            point.x, self.nit, counts.nfev, counts.njev, cost=_cost(point), residual=largest
        )

    def snapshot(self, point: Point) -> OptimizeResult:
        counts = {"nit": self.nit, "nfev": self.fit.residual.nfev}
        return OptimizeResult(x=point.x.copy(), fun=point.f.copy(), cost=_cost(point), **counts)

    def advance(self, point: Point) -> None:
        self._point = point
        super().advance(point)

    def judge(self, point: Point) -> None:
        if point.norm <= 1e-10 * self._start.norm and (root := self._exact_root(point)):
            self._point = self.fit.weighed(root)
            raise Minimum(1, "The residuals are zero, to the accuracy of x.")

    def _exact_root(self, point: Point) -> Point | None:
        try:
            return self._exact_fit.root_at(point)
        except Stop as stop:
            if stop.final:
                raise
            raise Stop(
                stop.reason,
                "The residuals fade to zero by underflow, far from any minimum.",
                "The cost may have no minimum; otherwise try another start, or give bounds.",
            ) from None

    def _review(self, model: Model, step: Vector, damping: float) -> None:
        slow = self._model and actual_gain(self._model.point, model.point) <= self.tolerances.ftol
        self._model, self._creeping = model, self._creeping + 1 if slow else 0
        self.tolerances.check(model, step, damping)
        if self._creeping >= _CREEPING_STEPS and not isinstance(model.jacobian, np.ndarray):
            self.tolerances.check_stalled(model, self.fit.residual.precision)

    def _iterates(self) -> Iterator[Point]:
        yield self._start
        if self._minpack_first:
            self._try_minpack()
        scale_of = ColumnScale(self.fit.x_scale)
        while True:
            try:
                yield from self._descend(scale_of)
            except Minimum:
                model = self._model
                assert model is not None
                if not model.scale_of.largest.any():
                    raise self._stalled(model) from None
                escape = point_off_plateau(model, self._start.x)
                if escape is None:
                    self._point = point_with_zeros(model, self._start.x) or self._point
                    raise
                yield escape

    def _descend(self, scale_of: ColumnScale) -> Iterator[Point]:
        """Iterate to a minimum or a failure; or return, to go on with a better Jacobian."""
        fit, precision = self.fit, self.fit.residual.precision
        try:
            yield from levenberg_marquardt(fit, self._point, _FIRST_DAMPING, self._review, scale_of)
        except Stop as stop:
            # In single precision, forward differences have too few digits to place a minimum.
            coarse = isinstance(stop, Minimum) and precision > EPS
            stalled = stop.reason is Reason.STALLED
            if (coarse or stalled) and fit.sharpen():
                return
            if not stalled or self._model is None:
                raise
            if precision > EPS:
                self._step_on_trust(self._model)
            self.tolerances.check_stalled(self._model, precision)
            if not scale_of.stop_forgetting():
                raise self._stalled(self._model) from None

    def _step_on_trust(self, model: Model) -> None:
        """Where the cost is too coarse to show a gain, the gradient still knows the way."""
        trial = self.fit.at(model.point.x + model.scale * model.step(1e-6))
        if trial.norm <= (1 + self.fit.residual.precision) * model.point.norm:
            self._point = trial

    def _try_minpack(self) -> None:
        """Move to MINPACK's answer if it is a regular minimum, for the tests to confirm."""
        residual, steps = self.fit.residual, list[Point]()
        tracer = Tracer(residual, self._start, steps.append)
        options = {"ftol": self.tolerances.ftol**1.5, "xtol": self.tolerances.xtol}
        if verified_minpack_fit(tracer, None, self._start.x, options) is not None:
            self._point, self.nit = tracer.point, len(steps)
        residual.njev += tracer.probes // self._start.x.size

    @staticmethod
    def _stalled(model: Model) -> Stop:
        if not model.scale_of.largest.any():
            return Stop(
                Reason.STALLED,
                "The Jacobian is zero: no parameter has any effect here.",
                "Try another start.",
            )
        return Stop(
            Reason.STALLED,
            "No step lowers the cost, yet the gradient's cosine is "
            f"{model.cosine(model.scale_of.largest):.3g}, where a minimum has zero.",
            "Check jac (with check_jacobian) or jac_sparsity; if fun is noisy, raise diff_step.",
        )

    def solve(self) -> OptimizeResult:
        """Run to the end."""
        stop = self.run(self._iterates())
        point, fit = self._point, self.fit
        # The result needs the Jacobian at its point, whatever has been spent.
        fit.residual.maxfev = math.inf
        jacobian, f = fit.jacobian(point), point.f
        # A result holds none of our classes, so an operator goes back to being the user's own.
        jacobian = aslinearoperator(jacobian.source) if is_operator(jacobian) else jacobian
        if fit.loss is not None:
            weights, f = fit.loss.model(point.f, 0.0)
            rows = diagonal_matrix(weights)
            jacobian = (aslinearoperator(rows) if is_operator(jacobian) else rows) @ jacobian
        gradient, active = jacobian.T @ f, np.zeros(point.x.size, int)
        free_gradient = gradient
        if fit.box is not None:
            active = (point.x >= fit.box.upper).astype(int) - (point.x <= fit.box.lower)
            free_gradient = np.where(fit.box.blocks(point.x, -gradient), 0.0, gradient)
        result = OptimizeResult(
            x=point.x.copy(),
            cost=_cost(point),
            fun=point.f,
            jac=jacobian,
            grad=gradient,
            optimality=float(np.abs(free_gradient).max()),
            active_mask=active,
            success=isinstance(stop, Minimum),
            status=stop.status if isinstance(stop, Minimum) else _FAILURES[stop.reason],
            message=f"{stop.what} {stop.advice}".strip(),
            nit=self.nit,
            nfev=fit.residual.nfev,
            njev=fit.residual.njev,
            method="lm",
            linear_solver=fit.damped.name or None,
        )
        return self.monitor.finish(result)


def _cost(point: Point) -> float:
    return point.norm * point.norm / 2
