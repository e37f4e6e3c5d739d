"""Search directions that equation solvers and minimisers share."""

import math
from typing import Literal

from .._core.space import Space
from .._core.types import Vector

Spectral = Literal["none", "direct", "reciprocal"]


def liu_li(
    space: Space, g: Vector, s: Vector, w: Vector, t: float, spectral: Spectral = "none"
) -> Vector | None:
    """``-λg + βs + λt (g·s / s·w) w``, with ``β = λ w·g / s·w - (1 + λ w·w / s·w) g·s / s·w``.

    It has ``g·d <= -λ (1 - (1+t)²/4) g·g``. λ is 1, ``s·w / s·s`` or the reciprocal of that.
    The result is None unless ``s·w > 0``. The arrays `s` and `w` are overwritten.
    """
    sw, ww, wg, gs, ss = space.dots((s, w), (w, w), (w, g), (g, s), (s, s))
    if not 0 < sw < math.inf:
        return None
    scale = {"none": 1.0, "direct": sw / ss, "reciprocal": ss / sw}[spectral]
    s *= scale * wg / sw - (1 + scale * ww / sw) * gs / sw
    w *= t * gs / sw
    w -= g
    w *= scale
    s += w
    return s


def three_term(g: Vector, d: Vector, y: Vector, gy: float, gd: float, divisor: float) -> Vector:
    """``-g + (g·y d - g·d y) / divisor``, whose inner product with g is exactly ``-g·g``."""
    return (gy / divisor) * d - (gd / divisor) * y - g


def zhang_zhou_shift(last_gradient_norm: float, ys: float, ss: float, c: float, r: float) -> float:
    """The t for which ``y + ts`` has positive curvature along s (Zhang and Zhou)."""
    return c * min(last_gradient_norm, 1e300 ** (1 / max(r, 1))) ** r + max(-ys / ss, 0.0)
