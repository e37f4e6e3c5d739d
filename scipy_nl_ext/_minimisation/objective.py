"""The objective and its gradient."""

import math
from typing import Any

import numpy as np

from .._core.inputs import choice, real_array, real_part
from .._core.points import Sample
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Vector
from .._derivatives.given import is_absent
from .gradient import DifferenceGradient
from .settings import Settings

#: An objective is taken as unbounded once it has fallen by this multiple of its first size.
UNBOUNDED_FALL = 1e30


class Differentiable:
    """A `Residual` with one value, and its gradient. It keeps the lowest point."""

    def __init__(self, residual: Residual, x0: Vector, jac: Any, settings: Settings) -> None:
        self.residual, self.space, self.box = residual, residual.space, residual.box
        self._jac = jac if callable(jac) else None
        #: What estimates the gradient, unless the user gives it.
        self.differences: DifferenceGradient | None = None
        if not (callable(jac) or residual.paired):
            scheme = "2-point" if is_absent(jac) else jac
            kind = choice(scheme, "jac", ("2-point", "3-point", "cs"))
            self.differences = DifferenceGradient(residual, x0, kind, settings)
        self.best: Sample | None = None

    def at(self, x: Vector) -> Sample:
        """Evaluate a trial point, or the nearest one within the bounds."""
        x = x if self.box is None else self.box.project(x)
        values = self.residual.value_at(x)
        if values.size != 1:
            raise ValueError(
                "The user-provided objective function must return a scalar value, "
                f"got {values.size} values."
            )
        is_number = not math.isnan(value := values.item())
        value = self.space.common_value(value if is_number else math.inf)
        sample = Sample(x, value, None, is_number, self.box)
        if self.best is None or -math.inf < value < self.best.value:
            self.best = sample
        elif value == -math.inf:
            raise unbounded(value)
        return sample

    def gradient(self, sample: Sample, afresh: bool = False) -> Vector:
        """The gradient at `sample`, computed once unless it is wanted `afresh`."""
        if sample.known_gradient is None or afresh:
            sample.known_gradient = self._new_gradient(sample)
        return sample.known_gradient

    def _new_gradient(self, sample: Sample) -> Vector:
        if self.differences is not None:
            gradient = self.differences(sample)
            self.residual.count_estimate()
            return gradient
        value = self.residual.derivative(self._jac, sample.x)
        gradient = real_array(real_part(value), "The gradient (jac)").ravel()
        if gradient.size != sample.x.size:
            raise ValueError(
                f"The gradient (jac) has shape {np.shape(value)}, expected {sample.x.shape}."
            )
        return gradient

    def gradient_at(self, x: Vector) -> Vector:
        """The gradient at a point whose value is of no interest."""
        return self.gradient(self.at(x))

    def use_central_differences(self) -> None:
        """From now on, if the gradient is by differences."""
        if self.differences is not None:
            self.differences.make_central()

    def has_sound_gradient(self, point: Sample) -> bool:
        """Whether the gradient at `point` is the user's, or from steps that were checked there."""
        return self.differences is None or self.differences.is_checked(point)

    def refine_differences(self, point: Sample) -> bool:
        """Make a gradient by differences more accurate, if it needs to be and can be."""
        refined = False
        while self.differences is not None and self.differences.refine(point, self.gradient(point)):
            self.gradient(point, afresh=True)
            refined = True
        return refined

    def adapt_to_noise(self, point: Sample) -> bool:
        """Lengthen the steps of differences, if the objective proves to be noisy."""
        value = np.array([point.value])
        if self.differences is None or not self.residual.measure_noise(point.x, value):
            return False
        self.differences.forget_steps()
        self.gradient(point, afresh=True)
        return True


def unbounded(value: float) -> Stop:
    """The stop for an objective that falls without end."""
    return Stop(
        Reason.UNBOUNDED,
        f"The objective seems unbounded below: it fell to {value:.3g}.",
        "Check its sign, or give bounds or constraints to minimize.",
    )
