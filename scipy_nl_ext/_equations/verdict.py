"""Is this point a root? The answer rests on values of F alone, not on a method's own test.

Without ``fatol``, both the forward and the backward error must be within ``tol``. Once progress
slows, a point also passes if rounding error or noise explains its residual. The pieces are in
`evidence`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.points import Point
from .._core.progress import Progress
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import EPS, ROUNDING_UNITS, Function
from . import evidence
from .evidence import UNDERFLOW, Mark, Trail

# Both errors are estimates, so they are held this far below tol.
_FORWARD_MARGIN = 0.1
_BACKWARD_MARGIN = 0.01
# Where rounding stops a solve it leaves at least two digits, even at a root of high multiplicity.
_COARSEST_ERROR = 1e-2
#: From this size on, x is taken as a discretised field, whose entries share one scale.
FIELD_SIZE = 100
_ROUNDING = "and x is a root as far as rounding or noise in F allows"
_ACCURACY = "a root to the relative accuracy tol = {:.3g}"


class Root(NamedTuple):
    """A point that has passed, and the message text for the test that it passed."""

    point: Point
    grounds: str


class AbsoluteTest:
    """``max|F| <= fatol``, and nothing else. The user may give another norm."""

    def __init__(
        self, residual: Residual, start: Point, fatol: float, norm: Function | None
    ) -> None:
        space, self._fatol = residual.space, fatol
        self._measure = (
            space.max_abs if norm is None else lambda f: float(norm(np.broadcast_to(f, f.shape)))
        )
        # The 2-norm is already known, and rules most points out.
        self._least_share = 0.0 if norm else (1 - 1e-9) / math.sqrt(space.size(start.f))
        subject = "" if norm is None else "and tol_norm(F) "
        self._passed = f"{subject}is at most fatol = {fatol:.3g}"
        self.failed = f"{subject}is above fatol = {fatol:.3g}"

    def root_at(self, point: Point, progress: Progress, correction: float) -> Root | None:
        """`point`, if it is a root."""
        near = self._least_share * point.norm <= self._fatol
        return Root(point, self._passed) if near and self._measure(point.f) <= self._fatol else None

    def restart(self) -> None:
        """Nothing depends on the past."""

    def reduction_needed(self, point: Point) -> float:
        """The factor by which the residual has yet to fall."""
        return self._fatol / (self._measure(point.f) or UNDERFLOW)


class RelativeTest:
    """x is a root to the relative accuracy `tol`."""

    def __init__(self, residual: Residual, start: Point, tol: float | None) -> None:
        self._residual, self._space = residual, residual.space
        self.tol = math.sqrt(residual.rounding) if tol is None else tol
        self.failed = f"and x could not be confirmed as {_ACCURACY.format(self.tol)}"
        mark = Mark(start.x, start.norm, self._space.max_abs(start.x))
        self._trail = Trail(mark, mark)
        self.restart()

    def restart(self) -> None:
        """Begin with another method, from the start."""
        self._trail, self._last_norm = self._trail.restarted(), math.inf
        #: Tests cost calls, so one that has failed is not repeated until the residual has halved.
        self._failed_at = dict.fromkeys(Progress, math.inf)

    def reduction_needed(self, point: Point) -> float:
        """An estimate of the factor by which the residual has yet to fall."""
        error = evidence.forward_error(self._trail, point)
        return (
            min(_FORWARD_MARGIN * self.tol * self._trail.latest.size / error, 0.1) if error else 0.0
        )

    def root_at(self, point: Point, progress: Progress, correction: float) -> Root | None:
        """`point` or a point beside it, if that is a root. `correction` is the last Newton step."""
        if point.norm < UNDERFLOW:
            self._check_underflow(point)
            if point.norm == 0:
                return Root(point, accurate_grounds(self.tol))
        if point.norm > self._last_norm / 2:
            progress = max(progress, Progress.SLOW)
        self._trail, self._last_norm = self._trail.after(point, self._space), point.norm
        if progress < Progress.OVER and point.norm > self._failed_at[progress] / 2:
            return None
        calls, root = self._residual.nfev, self._weigh(point, progress, correction)
        if self._residual.nfev > calls:
            self._failed_at[progress] = point.norm
        return root

    def _weigh(self, point: Point, progress: Progress, correction: float) -> Root | None:
        residual, trail, space = self._residual, self._trail, self._space
        error = evidence.forward_error(trail, point)
        if trail.previous is None and progress:
            # On a fine mesh rounding hides a smooth error from F, but not from a Newton step.
            if not correction and progress < Progress.OVER:
                return None
            # A residual that never fell is right only if the start was as good as rounding allows.
            error = max(space.max_abs(point.x - trail.start.x), 2 * self.tol * trail.start.size)
        level = _COARSEST_ERROR if progress else self.tol
        scale = max(trail.latest.size, trail.start.size) or 1.0
        if error > level * scale:
            return None
        root = None
        # While x is at zero its scale is a guess, so a Newton step must show that it is a root.
        if trail.latest.size or trail.start.size or max(error, correction) <= self.tol:
            root = self._by_errors(point, trail.latest.size, error, progress, correction)
        if root and progress < Progress.OVER and self._may_have_drifted(root):
            return None
        if root is None and space.any(zeros := evidence.vanishing_unknowns(trail, point, level)):
            trial = residual.at(np.where(zeros, 0.0, point.x))
            del zeros
            error *= min(trial.norm / point.norm, 1.0)
            root = self._by_errors(trial, space.max_abs(trial.x), error, progress, correction)
        if root is None and progress >= Progress.STALLED and correction <= level * scale:
            root = self._by_noise(point)
        return None if root is None or evidence.has_drifted(residual, trail, root.point) else root

    def _may_have_drifted(self, root: Root) -> bool:
        """Whether only the rounding of a far larger x explains the residual of a small system.

        If it has no root, other methods will do as well nearer by.
        """
        point, start = root.point, self._trail.start
        return (
            root.grounds == _ROUNDING
            and self._space.size(point.x) < FIELD_SIZE
            and evidence.has_grown(self._trail, self._space.max_abs(point.x))
            and point.norm > 1000 * self._residual.rounding * start.norm
        )

    def _by_errors(
        self, point: Point, size: float, error: float, progress: Progress, correction: float
    ) -> Root | None:
        """With a forward `error` within tol, test the backward error; else, rounding error."""
        residual, trail = self._residual, self._trail
        accurate = error <= _FORWARD_MARGIN * self.tol * size
        if accurate and progress < Progress.OVER:
            # Beside a far origin, only the way that x has come says what a small error is.
            accurate = error <= math.sqrt(self.tol) * self._space.max_abs(point.x - trail.start.x)
        unit = max(size, min(trail.start.size, 1.0)) or 1.0
        # Drift along a null space also ends at rounding level, but with a large Newton correction.
        # That is harmless only if the residual has lost nearly all the digits that it had.
        correction *= point.norm > 1000 * residual.rounding * trail.start.norm
        coarse = progress and max(error, correction) <= _COARSEST_ERROR * unit
        if not (accurate or coarse or point.norm == 0):
            return None
        # These probes are where a solve holds the most memory.
        residual.free_buffers()
        rounding = level = ROUNDING_UNITS * residual.rounding
        # Where the last fall of the residual came with great growth, only rounding may explain it.
        is_recent = trail.start.size > 0 and trail.distance > size / 10
        if accurate and not (is_recent and evidence.has_grown(trail, size)):
            # A multiple root may get no nearer, once no method is left and no digit of F either.
            is_last = progress is Progress.OVER and point.norm <= EPS * trail.start.norm
            margin = _FORWARD_MARGIN if is_last else _BACKWARD_MARGIN
            level = max(margin * self.tol, rounding)
        # A test that is cut short is made again in full when the solve stalls.
        early_exit = progress < Progress.STALLED
        left = evidence.unexplained(residual, point, level, not accurate, early_exit)
        if progress and self._space.size(point.x) >= FIELD_SIZE and self._space.any(left):
            # A small unknown may be in other units. The move then dwarfs any rounding error.
            most = 1e3 * evidence.largest_change(residual, point, rounding) * unit / (size or unit)
            distance = 2 * rounding * unit
            left &= ~evidence.crosses_zero(
                residual, point, left, distance, early_exit, most or math.inf
            )
        elif progress is Progress.OVER or (
            progress is Progress.STALLED
            and point.norm <= 1000 * EPS * trail.start.norm
            and residual.rounding == EPS
        ):
            # A small unknown may be in other units, so this waits until nothing is left to gain.
            left &= ~evidence.crosses_zero(residual, point, left, 2 * rounding * min(unit, 1.0))
        if self._space.any(left):
            return None
        if accurate or point.norm == 0:
            return Root(point, accurate_grounds(self.tol))
        return Root(point, _ROUNDING)

    def _by_noise(self, point: Point) -> Root | None:
        noise = evidence.noise_that_explains(self._residual, self._trail, point)
        grounds = f"and x is a root as far as the noise in F, about {noise:.2g}, allows"
        return Root(point, grounds) if noise else None

    def _check_underflow(self, point: Point) -> None:
        # At a root of zero, F underflows with x.
        if (
            point.x is not self._trail.start.x
            and self._space.max_abs(point.x) > max(1e-100, 1e-25 * self._trail.start.size)
            and evidence.has_underflowed(self._residual, point, self.tol, self._last_norm)
        ):
            raise Stop(
                Reason.STALLED,
                "F fades to zero by underflow, far from any root.",
                "The system may have no root; otherwise try another start.",
            )


@lru_cache(maxsize=4)
def accurate_grounds(tol: float) -> str:
    """What a success of the relative test says."""
    return f"and x is {_ACCURACY.format(tol)}"


RootTest = AbsoluteTest | RelativeTest
