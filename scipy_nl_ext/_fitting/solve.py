"""One least squares solve: from the user's arguments to the result."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._blocks.fits import FitSearch, Tolerances
from .._blocks.partition import FEWEST_BLOCKS, Partition, as_entries, with_unseen_rows
from .._blocks.problem import BlockProblem
from .._blocks.search import BlockFinder, detected_blocks
from .._core.bounds import Box, as_box
from .._core.domain import quietly
from .._core.inputs import ComplexRefused, NotFinite, finite_array
from .._core.points import Point
from .._core.residual import Residual
from .._core.stages import Stage
from .._core.stop import Reason, Stop
from .._core.types import EPS, Function, Vector
from .._derivatives.given import is_paired
from .._scipy_first.fits import watched_trf
from .._scipy_first.watching import Lead, Visit
from .descent import Descent, Outcome
from .driver import FitDriver
from .problem import Fit
from .result import fit_result, verdict_on
from .settings import Settings
from .stages import STAGES
from .verdict import cost_noise

# Code written for SciPy expects a dense jac in the result, at sizes that SciPy could solve.
_MOST_DENSE_ENTRIES = 10**7
#: Runs SciPy's solver from a point, and reports each iterate.
Leader = Callable[[Fit, Point, Visit], Lead]


class ComplexValues(Exception):
    """The residuals have proved to be complex, after so many calls of `fun` and of `jac`."""


class Solved(NamedTuple):
    """How a fit ended."""

    result: OptimizeResult
    fit: Fit
    #: The parameters that the residuals do not determine.
    undetermined: Vector
    scipy_converged: bool


def solve_fit(
    fun: Function,
    x0: Any,
    jac: Any,
    settings: Settings,
    args: tuple[Any, ...] = (),
    leader: Leader | None = None,
    names: Callable[[], list[str]] = list,
    rounding: float = EPS,
) -> Solved:
    """Check the input, and fit. On a small dense fit, `leader` runs first, or else 'trf'."""
    x = np.atleast_1d(finite_array(x0, "x0"))
    if x.ndim > 1:
        raise ValueError(f"`x0` must have at most 1 dimension. It has shape {x.shape}.")
    box = _box(settings.bounds, x)
    residual = Residual(
        fun,
        args,
        x.shape,
        paired=is_paired(jac),
        maxfev=settings.maxfev,
        box=box,
        workers=settings.workers,
        domain_errors=settings.domain_errors,
        masked_as=0.0,
        rounding=rounding,
    )
    try:
        with quietly(), residual:
            start = residual.at(x if box is None else box.interior(x))
            if not np.isfinite(start.f).any():
                raise _not_finite()
            fit = Fit(residual, start, jac, settings)
            result, undetermined, converged = _drive(
                fit, fit.weighed(start), settings, leader, names
            )
    except ComplexRefused as error:
        if residual.is_complex:
            raise ComplexValues(residual.nfev, residual.njev) from error
        raise
    detected = fit.scheme is not None and settings.jac_sparsity is None
    if detected and sparse.issparse(result.jac) and math.prod(fit.shape) <= _MOST_DENSE_ENTRIES:
        result.jac = result.jac.toarray()
    if settings.verbose == 1 and not settings.disp:
        print(f"{result.message} The cost is {result.cost:.6g} after {result.nfev} calls.")
    return Solved(result, fit, np.broadcast_to(undetermined, x.shape), converged)


def _drive(
    fit: Fit,
    start: Point,
    settings: Settings,
    leader: Leader | None,
    names: Callable[[], list[str]],
) -> tuple[OptimizeResult, Vector, bool]:
    leads = start.norm < math.inf and _suits_scipy(fit, start, settings)
    if not leads and (blocks := _in_blocks(fit, start, settings)) is not None:
        return blocks, np.zeros(1, bool), False
    if start.norm == math.inf:
        raise _not_finite()
    driver = FitDriver(fit, start, settings)
    first = partial(_lead, leader or partial(_trf, settings))
    scipys = Stage[Descent, Point]("scipy", first, continues=True, is_scipys=True)
    outcome, converged = driver.solve([scipys] * leads + [*STAGES]), driver.scipy_converged
    if leads and settings.reach == "far" and _may_have_blocks(outcome):
        # One cost cannot tell how well a block in far smaller units is fitted.
        blocks = _in_blocks(fit, start, settings)
        noise = cost_noise(outcome.model, fit.residual.precision) if outcome.model else 0.0
        if (
            blocks
            and blocks.success
            and blocks.cost <= (1 + max(noise, settings.ftol)) * fit.cost(outcome.point)
        ):
            return blocks, np.zeros(1, bool), False
    stop = verdict_on(outcome, converged, names() if outcome.undetermined.any() else [])
    result = driver.monitor.finish(fit_result(fit, outcome, stop, nit=driver.nit))
    return result, outcome.undetermined, converged


def _lead(leader: Leader, descent: Descent, start: Point, visit: Visit) -> Iterator[Point]:
    with descent.fit.residual.ending_outside_domain():
        raise leader(descent.fit, start, visit)
    return iter(())


def _in_blocks(fit: Fit, start: Point, settings: Settings) -> OptimizeResult | None:
    """The result; None unless the fit has many small blocks and the options allow their use."""
    chosen, scheme = (settings.linear_solver, settings.preconditioner), fit.scheme
    if start.x.size < FEWEST_BLOCKS or any(option is not None for option in chosen):
        return None
    finder = BlockFinder(square=False)
    # The solve of the whole fit will meet and report whatever stops this.
    with suppress(Stop):
        if fit.pattern is not None:
            finder.look_at(fit.pattern)
        elif scheme is None or start.norm < math.inf:
            finder.look_at(fit.jacobian(start))
        elif (pattern := detected_blocks(fit.residual, start)) is not None:
            fit.take_pattern(pattern)
            finder.look_at(with_unseen_rows(pattern, np.flatnonzero(~np.isfinite(start.f))))

    def attempt(partition: Partition) -> OptimizeResult:
        steps = (scheme.relative_step, scheme.central) if scheme else (None, False)
        given = None if scheme else fit.jacobian
        problem = BlockProblem(fit.residual, partition, start, given, fit.x_scale, *steps)
        tolerances = Tolerances(settings.ftol, settings.xtol, settings.gtol, settings.max_nfev)
        search = FitSearch(problem, fit.loss, tolerances, settings.reach == "far")
        return FitDriver(fit, start, settings).solve_blocks(search)

    return finder.solve(attempt)


def _may_have_blocks(outcome: Outcome) -> bool:
    model = outcome.model
    is_over = outcome.stop.reason in (Reason.BUDGET, Reason.CALLBACK)
    return not is_over and model is not None and as_entries(model.jacobian) is not None


def _not_finite() -> NotFinite:
    return NotFinite("Residuals are not finite in the initial point x0, or there are none.")


def _box(bounds: Any, x: Vector) -> Box | None:
    box = as_box(bounds, x.size)
    if box is None or ((box.lower == -np.inf).all() and (box.upper == np.inf).all()):
        return None
    if box.excludes(x).any():
        i = np.argmax(box.excludes(x))
        raise ValueError(
            f"Initial guess is outside of provided bounds: x0[{i}] is {x[i]}, "
            f"expected from {box.lower[i]} to {box.upper[i]}."
        )
    return box


def _suits_scipy(fit: Fit, start: Point, settings: Settings) -> bool:
    """Whether the fit is small and dense, and asks for nothing that SciPy lacks."""
    chosen = settings.jac_sparsity, settings.linear_solver, settings.preconditioner
    pinned = fit.box is not None and (fit.box.lower == fit.box.upper).any()
    if not fit.is_small or pinned or any(option is not None for option in chosen):
        return False
    return fit.scheme is not None or isinstance(fit.jacobian(start), np.ndarray)


def _trf(settings: Settings, fit: Fit, start: Point, visit: Visit) -> Lead:
    tolerances = {name: getattr(settings, name) for name in ("ftol", "xtol", "gtol")}
    # SciPy warns of a tolerance below the machine's precision, and needs one above it.
    arguments = {name: tol if tol >= EPS else None for name, tol in tolerances.items()}
    arguments["xtol"] = arguments["xtol"] if any(arguments.values()) else EPS
    if fit.box is not None:
        arguments["bounds"] = fit.box.lower, fit.box.upper
    if fit.loss is not None:
        given = settings.loss
        loss = fit.loss.terms if callable(given) else given.lower().replace("-", "_")
        arguments |= {"loss": loss, "f_scale": fit.loss.scale}
    if settings.x_scale is not None:
        arguments["x_scale"] = "jac" if fit.x_scale is None else fit.x_scale
    arguments |= {"max_nfev": settings.max_nfev, "diff_step": settings.diff_step}
    kind = "2-point" if fit.is_forward else "3-point"
    lead = watched_trf(fit.watched(start, visit), fit.residual, kind, **arguments)
    fit.count_trials(lead.result.nfev - 1)
    return lead
