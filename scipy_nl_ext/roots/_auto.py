"""The default method: a chain of others under one budget, cheapest first."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._core.inputs import check_between
from .._core.residual import Point
from .._core.stop import Reason, Stop
from .._derivatives.source import LARGEST_DENSE
from .._linalg.matrices import has_transpose, is_operator
from .._steps.damping import levenberg_marquardt
from .._steps.homotopy import newton_homotopy
from .._steps.hybrid import LARGEST_FOR_MINPACK, traced_hybrid
from .._steps.invariant import balanced_lm, natural_newton
from .._steps.progress import until_stalled, while_improving
from .._steps.reuse import reusing_factors
from .._steps.scaling import ColumnScale
from .._steps.system import System
from ._dogleg import dogleg
from ._express import express
from ._lm import lm
from ._method import root_method
from ._newton import newton
from ._ptc import ptc
from ._spectral import df_sane

Stage = Callable[[System, Point], Iterator[Point]]

# A dense Jacobian of this size takes under a gigabyte, and its factors some seconds.
_LARGEST_LAST_RESORT = 10_000


@root_method(maxiter=10_000, patience=None, express=express, distributes=True)
def auto(system: System, start: Point, *, factor: float = 100.0) -> Iterator[Point]:
    """Try one method after another, until one reaches a point that passes the test of a root.

    1. On a small dense problem, MINPACK's hybrid method, so that the root is SciPy's. On a large
       one with no derivatives, Newton-Krylov for as long as a few products a step are enough.
    2. Newton's method, with Broyden steps on its factors for as long as they work.
    3. From `x0` again: Levenberg-Marquardt; Newton's method with natural monotonicity; LM on
       balanced equations; dogleg; undamped Newton; pseudo-transient continuation; a homotopy;
       and within bounds, other starts.

    ``tried`` in the result lists what ran, and ``method`` names the one that succeeded.

    {shared}

    Other Parameters
    ----------------
    factor : float
        The first step bound of MINPACK's method.

    Examples
    --------
    SciPy's default stops at a local minimum of the residual on this system.

    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.mgh_system("freudenstein-roth")
    >>> result = roots.auto(problem.fun, problem.x0)
    >>> result.x, result.tried[:3]
    (array([5., 4.]), ['hybr', 'newton', 'lm'])
    """
    check_between(0, np.inf, factor=factor)
    tried = system.extras["tried"] = []

    def attempt(name: str, iterates: Iterator[Point], point: Point) -> Iterator[Point]:
        system.driver.monitor.remark = f"turning to {name}" if tried else ""
        tried.append(name)
        system.extras["method"] = name
        system.begin_again(point)
        failure = yield from until_stalled(iterates)
        failures.append(failure)
        system.settle()

    failures: list[Stop | None] = []
    # Neither first attempt leaves anything that a later solve could use.
    if _suits_minpack(system, start) and not system.repeated:
        yield from attempt("hybr", _hybr(system, start, factor), start)
    elif _is_black_box(system) and start.x.size > LARGEST_DENSE and not system.repeated:
        yield from attempt("krylov", _newton_using("few products", system, start), start)
    yield from attempt("newton", _patient(reusing_factors, 10)(system, system.best), system.best)
    for name, stage in _fallbacks(system, start):
        yield from attempt(name, stage(system, start), start)
    first = next((failure for failure in failures if failure), Stop(Reason.STALLED, ""))
    raise Stop(first.reason, f"All of {len(tried)} methods failed. {first.what}", first.advice)


def _suits_minpack(system: System, start: Point) -> bool:
    settings = system.settings
    beyond_it = (settings.jac_sparsity, settings.linear_solver, settings.preconditioner, system.box)
    if (
        start.x.size > LARGEST_FOR_MINPACK
        or system.space.distributed
        or any(o is not None for o in beyond_it)
    ):
        return False
    return not system.has_jac or isinstance(system.raw_jacobian(start), np.ndarray)


def _is_black_box(system: System) -> bool:
    chosen = system.settings.linear_solver, system.settings.preconditioner
    return not (system.has_derivatives or system.space.distributed) and all(
        c is None for c in chosen
    )


def _newton_using(form: Any, system: System, point: Point) -> Iterator[Point]:
    with system.using(form):
        yield from _patient(reusing_factors, 10)(system, point)


def _hybr(system: System, start: Point, factor: float) -> Iterator[Point]:
    # Its iterates come by callback. It runs to its end, for the sake of its result's fields.
    point, fields, untold = system.head_start or traced_hybrid(
        system.residual,
        start,
        system.jacobian if system.has_jac or system.residual.workers else None,
        system.driver.count,
        getattr(system.test, "tol", math.sqrt(system.residual.precision)),
        factor=factor,
        diag=system.settings.diag,
    )
    system.driver.nit += untold
    system.extras.update(fields)
    system.residual.best = min(point, system.best, key=lambda candidate: candidate.norm)
    system.driver.judge(point)
    yield from ()


def _fallbacks(system: System, start: Point) -> Iterator[tuple[str, Stage]]:
    """The methods to try from the start. Those that may climb get a number of steps instead."""
    # On a large problem every step is a costly factorisation.
    steps = 400 if system.space.size(start.x) <= LARGEST_FOR_MINPACK else 40
    if system.space.distributed:
        yield "df-sane", _limited(df_sane.recipe.iterates, 10 * steps)
        yield "undamped-newton", _limited(partial(newton.recipe.iterates, line_search=None), steps)
        yield "ptc", _limited(ptc.recipe.iterates, steps)
        return
    jacobian = system.raw_jacobian(start)
    if _is_black_box(system) and is_operator(jacobian) and start.x.size <= _LARGEST_LAST_RESORT:
        yield "dense-newton", partial(_newton_using, "dense")
    if has_transpose(jacobian):
        yield "lm", _patient(_plain_lm, 15)
    yield "natural-newton", _limited(natural_newton, steps)
    if not is_operator(jacobian):
        yield "balanced-lm", _limited(balanced_lm, steps)
    yield "dogleg", _patient(dogleg.recipe.iterates, 10)
    yield "undamped-newton", _limited(partial(newton.recipe.iterates, line_search=None), steps)
    yield "ptc", _limited(ptc.recipe.iterates, steps)
    yield "homotopy", _limited(partial(newton_homotopy, heading=-1), steps)
    if system.box is not None and start.x.size <= LARGEST_FOR_MINPACK:
        yield "restarts", _restarts
    yield "reverse-homotopy", _limited(partial(newton_homotopy, heading=1), steps)


def _plain_lm(system: System, start: Point) -> Iterator[Point]:
    """In the user's own units, which often say more about a safe step than the columns do."""
    scale = np.ones_like(start.x) if system.x_scale is None else system.x_scale
    return levenberg_marquardt(system, start, 1e-4, scale_of=ColumnScale(scale))


def _restarts(system: System, start: Point) -> Iterator[Point]:
    """Bounds make local minima of their own, so start from other points between them."""
    assert system.box is not None
    reach = 10 * np.maximum(np.abs(start.x), 1.0)
    low, high = system.box.project(start.x - reach), system.box.project(start.x + reach)
    for shares in np.random.default_rng(0).random((20, start.x.size)):
        point = system.at(low + shares * (high - low))
        if point.norm < math.inf:
            yield from until_stalled(_patient(lm.recipe.iterates, 5)(system, point))


def _patient(stage: Stage, patience: int) -> Stage:
    return lambda system, point: while_improving(stage(system, point), point.norm, patience, 0.05)


def _limited(stage: Stage, steps: int) -> Stage:
    """`steps` without halving the residual end the stage."""
    return lambda system, point: while_improving(stage(system, point), point.norm, steps, 0.5)
