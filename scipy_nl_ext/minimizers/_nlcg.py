"""Nonlinear conjugate gradients."""

import math

from .._core.inputs import check_between, check_nonnegative, choice
from .._core.points import Sample
from .._core.space import Space
from .._core.types import Vector
from .._minimisation.problem import Objective, Run
from .._steps.conjugacy import RULES, LastStep
from .._steps.descent import Directions, descend
from .._steps.wolfe import LineSearch
from ._method import minimiser


@minimiser(distributes=True)
def nlcg(
    objective: Objective,
    point: Sample,
    *,
    rule: str = "hager-zhang",
    restart: int | None = None,
    line_search: str = "approximate-wolfe",
    c1: float = 1e-4,
    c2: float = 0.1,
    t: float = 0.1,
    c: float = 1e-6,
    r: float | None = None,
) -> Run:
    """Nonlinear conjugate gradients, in a few vectors of memory.

    The direction is ``-g + βd_``, or has a third term. It restarts from ``-g`` when it is not
    downhill and every `restart` iterations. 'fr', 'dy' and 'beale' can jam, so they also restart
    when ``|g·g_| >= 0.2 g·g`` (Powell, 1977).

    {shared}

    Other Parameters
    ----------------
    rule : str
        'steepest', 'fr', 'prp', 'prp+', 'hs', 'hs+', 'dy', 'dl', 'dl+', 'zz', 'beale',
        'three-term-prp', 'three-term-hs', 'memoryless-bfgs' (or 'liu-li'), 'spectral-three-term',
        'birgin-martinez' or 'hager-zhang'.
    restart : int
        The default is six times the number of variables.
    line_search, c1, c2
        See `scipy_nl_ext.minimize`.
    t : float
        The constant of 'dl', 'dl+' and 'zz'.
    c, r : float
        'zz' uses ``y + (c |g_|^r + max(-y·s/s·s, 0)) s``, with ``r = 1`` by default.
        'spectral-three-term' uses ``y + rs``, with ``r = 0.01`` by default.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> from scipy_nl_ext.minimizers import nlcg
    >>> nlcg(rosen, [-1.2, 1], jac=rosen_der, rule="prp+").x.round(4)
    array([1., 1.])
    """
    space, rule = objective.space, choice(rule, "rule", RULES)
    restart = 6 * space.size(point.x) if restart is None else restart
    check_between(0, math.inf, restart=restart, c=c)
    check_nonnegative(t=t, r=r)
    r = (1.0 if rule == "zz" else 0.01) if r is None else r
    directions = _Conjugate(space, rule, restart, (t, c, r))
    return descend(objective, point, directions, LineSearch(objective, line_search, c1, c2))


class _Conjugate(Directions):
    def __init__(
        self, space: Space, rule: str, period: int, constants: tuple[float, float, float]
    ) -> None:
        self._space, self._rule, self._period, self._constants = space, rule, period, constants
        self.forget()

    def forget(self) -> None:
        self._last: LastStep | None = None
        self._anchor: LastStep | None = None
        self._age = 0

    def learn(self, old: Sample, direction: Vector, new: Sample) -> None:
        self._last = LastStep(self._space, old, direction, new, self._anchor, *self._constants)
        self._age += 1

    def propose(self, point: Sample) -> tuple[Vector, float] | None:
        last = self._last
        if last is None:
            return None
        jammed = self._rule in ("fr", "dy", "beale") and abs(last.gg - last.gy) >= 0.2 * last.gg
        restarting = jammed or self._age >= self._period
        if self._rule == "beale" and (restarting or self._anchor is None):
            # Beale restarts from the last direction, which then supplies the third term.
            last.drop_anchor()
            self._anchor, self._age, restarting = last, 0, False
        direction = None if restarting else RULES[self._rule](last)
        if direction is not None:
            slope, square = self._space.dots((point.g, direction), (direction, direction))
        if direction is None or not slope < -1e-8 * math.sqrt(last.gg * square):
            direction, slope, square = -point.g, -last.gg, last.gg
            self._anchor, self._age = None, 0
        # Expect the curvature of the last step, but go no more than ten times as far.
        reach = 10 * math.sqrt(last.ss / square)
        return direction, min(-slope / square * last.ss / last.sy, reach) if last.sy > 0 else reach
