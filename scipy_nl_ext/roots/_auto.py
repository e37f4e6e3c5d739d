"""The default method: a chain of others under one budget, cheapest first."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._core.points import Point
from .._derivatives.source import LARGEST_DENSE
from .._equations.chain import Stage
from .._equations.evidence import is_nearly_a_root
from .._equations.method import root_method
from .._equations.problem import System
from .._equations.steps.homotopy import newton_homotopy
from .._equations.steps.invariant import balanced_lm, relative_newton
from .._equations.steps.local_time import local_time_steps
from .._equations.steps.progress import until_stalled, while_improving
from .._equations.steps.reuse import reusing_factors
from .._equations.workspace import with_dense_differences, with_few_products
from .._linalg.matrices import has_entries, has_transpose, is_operator
from .._scipy_first.following import MOST_FOR_HYBRID
from .._steps.damping import levenberg_marquardt
from .._steps.scaling import ColumnScale
from ._dogleg import dogleg
from ._lm import lm
from ._newton import newton
from ._ptc import ptc
from ._spectral import df_sane

Method = Callable[[System, Point], Iterator[Point]]

# A dense Jacobian of this size takes under a gigabyte, and its factors some seconds.
_LARGEST_LAST_RESORT = 10_000
_RESTARTS = 100


def _descending(method: Method, patience: int = 10, window: int = 0) -> Method:
    """`method`, until `patience` steps have not removed a twentieth of the residual."""
    return lambda system, point: while_improving(
        method(system, point), point.norm, patience, 0.05, window
    )


def _climbing(method: Method, patience: int = 40) -> Method:
    """`method`, until `patience` steps have not halved the residual; ten times more if cheap."""

    def limited(system: System, point: Point) -> Iterator[Point]:
        steps = patience * (10 if _is_small(system, point) else 1)
        return while_improving(method(system, point), point.norm, steps, 0.5)

    return limited


def _plain_lm(system: System, start: Point) -> Iterator[Point]:
    """In the user's own units, which often say more about a safe step than the columns do."""
    scale = np.ones_like(start.x) if system.x_scale is None else system.x_scale
    return levenberg_marquardt(system, start, 1e-4, scale_of=ColumnScale(scale))


def _full_newton(system: System, start: Point) -> Iterator[Point]:
    return newton.recipe.iterates(system, start, line_search=None)


def _restarts(system: System, start: Point) -> Iterator[Point]:
    """Descents from other starts: anywhere within the bounds, or else of any size up to x0's."""
    rng, box = np.random.default_rng(0), system.box
    reach = 10 * np.maximum(np.abs(start.x), 1.0)
    method = _full_newton if box is None else lm.recipe.iterates
    for _ in range(_RESTARTS):
        if box is None:
            x = start.x * rng.uniform(-1, 2, start.x.size) * 10 ** rng.uniform(-2, 0)
        else:
            x = rng.uniform(box.project(start.x - reach), box.project(start.x + reach))
        if (point := system.at(x)).norm < math.inf:
            yield from until_stalled(_descending(method, 5)(system, point))


def _is_serial(system: System, point: Point) -> bool:
    return not system.space.distributed


def _is_distributed_operator(system: System, point: Point) -> bool:
    return system.space.distributed and not _is_large_matrix(system, point)


def _is_black_box(system: System, point: Point) -> bool:
    given = system.workspace
    chosen = given.linear_solver is not None or given.preconditioner is not None
    return _is_serial(system, point) and not (given.has_derivatives or chosen)


def _is_large_black_box(system: System, point: Point) -> bool:
    # Matrix-free steps leave nothing that a later solve could use.
    large = point.x.size > LARGEST_DENSE and not system.workspace.repeated
    return large and _is_black_box(system, point)


def _is_noisy(system: System, point: Point) -> bool:
    return not system.workspace.has_jac and system.residual.measure_noise(point.x, point.f)


def _is_beside_a_root(system: System, point: Point) -> bool:
    """Within one difference step of a multiple root, forward differences have the wrong slope."""
    small = _is_small(system, point) and not system.workspace.has_jac
    return small and is_nearly_a_root(system.residual, point)


def _has_transpose(system: System, point: Point) -> bool:
    return _is_serial(system, point) and has_transpose(system.workspace.jacobians.at(point))


def _is_serial_matrix(system: System, point: Point) -> bool:
    return _is_serial(system, point) and not is_operator(system.workspace.jacobians.at(point))


def _could_be_dense(system: System, point: Point) -> bool:
    """Whether only products with the Jacobian are known, and its entries are within reach."""
    given = system.workspace
    if not _is_serial(system, point) or given.linear_solver or given.preconditioner is not None:
        return False
    largest = LARGEST_DENSE if given.has_derivatives else _LARGEST_LAST_RESORT
    return point.x.size <= largest and not _is_serial_matrix(system, point)


def _is_small(system: System, point: Point) -> bool:
    return _is_serial(system, point) and point.x.size <= MOST_FOR_HYBRID


def _is_large_matrix(system: System, point: Point) -> bool:
    """Here, factorising J is much cheaper than Levenberg-Marquardt's ``JᵀJ``."""
    return not _is_small(system, point) and has_entries(system.workspace.jacobians.at(point))


def _is_not_large_matrix(system: System, point: Point) -> bool:
    return not _is_large_matrix(system, point)


# After a whole step into a contact, each Newton step releases one ring of nodes.
_NEWTON = _descending(reusing_factors, 30, window=4)
_CENTRAL = partial(with_dense_differences, central=True)

STAGES = (
    Stage("krylov", _NEWTON, _is_large_black_box, continues=True, equip=with_few_products),
    Stage("newton", _NEWTON, continues=True),
    Stage("noisy-newton", _NEWTON, _is_noisy, continues=True),
    Stage("central-newton", _NEWTON, _is_beside_a_root, continues=True, equip=_CENTRAL),
    Stage(
        "df-sane", _climbing(df_sane.recipe.iterates, 400), _is_distributed_operator, climbs=True
    ),
    Stage("dense-newton", _NEWTON, _could_be_dense, equip=with_dense_differences),
    # On the way through an ignition, the residual rises for some twenty Jacobians.
    Stage("local-ptc", _climbing(local_time_steps), _is_large_matrix, climbs=True, share=0.17),
    Stage("undamped-newton", _climbing(_full_newton), _is_large_matrix, climbs=True),
    Stage("line-search-newton", _descending(newton.recipe.iterates), _is_large_matrix),
    Stage("lm", _descending(_plain_lm, 15), _has_transpose),
    Stage("natural-newton", _climbing(relative_newton), _is_serial, climbs=True),
    Stage("balanced-lm", _climbing(balanced_lm), _is_serial_matrix),
    Stage("dogleg", _descending(dogleg.recipe.iterates), _is_serial),
    Stage("undamped-newton", _climbing(_full_newton), _is_not_large_matrix, climbs=True, share=0.1),
    Stage("ptc", _climbing(ptc.recipe.iterates), climbs=True),
    Stage("homotopy", _climbing(partial(newton_homotopy, heading=-1)), _is_serial, climbs=True),
    Stage("reverse-homotopy", _climbing(partial(newton_homotopy, heading=1)), _is_serial),
    Stage("restarts", _restarts, _is_small, share=1.0),
)


@root_method(stages=STAGES, maxiter=10_000, distributes=True)
def auto(system: System, start: Point, *, factor: float = 100.0) -> Iterator[Point]:
    """Try one method after another, until one reaches a point that passes the test of a root.

    1. On a small dense problem, MINPACK's hybrid method, so that the root is SciPy's. On a large
       one with no derivatives, Newton-Krylov for as long as a few products a step are enough.
    2. Newton's method, damped by the size of the next correction, with Broyden steps on its
       factors for as long as they work; again with longer difference steps if F proves noisy.
    3. From `x0` again, on a large matrix: pseudo-transient continuation with local time steps,
       undamped Newton, and Newton with a line search, which all factorise only J.
    4. Levenberg-Marquardt; Newton's method with natural monotonicity; LM on
       balanced equations; dogleg; undamped Newton; pseudo-transient continuation; a homotopy;
       and other starts.

    A system of many small independent blocks is solved block by block instead, with a trust
    region and a verdict for each.

    Without ``maxfev`` or ``maxiter``, they share about ``600 (n + 1)`` calls, or some thirty
    factorisations of a large Jacobian. The search ends sooner if they agree on a floor of the
    residual. ``tried`` in the result lists what ran, and ``method`` names the one that succeeded.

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
    return _NEWTON(system, start)
