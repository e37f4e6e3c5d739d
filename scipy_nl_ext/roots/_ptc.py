"""Pseudo-transient continuation."""

import math
from collections.abc import Iterator

from .._core.inputs import check_between
from .._core.points import Point, no_descent
from .._core.space import irregular
from .._core.types import MOST_CUTS
from .._equations.method import root_method
from .._equations.problem import System
from .._linalg.base import LinearSolveFailed
from .._linalg.matrices import shifted


@root_method(patience=300, distributes=True)
def ptc(
    system: System, point: Point, *, dt: float | None = None, sign: int | None = None
) -> Iterator[Point]:
    """Pseudo-transient continuation: march ``dx/dt = -F(x)`` to a steady state.

    Each step is a linearised implicit Euler step, ``(I/dt + J) d = -F``. The time step grows for as
    long as the linearisation holds, until the method is Newton's. The residual may rise on the
    way, so it passes local minima of ``|F|``, and it finds the root that the dynamics lead to.

    {shared}

    Other Parameters
    ----------------
    dt : float
        The first time step. The default is the fastest time scale of the Jacobian.
    sign : {-1, 1}
        March ``dx/dt = sign · F(x)``. The default opposes the trace of the first Jacobian, so that
        the motion is damped there, and also accepts an unstable root that it passes.

    Examples
    --------
    Newton's method cycles between 0 and 1 on this cubic, and a line search stalls between them.

    >>> from scipy_nl_ext import roots
    >>> roots.ptc(lambda x: x**3 - 2 * x + 2, [0.0], sign=-1).x
    array([-1.76929235])
    """
    check_between(0, math.inf, dt=1.0 if dt is None else dt)
    if sign not in (None, -1, 1):
        raise ValueError(f"sign must be -1 or 1, got {sign!r}.")
    space, probe = system.space, irregular(point.x.size)
    image = system.jacobian(point) @ probe
    dynamic = sign is not None
    if sign is None:
        sign = -1 if space.dot(probe, image) >= 0 else 1
    rate = (2 * space.norm(image) / space.norm(probe) or 1.0) if dt is None else 1 / dt
    while True:
        trial = point
        for _ in range(MOST_CUTS):
            try:
                system.factorise(shifted(system.jacobian(point), -sign * rate))
                step = system.solve(-point.f, 1e-3)
            except LinearSolveFailed:
                rate = 4 * rate or 1.0
                continue
            trial = system.at(point.x + step)
            # What is left of the implicit Euler equation measures the error of linearising it.
            error = space.norm(trial.f - sign * rate * step) / point.norm
            # Near an unstable equilibrium, too long a time step reverses the direction of flow.
            forward = sign * space.dot(step, point.f) > 0 or (
                not dynamic and trial.norm < point.norm / 2
            )
            if (error < 0.7 and forward) or not space.any(trial.x != point.x):
                break
            rate *= 4
        if trial.norm == math.inf or not space.any(trial.x != point.x):
            raise no_descent(trial)
        rate *= min(max(math.sqrt(error / 0.3), 0.1), 1.5) * min(trial.norm / point.norm, 1.0)
        point = trial
        yield point
