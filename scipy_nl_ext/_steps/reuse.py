"""Newton's method that keeps its factors for as long as they work.

Steps are judged by the correction that follows them, so the iterates do not depend on the units
of the equations. Where that solve would be much of the cost, a fall of the residual passes too.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

from .._core.points import Point, no_descent
from .._core.stop import Stop
from .._core.types import EPS, Vector
from .._equations.problem import System
from .._linalg.matrices import has_entries
from .._linalg.secant import SecantInverse
from .backtracking import halved
from .natural import Damped, extrapolated, natural_search
from .newton import NewtonSteps, last_forcing

# Beyond this many updates, applying them costs more than the solve they improve.
_MEMORY = 15
# A secant step seldom gains more digits than this, so its solve needs no more.
_SECANT_FORCING = 1e-3
# Factors that cost no more than this many solves are not worth a solve to test each step.
_CHEAP_FACTORS = 3
# A full step is accepted provisionally if the next correction is at most this many times as long.
# Even on an exponential each Newton step then removes a factor e, so a mistake costs nine steps.
_TRUSTED_GROWTH = 1e4
# A worse step, as into a stiff contact or far out on a power, is kept only if the next one falls
# at a rate that would undo the rise within this many steps.
_RECOVERY_STEPS = 20
# Either is undone unless Newton's steps are half as long within this many more Jacobians.
_WATCHDOG_STEPS = 3
# Steps that are damped this much, and ever more, and do not grow, are creeping along kinks.
_HEAVY_DAMPING = 0.02


@dataclass
class _Checkpoint:
    """The point before a provisional step (the watchdog of Chamberlain et al., 1982)."""

    point: Point
    step_size: float
    is_long: bool
    waited: int = 0

    def recovers(self, peak: Point, following: Point) -> bool:
        """Whether the residual falls fast enough from the `peak` that a long step has reached."""
        rate = min(self.point.norm / peak.norm, 1e-3) ** (1 / _RECOVERY_STEPS)
        return following.norm < rate * peak.norm


def reusing_factors(system: System, point: Point) -> Iterator[Point]:
    """One damped Newton step, then Broyden steps on its factors while they shrink fast enough.

    Factors that an earlier solve has left come first.
    """
    step_at, linear, norm = NewtonSteps(system), system.linear, system.space.norm
    if system.workspace.repeated and linear.ready and has_entries(linear.matrix):
        inverse = _new_inverse(system)
        point = yield from _secant_steps(system, inverse, point, -inverse(point.f), math.inf)
    trusted, length, size, creeps = math.inf, 1.0, math.inf, False
    checkpoint: _Checkpoint | None = None
    lowest = math.inf
    while True:
        last_length, last_size, lowest = length, size, min(lowest, point.norm or math.inf)
        try:
            step, first, whole = step_at(point), min(1.0, 10 * length), None
            if first == 1:
                step, whole = step_at.sharpened(point, step)
            size = norm(step)
            if checkpoint and size < checkpoint.step_size / 2 and not checkpoint.is_long:
                checkpoint = None
            elif checkpoint and checkpoint.waited >= _WATCHDOG_STEPS:
                raise no_descent(point)
            needs_no_test = partial(_needs_no_test, system, point)
            crosses = creeps and trusted == math.inf
            whole = system.at(point.x + step) if crosses and not whole else whole
            has_failed = linear.iterative and whole and whole.norm >= point.norm
            if crosses and whole and whole.norm < point.norm / EPS:
                trial = Damped(whole, 1.0)
            elif has_failed and (part := halved(system.at, point, step, most=3, gain=0.1)):
                trial = Damped(*part, 0.0)
            else:
                trial = natural_search(
                    system, point, step, first, norm, needs_no_test, trusted, whole
                )
            trial = extrapolated(system, point, step, trial)
            if checkpoint and checkpoint.is_long and not checkpoint.recovers(point, trial.point):
                raise no_descent(point)
        except Stop as stop:
            if stop.final or checkpoint is None:
                raise
            trusted = _TRUSTED_GROWTH if checkpoint.is_long else 0.0
            point, checkpoint, length = checkpoint.point, None, 0.05
            continue
        trial = trial._replace(point=step_at.polished(point, step, trial.point))
        if checkpoint:
            checkpoint = replace(checkpoint, is_long=False, waited=checkpoint.waited + 1)
        elif not trial.passes:
            checkpoint = _Checkpoint(point, size, trial.contraction > _TRUSTED_GROWTH)
        yield trial.point
        length = trial.length
        creeps = length < last_length < _HEAVY_DAMPING and size <= last_size and not checkpoint
        point = yield from _follow_up(system, point, step, trial, lowest)


def _follow_up(
    system: System, old: Point, step: Vector, trial: Damped, lowest: float
) -> Generator[Point, None, Point]:
    """The secant steps after a Newton step, if it was a whole one. Returns the last point.

    `lowest` is the least norm of the residual before that step.
    """
    linear, point, image, baseline = system.linear, trial.point, trial.image, None
    rate, rtol = point.norm / old.norm, _SECANT_FORCING
    if linear.iterative:
        # A solve costs the same with an old matrix, so that serves only to save the calls of
        # differences, or for a last step. The matrix has changed by about twice the rate.
        saves = not system.workspace.has_jac or 2 * rate < system.reduction_needed(point)
        if not (saves and has_entries(linear.matrix)):
            return point
        image, rtol = None, last_forcing(system, point) if system.workspace.has_jac else rtol
    elif image is not None and trial.passes:
        rate = trial.contraction
    elif image is not None:
        # A long correction with next to no residual lies along a few soft modes, which as few
        # updates put right. Until then, only the residual shows the progress.
        rate, baseline = point.norm / lowest, lowest
    if not (trial.length >= 1 and _beats_new_factors(system, point, rate)):
        return point
    inverse = _new_inverse(system, rtol)
    following = inverse.next_step(old, step, point, image)
    if following is None:
        return point
    size = system.space.norm(step)
    return (yield from _secant_steps(system, inverse, point, following, size, baseline))


def _new_inverse(system: System, rtol: float = _SECANT_FORCING) -> SecantInverse:
    return SecantInverse(partial(system.solve, rtol=rtol), system.space)


def _needs_no_test(system: System, point: Point, trial: Point) -> bool:
    """A fall of the residual will do in the last digit, or if a solve is much of a step's cost."""
    linear = system.linear
    if linear.iterative or linear.setup_cost <= _CHEAP_FACTORS:
        return trial.norm < (1 - 1e-4) * point.norm
    return trial.norm < point.norm and system.reduction_needed(trial) >= 0.1


def _secant_steps(
    system: System,
    inverse: SecantInverse,
    point: Point,
    step: Vector,
    last: float,
    baseline: float | None = None,
) -> Generator[Point, None, Point]:
    """Broyden steps from `step` on, which follows one of size `last`. Returns the last point.

    Progress is the fall in the steps' size, or that of the residual from a `baseline`.
    """
    norm, first = system.space.norm, last
    size = norm(step)
    while len(inverse) <= _MEMORY:
        # Secant steps gain unevenly, so the forecast rests on all of them.
        fall = point.norm / baseline if baseline else size / first
        mean_rate = fall ** (1 / max(len(inverse), 1))
        if not (size < last and _beats_new_factors(system, point, mean_rate)):
            break
        trial = system.at(point.x + step)
        if trial.norm == math.inf:
            break
        image = None if _needs_no_test(system, point, trial) else inverse(trial.f)
        if image is not None and not norm(image) < size:
            break
        yield trial
        if image is None and not _beats_new_factors(
            system, trial, max(mean_rate, trial.norm / point.norm) / 2
        ):
            return trial
        following = inverse.next_step(point, step, trial, image)
        if following is None:
            return trial
        first = size if first == math.inf else first
        point, step, last, size = trial, following, size, norm(following)
    return point


def _beats_new_factors(system: System, point: Point, rate: float) -> bool:
    """Whether steps at this rate would finish sooner than a new Jacobian and a few more steps."""
    workspace = system.workspace
    if system.linear.iterative:
        return rate < 0.05
    # Costs are in steps, of which a call of F is taken to be a third.
    refresh = system.linear.setup_cost + (1 if workspace.has_jac else workspace.jacobians.calls / 3)
    # New factors are worth more if they will serve later solves too.
    steps = 1 + refresh * (0.5 if workspace.repeated else 1.5)
    return rate < 0.5 and rate**steps < (system.reduction_needed(point) or 1e-8)
