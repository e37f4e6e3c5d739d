"""The table of a fit: Levenberg-Marquardt, the remedies for stagnation, and other starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.points import Point
from .._core.stages import FAILURES, SUCCESS, Attempt, Stage
from .._core.stop import Reason
from .._core.types import EPS
from .._steps.kinks import Landscape, follow_kinks
from .descent import Descent, Outcome
from .identifiability import starts_off_plateau
from .problem import dense
from .verdict import ExactFit, Minimum

Last = Attempt[Point]

# The initial damping from a new start, and from the end of another descent.
_DAMPED, _UNDAMPED = 1e-4, 1e-24


def _begun(descent: Descent, point: Point) -> Iterator[Point]:
    return descent.steps(point, _DAMPED if point is descent.first else _UNDAMPED)


def _resumed(descent: Descent, point: Point) -> Iterator[Point]:
    # Each rejected step of a large fit costs a factorisation.
    return descent.steps(point, _UNDAMPED if descent.fit.is_small else _DAMPED)


def _has_model(descent: Descent, last: Last) -> bool:
    return descent.model is not None and not isinstance(last.stop, ExactFit)


def _is_coarse(descent: Descent, last: Last) -> bool:
    """Forward differences have too few digits for single precision or nearly dependent columns."""
    if not (_has_model(descent, last) and descent.fit.is_forward):
        return False
    return not last.succeeded or descent.fit.residual.rounding > EPS or descent.has_dependent(1e-5)


def _is_singular(descent: Descent, last: Last) -> bool:
    is_central = descent.fit.scheme is not None and not descent.fit.is_forward
    return _has_model(descent, last) and is_central and descent.has_dependent(1e-7)


def _is_small(descent: Descent, last: Last) -> bool:
    return _has_model(descent, last) and descent.fit.is_small


def _has_moved(descent: Descent, last: Last) -> bool:
    """If no step at all was accepted, the Jacobian is wrong, and that must be reported."""
    return _has_model(descent, last) and bool((last.point.x != descent.start.x).any())


def _if(change: Callable[[Descent, Point], bool]) -> Callable[[Descent, Last], Descent | None]:
    """Equip a descent by a `change`, which says whether there was anything to change."""
    return lambda descent, last: descent if change(descent, last.point) else None


def _along_kinks(descent: Descent, point: Point) -> Iterator[Point]:
    fit, model = descent.fit, descent.model
    assert model is not None
    jacobian = dense(model.jacobian)
    curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
    roots = np.sqrt(np.maximum(curvatures, 1e-12 * curvatures.max()))
    # A kink within a hundred difference steps cannot be told from one at the point.
    sizes = np.maximum(np.abs(point.x), 1e-3 * point.norm * model.scale)
    landscape = Landscape(
        lambda x: np.square(fit.at(x).norm) / 2,
        fit.one_sided_gradient,
        axes.T / roots[:, None] * model.scale * model.free,
        100 * fit.residual.precision**0.5 * sizes,
    )
    least_gain = max(descent.settings.ftol, 1e-8) * point.norm**2
    x, is_minimum = follow_kinks(landscape, point.x, least_gain)
    if x is not point.x:
        yield fit.at(x)
    if is_minimum:
        raise Minimum(2, "x is at a kink, where the cost rises on every side.")


def _from_another_start(descent: Descent, last: Last) -> Descent | None:
    """The next descent, for as long as the best outcome is in doubt."""
    best, starts = descent.best(last), descent.other_starts
    if starts is None or best is not descent.rival:
        starts = _other_starts(descent, best, from_x0=starts is None and descent.fit.was_led)
    first = next(starts, None)
    if first is None:
        return None
    return replace(descent, first=first, rival=best, other_starts=starts)


def _other_starts(descent: Descent, best: Outcome, from_x0: bool) -> Iterator[Point]:
    model, succeeded, fit = best.model, isinstance(best.stop, Minimum), descent.fit
    is_regular = succeeded and model and model.free.all() and not best.undetermined.any()
    if from_x0 and not (is_regular or isinstance(best.stop, ExactFit)):
        yield descent.start
    if model is not None and (succeeded or fit.is_small):
        for start in starts_off_plateau(model, descent.start.x):
            # A descent of a large fit is too costly unless its start has a lower cost.
            if fit.is_small or start.norm < best.point.norm:
                yield start


_ENDS = FAILURES | SUCCESS
_Remedy = partial(
    Stage[Descent, Point],
    iterates=_resumed,
    when=_has_model,
    after={Reason.STALLED},
    continues=True,
    repeats=True,
)

STAGES = (
    Stage[Descent, Point]("lm", _begun, continues=True),
    _Remedy(
        "central",
        when=_is_coarse,
        after=SUCCESS | {Reason.STALLED},
        equip=_if(lambda descent, _: descent.fit.refine_differences()),
    ),
    _Remedy(
        "long-steps",
        when=_is_singular,
        after=_ENDS,
        equip=_if(lambda descent, _: descent.fit.straighten()),
    ),
    _Remedy("noisy", equip=_if(lambda descent, at: descent.fit.residual.measure_noise(at.x, at.f))),
    _Remedy(
        "own-differences",
        when=_has_moved,
        equip=_if(lambda descent, _: descent.fit.use_own_differences()),
    ),
    _Remedy("kinks", iterates=_along_kinks, when=_is_small),
    Stage[Descent, Point](
        "other-start",
        lambda descent, _: _begun(descent, descent.first),
        after=_ENDS,
        equip=_from_another_start,
        repeats=True,
        share=0.25,
    ),
)
