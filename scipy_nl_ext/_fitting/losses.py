"""Robust losses. The cost is ``f_scale² Σ ρ((f / f_scale)²) / 2``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.inputs import choice, real_array
from .._core.types import EPS, Vector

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

    def __init__(self, rho: Rho, scale: float) -> None:
        self._rho = rho
        self._scale = scale

    def _terms(self, f: Vector) -> tuple[Vector, Vector]:
        z = np.square(f / self._scale)
        terms = real_array(self._rho(z.copy()), "The value of loss")
        if terms.shape != (3, f.size):
            raise ValueError(f"loss returned shape {terms.shape}, expected {(3, f.size)}.")
        return z, terms

    def norm(self, f: Vector) -> float:
        """The square root of twice the cost."""
        total = self._terms(f)[1][0].sum()
        if total < 0:
            raise ValueError(f"loss must not be negative, but its values sum to {total:.3g}.")
        return self._scale * float(np.sqrt(total)) if np.isfinite(total) else np.inf

    def model(self, f: Vector, least_curvature: float) -> tuple[Vector, Vector]:
        """Row weights w and a residual r, so that ``|r + wJd|²/2`` has the cost's gradient.

        ``w²`` is the loss's curvature ``ρ' + 2zρ''``, but at least `least_curvature` times ρ'. With
        a value of one, this is iterative reweighting, which never overshoots. With zero, the
        floor is the machine precision, as in SciPy.
        """
        z, (_, slope, bend) = self._terms(f)
        curvature = np.maximum(
            slope + 2 * z * bend, least_curvature * slope if least_curvature else EPS
        )
        weights = np.sqrt(np.maximum(curvature, 1e-300))
        return weights, f * slope / weights


def as_loss(loss: Any, f_scale: float) -> Loss | None:
    """The arguments of ``least_squares``; None for the linear loss."""
    rho = loss if callable(loss) else _NAMED[choice(loss, "loss", _NAMED)]
    return None if rho is None else Loss(rho, f_scale)
