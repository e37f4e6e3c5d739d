"""The default method: a chain of others under one budget, cheapest first."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._core.points import Point
from .._core.progress import unless_lost, until_stalled, while_improving
from .._core.stages import Attempt, Stage
from .._core.stop import Reason
from .._core.types import Vector
from .._derivatives.source import LARGEST_DENSE
from .._equations.method import root_method
from .._equations.problem import System
from .._equations.workspace import with_dense_differences, with_few_products
from .._linalg.matrices import has_entries, has_transpose, is_operator
from .._scipy_first.watching import MOST_FOR_HYBRID
from .._steps.balanced import balanced_lm
from .._steps.damping import levenberg_marquardt
from .._steps.local_time import while_settling
from .._steps.reuse import reusing_factors
from .._steps.scaling import ColumnScale
from ._lm import lm
from ._newton import newton
from ._ptc import ptc
from ._spectral import df_sane

Method = Callable[[System, Point], Iterator[Point]]
Last = Attempt[Point]

# A dense Jacobian of this size takes under a gigabyte, and its factors some seconds.
_LARGEST_LAST_RESORT = 10_000
_RESTARTS_PER_UNKNOWN = 5


def _descending(method: Method, patience: int = 10, window: int = 0) -> Method:
    """`method`, until `patience` steps have not removed a twentieth of the residual."""
    return lambda system, point: while_improving(
        method(system, point), point.norm, patience, 0.05, window
    )


def _guarded_newton(system: System, point: Point, patience: int = 30) -> Iterator[Point]:
    # After a whole step into a contact, each Newton step releases one ring of nodes.
    return unless_lost(_descending(reusing_factors, patience, window=4)(system, point), point.norm)


def _handing_back(method: Method) -> Method:
    """`method`, with a try of Newton's whenever it has halved the least residual so far."""

    def iterates(system: System, start: Point) -> Iterator[Point]:
        mark = system.best.norm
        for point in method(system, start):
            yield point
            if point.norm < mark / 2:
                yield from until_stalled(_guarded_newton(system, point, patience=6))
                mark = min(system.best.norm, point.norm / 5)

    return iterates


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
    for _ in range(_RESTARTS_PER_UNKNOWN * start.x.size):
        if box is None:
            x = start.x * rng.uniform(-1, 2, start.x.size) * 10 ** rng.uniform(-2, 0)
        else:
            x = rng.uniform(box.project(start.x - reach), box.project(start.x + reach))
        if (point := system.at(x)).norm < math.inf:
            yield from until_stalled(_descending(method, 5)(system, point))


def _is_serial(system: System, last: Last) -> bool:
    return not system.space.distributed


def _is_distributed_operator(system: System, last: Last) -> bool:
    return system.space.distributed and not _is_large_matrix(system, last)


def _is_black_box(system: System, last: Last) -> bool:
    given = system.workspace
    chosen = given.settings.linear_solver is not None or given.settings.preconditioner is not None
    return _is_serial(system, last) and not (given.has_derivatives or chosen)


def _is_large_black_box(system: System, last: Last) -> bool:
    # Matrix-free steps leave nothing that a later solve could use.
    large = last.point.x.size > LARGEST_DENSE and not system.workspace.repeated
    return large and _is_black_box(system, last)


def _has_transpose(system: System, last: Last) -> bool:
    return _is_serial(system, last) and has_transpose(system.workspace.jacobians.latest(last.point))


def _is_serial_matrix(system: System, last: Last) -> bool:
    return _is_serial(system, last) and not is_operator(
        system.workspace.jacobians.latest(last.point)
    )


def _could_be_dense(system: System, last: Last) -> bool:
    """Whether only products with the Jacobian are known, and its entries are within reach."""
    given = system.workspace
    if (
        not _is_serial(system, last)
        or given.settings.linear_solver
        or given.settings.preconditioner is not None
    ):
        return False
    largest = LARGEST_DENSE if given.has_derivatives else _LARGEST_LAST_RESORT
    return last.point.x.size <= largest and not _is_serial_matrix(system, last)


def _is_small(system: System, last: Last) -> bool:
    return _is_serial(system, last) and last.point.x.size <= MOST_FOR_HYBRID


def _is_large_matrix(system: System, last: Last) -> bool:
    """Here, factorising J is much cheaper than Levenberg-Marquardt's ``JᵀJ``."""
    return not _is_small(system, last) and has_entries(
        system.workspace.jacobians.latest(last.point)
    )


def _is_large_serial_matrix(system: System, last: Last) -> bool:
    return _is_serial(system, last) and _is_large_matrix(system, last)


def _is_not_large_matrix(system: System, last: Last) -> bool:
    return not _is_large_matrix(system, last)


def _equipped(equip: Callable[[System, Vector], System]) -> Callable[[System, Last], System]:
    return lambda system, last: equip(system, last.point.x)


def _with_noise_measured(system: System, last: Last) -> System | None:
    x, f = last.point.x, last.point.f
    return system if not system.workspace.has_jac and system.residual.measure_noise(x, f) else None


def _with_sharp_differences(system: System, last: Last) -> System | None:
    return system if system.workspace.jacobians.sharpen_if_rough(last.point) else None


_First = partial(Stage[System, Point], iterates=_guarded_newton, continues=True, share=0.1)
_Later = partial(Stage[System, Point], share=0.06)

STAGES = (
    _First("krylov", when=_is_large_black_box, equip=_equipped(with_few_products)),
    _First("newton"),
    _First("noisy-newton", equip=_with_noise_measured),
    _First("central-newton", equip=_with_sharp_differences),
    _Later("df-sane", df_sane.recipe.iterates, _is_distributed_operator),
    _Later(
        "dense-newton", _guarded_newton, _could_be_dense, equip=_equipped(with_dense_differences)
    ),
    _Later(
        "lm",
        _handing_back(lm.recipe.iterates),
        _is_large_serial_matrix,
        {Reason.SINGULAR},
        share=0.17,
    ),
    _Later("local-ptc", _handing_back(while_settling), _is_large_matrix, share=math.inf),
    _Later("undamped-newton", _full_newton, _is_large_matrix),
    _Later("balanced-lm", balanced_lm, _is_serial_matrix),
    _Later("lm", _handing_back(_descending(_plain_lm, 15)), _has_transpose),
    _Later("undamped-newton", _full_newton, _is_not_large_matrix, share=0.1),
    _Later("ptc", ptc.recipe.iterates),
    _Later("restarts", _restarts, _is_small, share=1.0),
)


@root_method(stages=STAGES, maxiter=10_000, distributes=True)
def auto(system: System, start: Point, *, factor: float = 100.0) -> Iterator[Point]:
    """Try one method after another, until one reaches a point that passes the test of a root.

    1. On a small dense problem, MINPACK's hybrid method, so that the root is SciPy's. On a large
       one with no derivatives, Newton-Krylov for as long as a few products a step are enough.
    2. Newton's method, damped by the size of the next correction, with Broyden steps on its
       factors for as long as they work; again with better differences if F proves noisy or they
       prove rough.
    3. From `x0` again, on a large matrix: pseudo-transient continuation with local time steps,
       and undamped Newton, which factorise only J.
    4. Levenberg-Marquardt on balanced equations, and on yours; undamped Newton; pseudo-transient
       continuation; and other starts.

    A system of many small independent blocks is solved block by block instead, with a trust
    region and a verdict for each.

    Without ``maxfev`` or ``maxiter``, they share about ``600 (n + 1)`` calls, or some thirty
    factorisations of a large Jacobian, and more while they make headway. ``tried`` in the result
    lists what ran, and ``method`` names the one that succeeded.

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
    (array([5., 4.]), ['hybr', 'newton', 'balanced-lm'])
    """
    return _guarded_newton(system, start)
