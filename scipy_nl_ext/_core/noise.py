"""The noise in a function: the jumps that inner solves, tables and single precision leave in it.

Halving an interval divides the distance of its midpoint from the chord by four where the function
is smooth, and by two at a kink. At a jump the distance stays. Noise differs from a single
discontinuity in having jumps on both sides of the point. Values that were rounded, and not scaled
since, also show their noise in the last bit that is set in their differences.
"""

import math
from typing import NamedTuple

from .space import Space, irregular
from .types import EPS, Vector, VectorMap

# Ten halvings shrink a kink a thousandfold.
_HALVINGS = 10
# An off-centre split keeps equal jumps on its two sides from cancelling.
_CUT = 0.45


class _Sample(NamedTuple):
    t: float
    f: Vector


def noise_size(fun: VectorMap, x: Vector, reach: Vector, space: Space) -> float:
    """The size of the jumps of `fun` between ``x ± reach / 10`` and ``x ± reach``; or zero."""
    ahead = _jump(fun, x, reach, space)
    return ahead and min(ahead, _jump(fun, x, -reach, space))


def relative_noise(fun: VectorMap, x: Vector, f: Vector, space: Space) -> float:
    """The noise in `fun` near `x` over the size of its terms, where it has the value `f`."""
    direction = (abs(x) + (x == 0)) * irregular(x.size)
    # A short interval is little affected by curvature, but may lie within one step of a staircase.
    for reach in 1e-4, 1e-2:
        change = space.max_abs(fun(x + reach * direction) - f)
        if 0 < change < math.inf and (noise := noise_size(fun, x, reach * direction, space)):
            return noise / (change / reach + space.max_abs(f))
        if change:
            break
    return 0.0


def _jump(fun: VectorMap, x: Vector, reach: Vector, space: Space) -> float:
    def sample(t: float) -> _Sample:
        return _Sample(t, fun(x + t * reach))

    def cut(a: _Sample, b: _Sample) -> tuple[float, _Sample, _Sample, _Sample]:
        middle = sample(a.t + _CUT * (b.t - a.t))
        return space.max_abs(middle.f - a.f - _CUT * (b.f - a.f)), a, middle, b

    bend, a, middle, b = cut(sample(0.1), sample(1.0))
    changes = [space.max_abs(end.f - middle.f) for end in (a, b)]
    # Where F grows steeply, the last bit is that of other values than those at x.
    grain = min(map(_last_bit, changes)) if 2 * bend <= min(changes) else 0.0
    grain *= grain > 100 * EPS * max(changes)
    bends: list[float] = []
    while len(bends) < _HALVINGS and bend < math.inf:
        bend, a, middle, b = max(cut(a, middle), cut(middle, b), key=lambda half: half[0])
        bends.append(bend)
    # The distance from the chord is half the jump. At a kink it falls sixteenfold in four halvings.
    return 2 * bend if bend < math.inf and 4 * bend >= max(bends[-7:-4]) > 0 else grain


def _last_bit(size: float) -> float:
    """The largest power of two that divides `size`; zero if that is zero or not finite."""
    numerator, denominator = size.as_integer_ratio() if size < math.inf else (0, 1)
    return (numerator & -numerator) / denominator
