"""The user's ``fun(x, p, *args) = 0`` as a curve."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.backward import DIRECTIONS, unexplained_by
from ..._core.points import Point
from ..._core.space import irregular
from ..._core.stop import Reason, Stop
from ..._core.types import EPS, PROMISED_ACCURACY, Matrix, Vector
from ..._derivatives.confirming import is_contradicted
from ..._equations.problem import System, Workspace
from ..._equations.settings import Settings
from ..._equations.workspace import Unaided, new_workspace
from ..._linalg.matrices import Operator, has_entries, is_operator
from ..settings import BranchSettings
from .curve import Node, Slopes
from .zeros import DUST


class Branch:
    """The zeros of H, which is F as a function of y, with p in `span`. `args` follow p.

    `first` is the point at the start of the span.
    """

    def __init__(
        self,
        workspace: Workspace,
        settings: BranchSettings,
        first: Point,
        span: tuple[float, float],
        args: tuple[Any, ...],
    ) -> None:
        self.system, self.span = System(workspace, lambda point: 0.0), (min(span), max(span))
        self._residual, self._settings, self._args = workspace.residual, settings, args
        self._source, self._first = self.system, first
        if settings.stability and not workspace.has_jac:
            # Eigenvalues need more digits of a Jacobian than Newton's method does.
            self._take_differences(settings, "by size")
        #: The p at which values of F contradicted the user's derivatives, if they have.
        self.overruled_at: float | None = None

    def _move_to(self, p: float) -> None:
        if p != self._residual.args[0]:
            self._residual.use_args((float(p), *self._args))

    def at(self, y: Vector) -> Node:
        """Evaluate a trial point."""
        # The span may end where the domain of F does.
        self._move_to(p := min(max(y[-1], self.span[0]), self.span[1]))
        point = self.system.at(y[:-1])
        return Node(np.append(point.x, p), point.f, point)

    def derivatives(self, node: Node, p_step: float) -> Slopes:
        """`p_step` is the size of the steps in p."""
        by_p = self._by_p(node, p_step)
        if self.system.space.norm(by_p) == np.inf:
            raise Stop(Reason.NOT_FINITE, "F is not finite at values of p beside this one.")
        return Slopes(self.jacobian(node), by_p)

    def jacobian(self, node: Node) -> Matrix:
        """The user's, for as long as values of F confirm it, and from then on by differences."""
        self._move_to(node.p)
        jacobian, given = self._source.jacobian(node.point), self._source.workspace
        accuracy = 1e-6 if given.has_jac else self._residual.precision**0.2
        if given.has_derivatives and is_contradicted(
            self._residual, node.point, jacobian, accuracy
        ):
            form: Unaided = "products" if is_operator(jacobian) else "by size"
            self._take_differences(replace(self._settings, jac_sparsity=None, band=None), form)
            given, self.overruled_at = self._source.workspace, node.p
            jacobian = self._source.jacobian(node.point)
        return (
            self._pinned(jacobian, node.p)
            if is_operator(jacobian) and not given.has_jac
            else jacobian
        )

    def _take_differences(self, settings: Settings, form: Unaided) -> None:
        given = self._residual, None, self._first, settings, form
        self._source = self.system.on(new_workspace(*given, False, self._settings.stability))

    def _pinned(self, operator: Matrix, p: float) -> Matrix:
        """Products by differences must call F at the p that they belong to."""
        if has_entries(operator):
            return operator

        def multiply(v: Vector) -> Vector:
            self._move_to(p)
            return operator.forward(v)

        pinned = Operator(operator.shape, multiply)
        pinned.approximation = operator.approximation
        return pinned

    def _by_p(self, node: Node, p_step: float) -> Vector:
        """A difference of second order, from values of p that are within the span."""
        p, (low, high) = node.p, self.span
        size, precision = max(min(abs(p), high - low), p_step), self._residual.precision
        # Short steps in p may mean that F varies on that scale.
        first = min(precision ** (1 / 3) * size, max(p_step / 100, precision**0.55 * size))
        first = max(first, 1e3 * EPS * abs(p))
        first = first if high - p > p - low else -first
        second = -first if low <= p - first <= high else 2 * first

        def slope(step: float) -> Vector:
            self._move_to(p + step)
            return (self._residual(node.point.x.copy()) - node.h) / ((p + step) - p)

        return (second * slope(first) - first * slope(second)) / (second - first)

    def meets_bound(self, node: Node) -> bool:
        """Whether H is within any bound that the user has set."""
        fatol, norm = self._settings.fatol, self._settings.tol_norm or self.system.space.max_abs
        return fatol is None or bool(norm(node.h.copy()) <= fatol)

    def is_explained(self, node: Node, error: Vector) -> bool:
        """Whether an `error` of this size in y would explain H, going by its values alone."""
        (low, high), space = self.span, self.system.space

        def change(direction: int) -> Vector:
            shift = error * np.append(irregular(node.h.size, direction), 1.0)
            sides = [y for y in (node.y + shift, node.y - shift) if low <= y[-1] <= high]
            # A jump in F shows on one side only.
            return np.fmin.reduce([np.abs(self.at(y).h - node.h) for y in sides] or [0.0])

        return not space.any(unexplained_by(map(change, DIRECTIONS), node.h, space))

    def is_on_kink(self, node: Node) -> bool:
        """Whether there is no jac, and some equation bends as a V, not a U, about `node`."""
        x, box = node.point.x, self.system.box
        if self.system.workspace.has_jac:
            return False
        step = 1e-7 * np.where(x == 0, 1.0, x) * irregular(x.size)
        step *= box is None or ~(box.excludes(x + 10 * step) | box.excludes(x - 10 * step))
        self._move_to(node.p)
        with self._residual.tolerating():
            a, b, c, d = (self._residual(x + k * step) - node.h for k in (1, -1, 10, -10))
        near, far = np.abs(a + b), np.abs(c + d)
        is_clear = near > PROMISED_ACCURACY * (np.abs(a) + np.abs(b))
        return self.system.space.any(is_clear & (np.abs(far - 10 * near) < PROMISED_ACCURACY * far))

    def without_dust(self, node: Node) -> Node:
        """`node` with tiny entries set to zero, if that suits every equation as well.

        An unknown that is zero by symmetry has no size to tell its rounding errors from a path.
        """
        space, x = self.system.space, node.y[:-1]
        is_dust = (x != 0) & (np.abs(x) < DUST * max(space.max_abs(x), 1.0))
        if not space.any(is_dust):
            return node
        # A tiny root has a hump between it and a root at zero.
        for share in 0.5, 0.0:
            with self._residual.tolerating():
                clean = self.at(np.append(np.where(is_dust, share * x, x), node.p))
            if space.any(~(np.abs(clean.h) <= 2 * np.abs(node.h))):
                return node
        return clean

    def is_newly_held(self, before: Node, node: Node) -> bool:
        """Whether an unknown has come to rest on a bound."""
        box, space = self.system.box, self.system.space
        return box is not None and space.any(box.touches(node.y[:-1]) > box.touches(before.y[:-1]))

    def sharpen_if_rough(self, node: Node) -> bool:
        """Whether its differences prove rough at `node`, and are the best ones from now on."""
        self._move_to(node.p)
        return self._source.workspace.jacobians.sharpen_if_rough(node.point)

    def measure_noise(self, node: Node) -> bool:
        """Whether H proves so noisy at `node` that differences must take longer steps."""
        self._move_to(node.p)
        return self._residual.measure_noise(node.point.x, node.h)
