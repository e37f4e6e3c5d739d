"""The driver of a minimiser. The default gets SciPy's solver first, restarts, and a second try."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._core.driver import Driver
from .._core.points import Sample
from .._core.stop import Reason, Stop, calls_spent
from .._core.types import Function, Vector
from .._scipy_first.minima import followed_bfgs, scipy_gradient
from .inverse import inverse_hessian
from .poll import lower_point
from .problem import Objective
from .result import as_from_lbfgsb, if_definite, minimum_result
from .settings import Settings
from .steps.descent import Run
from .verdict import GradientTest

# In this many iterations, and one more for each variable, BFGS has settled on a basin. With a
# gradient, our method then takes fewer calls.
_BASIN_ITERATIONS = 15

_MOST_POLLS = 4

Method = Callable[..., Run]


def default_iterations(size: int) -> int:
    """SciPy's limit for BFGS, but enough for a narrow valley in a few variables."""
    return max(200 * size, 2000)


class _Outcome(NamedTuple):
    """How one descent ended."""

    stop: Stop
    point: Sample
    fields: dict[str, Any]
    #: Whether the Hessian there was measured, and some free variable has no curvature.
    is_flat: bool
    #: Whether ``hess_inv`` is right to 1%.
    is_measured: bool

    @property
    def succeeded(self) -> bool:
        return self.stop.reason is Reason.CONVERGED


class MinimiserDriver(Driver[Sample]):
    """Keeps the better outcome of one or two descents. `bounded` says that bounds were passed."""

    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        callback: Function | None,
        is_default: bool,
        bounded: bool,
    ) -> None:
        self._objective, self._settings, space = objective, settings, objective.space
        residual = objective.residual
        size = space.size(np.empty(residual.shape, bool))
        maxiter = default_iterations(size) if settings.maxiter is None else settings.maxiter
        callback = callback and residual.restore_errstate(callback)
        super().__init__(maxiter, callback, settings.monitor(space), space)
        self._is_default, self._bounded = is_default, bounded
        self._path: list[Vector] = []
        #: Where SciPy's solver ended, and our method's latest run.
        self._lead: Sample | None = None
        self._run = Run(iter(()))

    def report(self, point: Sample) -> None:
        counts, norm = self._objective.residual, self._test.norm(point)
        self.monitor.record(
            point.x, self.nit, counts.nfev, counts.njev, fun=point.value, residual=norm
        )

    def snapshot(self, point: Sample) -> OptimizeResult:
        return OptimizeResult(x=point.x.copy(), fun=point.value, nit=self.nit)

    def _visit(self, point: Sample, judged: bool = True) -> None:
        if self._settings.return_all:
            self._path.append(point.x.copy())
        super()._visit(point, judged)
        # As in L-BFGS-B, this limit is checked between iterations.
        maxfun = self._settings.maxfun
        if maxfun is not None and self.nit and self._objective.residual.nfev > maxfun:
            raise calls_spent(maxfun)

    def judge(self, point: Sample) -> None:
        self._test.judge(point)

    def solve(
        self, method: Method, x0: Vector, name: str, for_scipy: dict[str, Any] | None
    ) -> OptimizeResult:
        """Run `method` to its end. With options `for_scipy`, SciPy's default goes first."""
        start, near = self._objective.at(x0), self._settings.reach == "near"
        # With second derivatives ours goes first, and SciPy's is the second try.
        is_second = self._objective.hessian.given and for_scipy is not None
        best = self._descend(method, start, None if is_second else for_scipy)
        # The first path may have led to a failure, or onto a plateau.
        doubtful = best.is_flat and not near if best.succeeded else not best.stop.final
        if (self._lead is not None or is_second) and (
            doubtful or best.stop.reason is Reason.UNBOUNDED
        ):
            other = self._descend(method, start, for_scipy if is_second else None)
            lower = other.point.value < best.point.value - 1e-9 * abs(best.point.value)
            best = other if (other.succeeded, lower) > (best.succeeded, False) else best
        # Packages compare the whole message.
        plain = near and best.succeeded and not best.stop.what
        verdict = "" if plain else self._test.describe(best.point)
        like_lbfgsb = self._is_default and self._bounded
        has_inverse = like_lbfgsb or "hess_inv" in best.fields
        if verdict and best.succeeded and has_inverse and not best.is_measured:
            verdict += " hess_inv is only a rough estimate."
        fields = {"nit": self.nit, "method": name} | best.fields
        fields |= {"nhev": self._objective.hessian.nhev} if "nhev" in fields else {}
        fields |= {"allvecs": self._path} if self._settings.return_all else {}
        result = minimum_result(self._objective.residual, best.point, best.stop, verdict, **fields)
        return self.monitor.finish(as_from_lbfgsb(result) if like_lbfgsb else result)

    def _descend(self, method: Method, start: Sample, for_scipy: dict[str, Any] | None) -> _Outcome:
        stop, point = self._past_blind_spots(method, start, for_scipy)
        fields, is_flat, is_measured = self._run.fields(), False, False
        if self._is_default and stop.reason is Reason.CONVERGED:
            with suppress(Stop):
                if (curvature := self._test.accuracy.curvature(point)) is not None:
                    hessian, box = curvature.hessian, self._objective.box
                    held = np.zeros(point.x.size, bool) if box is None else box.touches(point.x)
                    is_flat = not (held | (hessian.diagonal() > 0)).all()
                    with self._objective.residual.tolerating():
                        inverse, is_measured = inverse_hessian(self._objective, point, hessian)
                    is_flat |= inverse is None and self._objective.hessian.exact
                    fields |= {} if inverse is None else {"hess_inv": inverse}
        return _Outcome(stop, point, fields, is_flat, is_measured)

    def _past_blind_spots(
        self, method: Method, start: Sample, for_scipy: dict[str, Any] | None
    ) -> tuple[Stop, Sample]:
        """Descend, and again from any lower point that a poll finds."""
        objective, settings, lower = self._objective, self._settings, start
        for _ in range(_MOST_POLLS):
            self._test = GradientTest(objective, settings, start)
            stop = self.run(self._iterates(method, lower, for_scipy if lower is start else None))
            stop, point = self._test.conclude(stop, self._lead)
            lower = point
            if (
                stop.reason is Reason.CONVERGED
                and settings.gtol is None
                and settings.reach == "far"
            ):
                try:
                    if (
                        lower := lower_point(objective, point, start.value - point.value)
                    ) is not point:
                        objective.adapt_to_noise(lower)
                except Stop as spent:
                    return spent, point
            if lower is point:
                return stop, point
        what = "Differences show no slope in some variables, yet longer steps lower the objective."
        return Stop(Reason.STALLED, what, "Give jac, or rescale the variables."), lower

    def _iterates(
        self, method: Method, start: Sample, for_scipy: dict[str, Any] | None
    ) -> Iterator[Sample]:
        self._run = method(start)
        yield start
        try:
            if for_scipy is not None:
                self._follow_scipy(method, start, for_scipy)
        except Exception as error:
            # Our own path may stay inside the domain where SciPy's leaves it.
            if not self._objective.residual.is_outside_domain(error):
                raise
        restarts = self._is_default and not self._objective.hessian.given
        yield from self._with_restarts(method) if restarts else self._run.iterates

    def _with_restarts(self, method: Method) -> Iterator[Sample]:
        """The method's iterates. It restarts from a difference Hessian when progress is poor."""
        objective, stalled_at = self._objective, math.inf
        while True:
            try:
                for point in self._run.iterates:
                    yield point
                    if self._test.needs_restart:
                        objective.refine_differences(point)
                        if self._restart(method, point):
                            break
            except Stop as stop:
                best = objective.best
                assert best is not None
                # Another try is worth its calls only if the last one lowered the objective.
                if stop.final or not best.value < stalled_at - 1e-6 * abs(best.value):
                    raise
                stalled_at = best.value
                if stop.reason is Reason.UNBOUNDED or not self._restart(method, best):
                    raise

    def _restart(self, method: Method, point: Sample) -> bool:
        gradient = self._objective.gradient(point)
        curvature = self._test.accuracy.curvature(point) if np.isfinite(gradient).all() else None
        inverse = curvature and if_definite(curvature.inverse(point.free_gradient == gradient))
        if inverse is not None:
            self._run = method(point, hess_inv0=inverse)
        return inverse is not None

    def _follow_scipy(self, method: Method, start: Sample, options: dict[str, Any]) -> None:
        objective, size, near = self._objective, start.x.size, self._settings.reach == "near"
        differences, box, step = objective.differences, objective.box, self._settings.eps
        bounds = None
        if self._bounded:
            bounds = Bounds(
                *((box.lower, box.upper) if box else np.outer([-1, 1], np.full(size, np.inf)))
            )
            step = 1e-8 if step is None else step
        gradient: Callable[[Sample], Vector] = objective.gradient
        if differences is not None and not differences.central:
            gradient = scipy_gradient(objective.residual, step)
        whole_way = differences or near or self._bounded
        limit = min(self.maxiter, 200 * size if whole_way else _BASIN_ITERATIONS + size)
        if self._bounded and self._settings.maxiter is None:
            # In mixed units L-BFGS-B creeps, and would leave our method no iterations.
            limit = min(limit, self.maxiter // 2)
        # Reporting an iterate takes about as long as an iteration of L-BFGS-B.
        settings = self._settings
        limits = settings.maxiter, settings.maxfev, settings.maxfun
        watched = (
            self._watched or self.monitor.active or settings.return_all or limits != (None,) * 3
        )
        visit = self.count if watched or not self._bounded else None
        point, slope, inverse, stop, unseen = followed_bfgs(
            objective.at, gradient, start, visit, bounds, maxiter=limit, **options
        )
        self.nit += unseen
        objective.residual.tolerate_usual_errors()
        if point is not start and math.isfinite(point.value):
            self._lead = point = replace(point, known_gradient=gradient(point)) if near else point
            if inverse is not None:
                self._run = method(point, hess_inv0=(inverse := if_definite(inverse)))
            elif slope is not None:
                self._test.judge_by_values(point, slope)
            # A package's own tests pin SciPy's numbers, so those stand if they pass gtol.
            self._test.judge(point, strict=not near, has_slowed=True)
            needs_restart = stop is None and (inverse is None or self._test.needs_restart)
            if not (needs_restart and self._restart(method, point)) and self._bounded:
                self._run = method(point)
        if stop is not None:
            raise stop
