"""Wächter and Biegler's primal-dual interior point method with a filter line search (2006).

Mathematical Programming 106, 25-57. Names are theirs. The constants are those of the paper, or of
Ipopt where that has since changed them. It departs from them in four ways: bounds are never
relaxed, the ceiling on the violation is lower, multipliers that a shift has inflated are estimated
afresh, and the duality gap governs both the end and the fall of μ.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.space import SERIAL
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._linalg.choice.saddle import SaddleSolver
from .._linalg.matrices import canonical, is_finite
from .barrier import Barrier, to_boundary
from .curvature import Hessian
from .filter import Filter, Pair
from .newton import NewtonSystem
from .program import RHO, Program, Restoration, Scaled, Slopes, Trial

_KAPPA_EPSILON, _KAPPA_MU, _THETA_MU, _TAU_MIN = 10.0, 0.2, 1.5, 0.99
_S_MAX, _LAMBDA_MAX = 100.0, 1e3
_KAPPA_SOC, _P_MAX, _KAPPA_F, _KAPPA_RESTO = 0.99, 4, 0.9999, 0.9
# So many iterations in a row that change nothing show that rounding or noise allows no more.
_ACCEPTABLE_ITERATIONS = 15
# The filter is reset after it alone has refused the last trial in so many iterations, so often.
_RESET_TRIGGER = _MOST_RESETS = 5


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, its first derivatives, and the multipliers of c and of the bounds."""

    trial: Trial
    slopes: Slopes
    y: Vector
    z: Vector


class Step(NamedTuple):
    """The changes in w and y, and the share of them that the bounds allow."""

    w: Vector
    y: Vector
    alpha: float


class Infeasible(Stop):
    """The violation is at a local minimum, where these `rows` hold each other back."""

    def __init__(self, rows: Vector) -> None:
        super().__init__(Reason.STALLED, "")
        self.rows = rows


class InteriorPoint:
    """One run on a `program`, from the barrier parameter `mu` to the tolerance `tol`."""

    def __init__(self, program: Program, solver: SaddleSolver, mu: float, tol: float) -> None:
        self._program, self._solver, self.mu, self._tol = program, solver, mu, tol
        self.barrier, self._system = Barrier(program.box), NewtonSystem(program, solver)
        self._refusals = self._resets = 0

    def start(self, trial: Trial, z: Vector | None = None) -> Iterate:
        """The iterate at `trial`, with the multipliers of least squares."""
        z = np.ones(self.barrier.places.size) if z is None else z
        return self._balanced(Iterate(trial, self._slopes(trial), np.zeros(trial.c.size), z))

    def _balanced(self, here: Iterate) -> Iterate:
        """With the y of least squares, unless that is large and larger than its own."""
        size, zeros = self._program.size, 0 * here.y
        if isinstance(self._program, Restoration) or not zeros.size:
            return here
        none = Hessian(canonical(sparse.csr_array((size, size))), np.empty((0, size)), np.empty(0))
        system = NewtonSystem(self._program, self._solver)
        system.factorise(none, here.slopes, np.ones(here.trial.w.size), zeros)
        y = system.step(self._dual_residual(replace(here, y=zeros)), zeros)[1]
        is_sound = SERIAL.max_abs(y) <= max(_LAMBDA_MAX, SERIAL.max_abs(here.y))
        return replace(here, y=y) if is_sound else here

    def iterates(self, here: Iterate) -> Iterator[Iterate]:
        """The iterates after `here`, up to the tolerance or the limit of rounding."""
        self._filter, is_tiny = Filter(here.trial.theta), False
        latest: deque[Trial] = deque(maxlen=_ACCEPTABLE_ITERATIONS)
        while (error := self.error(here, 0.0)) > self._tol:
            latest.append(here.trial)
            is_spent = is_tiny or self._is_idle(latest)
            has_fallen, here = self._lower_mu(here, is_spent)
            if is_spent and not has_fallen:
                return
            step = self._newton_step(here)
            is_tiny = SERIAL.max_abs(step.w / (1 + np.abs(here.trial.w))) < 10 * EPS
            is_tiny &= here.trial.theta < 1e-4
            new = self._moved(here, step) if is_tiny else self._line_search(here, step)
            new = new or self._soft_restoration(here, step)
            if new is None and error <= 100 * self._tol:
                return
            # A shift leaks into y, whose growth then calls for a larger shift.
            if new and self._system.shift and SERIAL.max_abs(new.y) > 2 * SERIAL.max_abs(here.y):
                new = self._balanced(new)
            here = new or (yield from self._restore(here))
            if new is not None:
                yield here

    def error(self, here: Iterate, mu: float) -> float:
        """E_μ. For μ = 0 the duality gap counts too, which grows with the size of the problem."""
        y, z, products = here.y, here.z, here.z * self.barrier.gaps(here.trial.w)
        s_d = max(_S_MAX, (np.abs(y).sum() + z.sum()) / (y.size + z.size or 1)) / _S_MAX
        s_c = max(_S_MAX, z.sum() / (z.size or 1)) / _S_MAX
        parts = self._dual_residual(here) / s_d, here.trial.c, (products - mu) / s_c
        bias = 0.0 if mu else self.duality_gap(here) / self._bias_scale(here)
        return max(bias, *(np.abs(part).max(initial=0) for part in parts))

    def duality_gap(self, here: Iterate) -> float:
        """About how far the barrier and the violation keep f from its minimum."""
        return float(here.z @ self.barrier.gaps(here.trial.w) + abs(here.y @ here.trial.c))

    def _bias_scale(self, here: Iterate) -> float:
        """Like the verdict, it trusts |f| as a unit only within a range of the slope, of one."""
        return 10 * min(max(abs(here.trial.f), 1e-4), 100.0)

    def _lower_mu(self, here: Iterate, is_forced: bool) -> tuple[bool, Iterate]:
        least = self._tol / 11 * min(1.0, self._bias_scale(here) / (here.z.size or 1))
        first = self.mu
        while self.mu > 1.01 * least and (
            (is_forced and self.mu == first)
            or self.error(here, self.mu) <= _KAPPA_EPSILON * self.mu
        ):
            # The fall speeds up only once the duality gap is small, however many bounds share it.
            gap = self.mu * max(here.z.size / self._bias_scale(here), 1.0)
            self.mu = max(least, self.mu * min(_KAPPA_MU, gap ** (_THETA_MU - 1)))
            self._filter.reset()
            if isinstance(program := self._program, Restoration):
                program.follow(self.mu)
                here = replace(
                    here, trial=(trial := program.at(here.trial.w)), slopes=self._slopes(trial)
                )
        return self.mu < first, here

    def _slopes(self, trial: Trial) -> Slopes:
        slopes = self._program.slopes(trial)
        if not (np.isfinite(slopes.gradient).all() and is_finite(slopes.jacobian)):
            what = "A first derivative is not finite within the bounds."
            raise Stop(Reason.NOT_FINITE, what, "Keep x inside its domain with bounds.")
        return slopes

    def _dual_residual(self, here: Iterate) -> Vector:
        by_c = self._program.transposed_times(here.slopes, here.y)
        return here.slopes.gradient + by_c - self.barrier.gathered(self.barrier.sides * here.z)

    @property
    def _tau(self) -> float:
        return max(_TAU_MIN, 1 - self.mu)

    def _pair(self, trial: Trial) -> Pair:
        return trial.theta, trial.f + self.barrier.value(trial.w, self.mu)

    def _newton_step(self, here: Iterate) -> Step:
        trial, slopes, barrier = here.trial, here.slopes, self.barrier
        self._gaps = barrier.gaps(trial.w)
        self._gradient = slopes.gradient + barrier.gradient(self._gaps, self.mu)
        self._by_w = self._gradient + self._program.transposed_times(slopes, here.y)
        hessian = self._program.hessian(trial, slopes, here.y)
        for must_shift in False, True:
            self._system.factorise(
                hessian, slopes, barrier.gathered(here.z / self._gaps), here.y, must_shift
            )
            step = self._step_for(trial.c)
            # As in Ipopt, a matrix that cannot be solved with counts as singular.
            if self._solver.is_reliable or self._system.shift:
                break
        return step

    def _is_idle(self, latest: deque[Trial]) -> bool:
        """Whether all these points are feasible and as good as one another."""
        values, allowed = [trial.f for trial in latest], 100 * self._tol
        return (
            len(latest) == latest.maxlen
            and max(values) - min(values) <= allowed * min(abs(values[0]), 1.0) / 10
            and all(np.abs(trial.c).max(initial=0) <= allowed for trial in latest)
        )

    def _step_for(self, c: Vector) -> Step:
        w, y = self._system.step(self._by_w, c)
        return Step(w, y, to_boundary(self._gaps, self.barrier.closing(w), self._tau))

    def _at(self, here: Iterate, step: Step) -> Trial:
        return self._program.at(self._program.box.project(here.trial.w + step.alpha * step.w))

    def _moved(self, here: Iterate, step: Step, trial: Trial | None = None) -> Iterate | None:
        trial, barrier = trial or self._at(here, step), self.barrier
        if trial.theta == math.inf:
            return None
        z = self._stepped(here.z, barrier.closing(step.w))
        z = barrier.near_primal(z, barrier.gaps(trial.w), self.mu)
        return Iterate(trial, self._slopes(trial), here.y + step.alpha * step.y, z)

    def _stepped(self, z: Vector, changes: Vector) -> Vector:
        """`z` after Newton's step for these `changes` in the gaps, as far as it stays positive."""
        dz = (self.mu - z * changes) / self._gaps - z
        return z + to_boundary(z, dz, self._tau) * dz

    def _line_search(self, here: Iterate, step: Step) -> Iterate | None:
        pair, slope, screen = self._pair(here.trial), float(self._gradient @ step.w), self._filter
        alpha, shortest, is_barred = step.alpha, screen.shortest(pair[0], slope), False
        while alpha >= shortest or alpha == step.alpha:
            for taken, trial in self._trials(here, step._replace(alpha=alpha), alpha == step.alpha):
                new = self._pair(trial)
                improves = screen.improves(pair, new, slope, alpha)
                if improves and screen.admits(new):
                    screen.note(pair, new, slope, alpha)
                    self._reset_filter_if_stuck(is_barred)
                    return self._moved(here, taken, trial)
                is_barred = improves
            alpha /= 2
        return None

    def _trials(self, here: Iterate, step: Step, is_first: bool) -> Iterator[tuple[Step, Trial]]:
        """A step's end. A first one that raises θ is followed by second-order corrections."""
        trial, c, theta = self._at(here, step), here.trial.c, math.inf
        yield step, trial
        for _ in range(
            _P_MAX if is_first and trial.theta >= here.trial.theta and trial.theta else 0
        ):
            if not trial.theta < _KAPPA_SOC * theta:
                return
            c, theta = step.alpha * c + trial.c, trial.theta
            step = self._step_for(c)
            yield step, (trial := self._at(here, step))

    def _reset_filter_if_stuck(self, is_barred: bool) -> None:
        self._refusals = self._refusals + 1 if is_barred else 0
        if self._refusals >= _RESET_TRIGGER and self._resets < _MOST_RESETS:
            self._refusals, self._resets = 0, self._resets + 1
            self._filter.reset()

    def _soft_restoration(self, here: Iterate, step: Step) -> Iterate | None:
        """The whole step, if it lowers the error of the primal-dual equations."""

        def size(each: Iterate) -> float:
            products = each.z * self.barrier.gaps(each.trial.w) - self.mu
            return (
                np.abs(self._dual_residual(each)).sum() + each.trial.theta + np.abs(products).sum()
            )

        new = self._moved(here, step)
        is_near = new is not None and new.trial.theta < self._filter.theta_max
        return new if new and is_near and size(new) <= _KAPPA_F * size(here) else None

    def _restore(self, here: Iterate) -> Generator[Iterate, None, Iterate]:
        """Lower the violation until the filter takes the point, and return the iterate there."""
        program, trial, count = self._program, here.trial, here.z.size
        if not isinstance(program, Scaled) or np.abs(trial.c).max(initial=0) <= self._tol:
            raise Stop(Reason.STALLED, "No step lowers the objective or the violation.")
        self._filter.add(self._pair(trial))
        mu = max(self.mu, SERIAL.max_abs(trial.c))
        restoration = Restoration(program, trial, mu)
        inner = InteriorPoint(restoration, self._solver, mu, self._tol)
        z, is_own = (
            mu / inner.barrier.gaps(restoration.start.w),
            inner.barrier.places < trial.w.size,
        )
        z[is_own] = np.minimum(RHO, here.z)
        last = inner.start(restoration.start, z)
        for last in inner.iterates(last):  # noqa: B020
            reached = restoration.original(last.trial)
            yield (new := Iterate(reached, last.slopes, 0 * here.y, np.ones(count)))
            if reached.theta <= _KAPPA_RESTO * trial.theta and self._filter.admits(
                self._pair(reached)
            ):
                # The whole phase counts as one Newton step for the multipliers of the bounds.
                z = self._stepped(here.z, self.barrier.gaps(reached.w) - self._gaps)
                z = z if z.max(initial=0) <= _LAMBDA_MAX else new.z
                return replace(new, slopes=self._slopes(reached), z=z)
        if np.abs(restoration.original(last.trial).c).max() <= 100 * self._tol:
            raise Stop(Reason.STALLED, "No step lowers the objective or the violation.")
        raise Infeasible(np.abs(last.y) > 1e-3 * RHO)
