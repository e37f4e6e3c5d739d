"""The table of a minimisation. Every method walks it; some rows are for the default alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds

from .._core.points import Sample
from .._core.progress import Progress
from .._core.stages import FAILURES, SUCCESS, Attempt, Stage
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._minimisation.accuracy import COARSE
from .._minimisation.descent import Descent
from .._minimisation.driver import iteration_limit
from .._minimisation.objective import unbounded
from .._minimisation.poll import lower_point
from .._minimisation.result import if_definite
from .._minimisation.verdict import verdict
from .._scipy_first.minima import watched_bfgs
from .._scipy_first.watching import MOST_FOR_MINIMA, Lead, Visit
from .._steps.kinks import Landscape, follow_kinks

Last = Attempt[Sample]

# In this many iterations, and one more for each variable, BFGS has settled on a basin. With a
# gradient, our method then takes fewer calls.
_BASIN_ITERATIONS = 15


def _by_scipy(descent: Descent, start: Sample, visit: Visit) -> Iterator[Sample]:
    task, objective, settings, size = (
        descent.task,
        descent.objective,
        descent.settings,
        start.x.size,
    )
    differences, box, is_near = objective.differences, objective.box, settings.reach == "near"
    options, bounds, maxiter = dict(task.for_scipy or {}), None, iteration_limit(task)
    limit = 200 * size if differences or is_near or task.bounded else _BASIN_ITERATIONS + size
    if task.bounded:
        bounds = Bounds(*((box.lower, box.upper) if box else np.outer([-1, 1], [np.inf] * size)))
        # In mixed units L-BFGS-B creeps, and would leave our method no iterations.
        limit = limit if settings.maxiter is not None else min(limit, int(maxiter) // 2)
    is_forward = differences and not differences.central and objective.residual.workers is None
    options |= {"eps": settings.eps} if is_forward and settings.eps is not None else {}
    gradient = None if is_forward else objective.gradient
    with objective.residual.ending_outside_domain():
        lead, stopped = watched_bfgs(
            objective.at, gradient, start, visit, bounds, maxiter=min(limit, maxiter), **options
        )
        objective.residual.count_estimate(lead.result.get("njev", 0) if is_forward else 0)
        if lead.point is not start:
            inverse = None if task.bounded else if_definite(lead.result.hess_inv)
            point = replace(lead.point, known_gradient=lead.result.jac)
            descent.follow_scipy(point, **{} if inverse is None else {"hess_inv0": inverse})
            raise stopped or Lead(point, lead.converged)
        raise stopped or lead
    return iter(())


def _scipy_goes_first(descent: Descent, last: Last) -> bool:
    """With second derivatives ours does, and SciPy's is the second try."""
    return descent.task.for_scipy is not None and not descent.objective.hessian.given


def _resumed(descent: Descent, point: Sample) -> Iterator[Sample]:
    # A plain iterator, so that the method's own generator outlives an interruption.
    return iter(partial(next, descent.run.iterates), None)


def _has_rough_gradient(descent: Descent, point: Sample) -> bool:
    is_sound = descent.objective.has_sound_gradient(point)
    return not is_sound and (descent.waited > 10 or descent.evidence(point).is_flat)


def _with_better_gradient(descent: Descent, last: Last) -> Descent:
    descent.refine(last.point)
    return descent


def _may_restart(descent: Descent) -> bool:
    return descent.task.is_default and not descent.objective.hessian.given


def _is_off_course(descent: Descent, point: Sample) -> bool:
    """Progress is poor, or a point that is flat has proved far from the minimum."""
    is_poor = descent.is_creeping and not _creeps_along_kink(descent, point)
    return _may_restart(descent) and (is_poor or descent.evidence(point).is_flat)


def _wants_restart(descent: Descent, last: Last) -> bool:
    return _may_restart(descent) and (descent.has_begun or _is_off_course(descent, last.point))


def _from_difference_hessian(descent: Descent, last: Last) -> Descent | None:
    point = last.point
    if descent.has_begun:
        descent.refine(point)
    gradient = descent.objective.gradient(point)
    curvature = descent.accuracy.curvature(point) if np.isfinite(gradient).all() else None
    inverse = curvature and if_definite(curvature.inverse(point.free_gradient == gradient))
    if inverse is None:
        return None
    descent.restart(point, hess_inv0=inverse)
    return descent


def _settle(descent: Descent, point: Sample, progress: Progress) -> Iterator[Sample]:
    """A method that has stopped may be at the minimum, or the objective may be unbounded."""
    best, flattest = descent.objective.best or point, descent.flattest[1]
    if descent.runs_off(best, 1 / EPS):
        raise unbounded(best.value)
    is_level = flattest.value - best.value <= 1e-6 * max(abs(best.value), descent.settings.flat)
    for candidate in (flattest, best) if is_level else (best,):
        descent.objective.refine_differences(candidate)
        if (grounds := verdict(descent.evidence(candidate, progress))) is not None:
            raise Stop(Reason.CONVERGED, grounds, point=candidate)
    return iter(())


def _on_plateau(descent: Descent, point: Sample) -> Iterator[Sample]:
    """The default budget may have gone on a valley that was already flat within gtol."""
    settings, first = descent.settings, descent.first_flat
    allowed = min(0.01 * abs(point.value), 100 * COARSE.gain * (descent.start.value - point.value))
    is_ours = settings.maxiter is None and settings.maxfev is None
    if is_ours and first is not None and first.value - point.value <= allowed:
        what = "x is on a plateau: a long descent beyond it gained next to nothing."
        raise Stop(Reason.CONVERGED, what, point=descent.flattest[1])
    return iter(())


def _suits_kinks(descent: Descent) -> bool:
    is_small = descent.start.x.size <= MOST_FOR_MINIMA and not descent.objective.space.distributed
    return is_small and descent.settings.gtol is None


def _creeps_along_kink(descent: Descent, point: Sample) -> bool:
    """Tiny gains would go on until the budget is spent."""
    differences = descent.objective.differences
    is_due = descent.is_creeping and _may_restart(descent) and _suits_kinks(descent)
    return is_due and differences is not None and differences.is_at_kink(point)


def _may_have_kinks(descent: Descent, last: Last) -> bool:
    objective, lead = descent.objective, descent.lead
    if not _suits_kinks(descent):
        return False
    if not last.succeeded:
        return True
    # Central differences across a kink vanish beside it, where SciPy may have done better.
    is_higher = lead is not None and last.point.value > lead.value + 1e-8 * abs(lead.value)
    return is_higher and objective.differences is not None


def _along_kinks(descent: Descent, point: Sample) -> Iterator[Sample]:
    objective, differences, box = descent.objective, descent.objective.differences, point.box
    point = objective.best or point
    sizes = np.maximum(np.abs(point.x), 1e-3 * np.abs(point.x).max() or 1.0)
    sizes = differences.sizes(point.x) if differences else sizes
    # The gradient at the start is of the size of the jumps.
    slope = descent.first_norm * sizes.max() or 1.0
    gradient = differences.one_sided if differences else objective.gradient_at
    wall = 10 * slope / sizes

    # Beyond a bound the objective is continued as a steep wall, which makes it one more kink.
    def walled_value(x: Vector) -> float:
        sample = objective.at(x)
        return sample.value + float(wall @ np.abs(x - sample.x))

    def walled_gradient(x: Vector) -> Vector:
        if box is None:
            return gradient(x)
        return np.where(box.excludes(x), wall * np.sign(x - box.project(x)), gradient(x))

    radius = 100 * math.sqrt(objective.residual.precision) * sizes
    landscape = Landscape(walled_value, walled_gradient, np.diag(sizes) / math.sqrt(slope), radius)
    # A steep penalty makes the fall from the start far larger than what is left to gain.
    fall = 1e-3 * (descent.start.value - point.value)
    left = 1e-5 * min(max(abs(point.value), fall), slope)
    x, is_minimum = follow_kinks(landscape, point.x, left * left / (2 * slope))
    if is_minimum:
        what = "x is at a kink, where the objective rises on every side."
        point = point if x is point.x else objective.at(x)
        objective.gradient(point)
        raise Stop(Reason.CONVERGED, what, point=point)
    return iter(())


def _check_gradient(descent: Descent, point: Sample) -> Iterator[Sample]:
    """Say so, if differences over two distances agree on a slope other than the gradient's."""
    objective, space = descent.objective, descent.objective.space
    objective.gradient(point)
    unit = point.free_gradient / (space.max_abs(point.free_gradient) or 1.0)
    unit *= space.max_abs(point.x) or 1.0

    def ratio(step: float) -> float:
        ahead, behind = (objective.at(point.x + sign * step * unit) for sign in (1, -1))
        return (ahead.value - behind.value) / (space.dot(point.g, ahead.x - behind.x) or math.nan)

    if objective.differences is None and math.isfinite(space.norm(unit)):
        long, short = ratio(1e-5), ratio(1e-6)
        if abs(long - short) < 0.01 * abs(short) and abs(short - 1) > 0.1:
            what = "jac is wrong: it disagrees with differences of the objective."
            raise Stop(Reason.STALLED, what, "Check it with check_jacobian.")
    return iter(())


def _from_polled_point(descent: Descent, last: Last) -> Descent | None:
    objective = descent.objective
    if (lower := lower_point(descent, last.point)) is last.point:
        return None
    objective.adapt_to_noise(lower)
    objective.gradient(lower)
    descent.jump_to(lower)
    return descent


def _is_in_doubt(descent: Descent, last: Last) -> bool:
    """The first path may have led to a failure, or onto a plateau."""
    if descent.earlier is not None or descent.task.for_scipy is None:
        return False
    if descent.lead is None and not descent.objective.hessian.given:
        return False
    return not last.succeeded or (
        descent.settings.reach == "far" and descent.ending(last.point).is_flat
    )


_Row = partial(Stage[Descent, Sample], iterates=_resumed, continues=True, repeats=True)
_Second = partial(
    Stage[Descent, Sample],
    after=FAILURES | SUCCESS | {Reason.UNBOUNDED},
    equip=lambda descent, last: Descent(descent.task, descent),
)
_STALLED, _SPENT = {Reason.STALLED}, {Reason.BUDGET}

STAGES = (
    _Row("scipy", iterates=_by_scipy, when=_scipy_goes_first, repeats=False, is_scipys=True),
    _Row(
        "central",
        when=lambda descent, last: (
            not descent.has_begun and _has_rough_gradient(descent, last.point)
        ),
        equip=_with_better_gradient,
        interrupts=_has_rough_gradient,
    ),
    _Row(
        "restart",
        when=_wants_restart,
        equip=_from_difference_hessian,
        interrupts=_is_off_course,
    ),
    _Row("descent", when=lambda descent, last: not descent.has_begun),
    _Row("settle", iterates=partial(_settle, progress=Progress.STALLED), after=_STALLED),
    _Row("settle", iterates=partial(_settle, progress=Progress.OVER), after=_SPENT),
    _Row("plateau", iterates=_on_plateau, after=_SPENT),
    _Row(
        "kinks",
        iterates=_along_kinks,
        when=_may_have_kinks,
        after=_STALLED | SUCCESS,
        interrupts=_creeps_along_kink,
    ),
    _Row("wrong-jac", iterates=_check_gradient, after=_STALLED),
    _Row(
        "poll",
        when=lambda descent, last: descent.settings.gtol is None,
        after=SUCCESS,
        equip=_from_polled_point,
        reach="far",
    ),
    _Second(
        "scipy-second",
        _by_scipy,
        lambda descent, last: descent.objective.hessian.given and _is_in_doubt(descent, last),
        is_scipys=True,
    ),
    _Second("second", _resumed, _is_in_doubt),
)
