"""Robust losses. The cost is ``f_scale² Σ ρ((f / f_scale)²) / 2``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .inputs import check_between, choice, real_array
from .types import EPS, Vector

#: ρ and its first two derivatives.
Rho = Callable[[Vector], Any]


def _soft_l1(z: Vector) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Vector) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, np.where(z > 1, -0.5 / root**3, 0)


def _cauchy(z: Vector) -> Any:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Vector) -> Any:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope**2


_NAMED = {
    "linear": None,
    "soft-l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    """A loss other than the plain sum of squares."""

    def __init__(self, rho: Rho, scale: float, size: int) -> None:
        self._rho = rho
        self.scale = scale
        self._floor = 0.0
        at_zero = self.terms(np.zeros(size))[0, 0]
        self._floor = at_zero if -np.inf < at_zero < 0 else 0.0
        #: The cost, less half the square of `norm`.
        self.offset = self._floor * size * scale * scale / 2

    def terms(self, z: Vector) -> Vector:
        """ρ and its two derivatives. A negative ρ(0) is taken off, so that the cost has a root."""
        terms = real_array(self._rho(z.copy()), "The value of loss")
        if terms.shape != (3, z.size):
            raise ValueError(
                "The return value of `loss` callable has wrong shape: "
                f"{terms.shape}, expected {(3, z.size)}."
            )
        terms[0] -= self._floor
        return terms

    def norm(self, f: Vector) -> float:
        """The square root of twice the cost."""
        total = self.terms(np.square(f / self.scale))[0].sum()
        if total < 0:
            raise ValueError(
                f"loss must not fall below its value at zero, but does by {-total:.3g}."
            )
        return self.scale * float(np.sqrt(total)) if np.isfinite(total) else np.inf

    def model(self, f: Vector, least_curvature: float) -> tuple[Vector, Vector]:
        """Row weights w and a residual r, so that ``|r + wJd|²/2`` has the cost's gradient.

        ``w²`` is the loss's curvature ``ρ' + 2zρ''``, but at least `least_curvature` times ρ'. With
        a value of one, this is iterative reweighting, which never overshoots. With zero, the
        floor is the machine precision, as in SciPy.
        """
        z = np.square(f / self.scale)
        _, slope, bend = self.terms(z)
        curvature = np.maximum(
            slope + 2 * z * bend, least_curvature * slope if least_curvature else EPS
        )
        weights = np.sqrt(np.maximum(curvature, 1e-300))
        return weights, f * slope / weights


def as_loss(loss: Any, f_scale: float, size: int) -> Loss | None:
    """The arguments of ``least_squares``; None for the linear loss."""
    rho = loss if callable(loss) else _NAMED[choice(loss, "loss", _NAMED)]
    if rho is None:
        return None
    check_between(0, np.inf, f_scale=abs(f_scale))
    return Loss(rho, abs(float(f_scale)), size)
