"""Is this point a minimum? A short step or a small gain proves nothing while the damping is heavy.

So the tests apply to the undamped Gauss-Newton step, and none depends on units.
"""

import numpy as np

from .._core.points import Point
from .._core.space import SERIAL
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._linalg.base import LinearSolveFailed
from .._steps.gauss_newton import Model
from .settings import Settings


class Minimum(Stop):
    """A success, with SciPy's number for the test that was passed."""

    def __init__(self, status: int, what: str) -> None:
        opening = f"`{('gtol', 'ftol', 'xtol')[status - 1]}` termination condition is satisfied."
        super().__init__(Reason.CONVERGED, f"{opening} {what}")
        self.status, self.detail = status, what


class RoundingMinimum(Minimum):
    """A success where no step lowers the cost."""


class ExactFit(Minimum):
    """A success at a `point` where the residuals vanish."""

    def __init__(self, point: Point) -> None:
        super().__init__(1, "The residuals are zero, to the accuracy of x.")
        self.point = point


def minimum_at(
    model: Model, step: Vector, damping: float, settings: Settings, first_norm: float
) -> Minimum | None:
    """The first test that the model's point passes, if any. `step` is the one for `damping`.

    `first_norm` is that of the residual at x0. A tolerance of zero turns its test off.
    """
    ftol, xtol, gtol = settings.ftol, settings.xtol, settings.gtol
    dense = isinstance(model.jacobian, np.ndarray)
    # The error in the parameters is the square root of that in the cost. Where steps are
    # cheap, a tighter bound gives the digits that a user expects of ftol.
    least_gain = ftol**1.5 if dense else ftol
    largest_column = float(np.max(model.scale_of.latest * model.scale))
    # Normal equations square the condition number, and cannot resolve less damping.
    least_damping = (1e-24 if dense else 1e-10) * largest_column**2
    gain = model.gain(step)
    if not (gain <= max(least_gain, gtol**2) or _is_short(model, step, xtol)):
        return None
    if damping > least_damping:
        try:
            step = model.step(least_damping)
        except LinearSolveFailed:
            return None
        gain = model.gain(step)
    if gain <= (ftol or gtol) and (cosine := model.cosine(model.scale_of.latest)) <= gtol:
        return Minimum(1, f"The gradient's cosine, {cosine:.3g}, is at most gtol = {gtol:.3g}.")
    if gain <= least_gain:
        return Minimum(
            2, f"A full step would gain {gain:.3g} of the cost, under ftol = {ftol:.3g}."
        )
    # Beside a far origin any step is short, so its effect must be small too, or be rounding error.
    settled = gain <= max(xtol, (xtol * first_norm / model.point.norm) ** 2)
    if _is_short(model, step, xtol if settled else min(xtol, 1000 * EPS)):
        return Minimum(3, f"A full step would change x by less than xtol = {xtol:.3g} of itself.")
    return None


def _is_short(model: Model, step: Vector, xtol: float) -> bool:
    # Parameters are weighted by their column norms, so one of negligible effect can be at zero.
    norms = model.scale_of.largest
    effects = np.abs(model.point.x) * norms
    allowed = xtol * np.maximum(effects, 1e-4 * effects.max())
    return bool((np.abs(step * model.scale) * norms <= allowed).all())


def cost_noise(model: Model, error: float) -> float:
    """The relative error of the cost, where each term of F has this relative `error`."""
    return 100 * error * SERIAL.norm(model.point.x * model.scale_of.latest) / model.point.norm


def rounding_minimum(model: Model, error: float) -> Minimum | None:
    """A success, if the gradient is no larger than the relative `error` of F explains."""
    noise = cost_noise(model, error)
    # The relative decrease is a squared cosine, and is measurable only above the cost's noise.
    limit = max(error**0.25, min(noise, 1.0) ** 0.5)
    cosine = model.cosine(model.scale_of.largest)
    if cosine > limit:
        return None
    cause = f"the noise in the residuals, about {error:.1g} of their terms," if error > EPS else ""
    return RoundingMinimum(
        2,
        f"No step lowers the cost, and the gradient's cosine, {cosine:.3g}, is as small as "
        f"{cause or 'rounding'} allows.",
    )
