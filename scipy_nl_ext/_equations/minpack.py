"""MINPACK's hybrid method, as the first stage of a small dense system."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._core.points import Point
from .._core.stages import Stage
from .._core.stop import Stop
from .._scipy_first.roots import hybrid_fields, watched_hybrid
from .._scipy_first.watching import MOST_FOR_HYBRID, Lead, Visit, Watched
from .problem import System


def suits_minpack(system: System, start: Point) -> bool:
    """Whether the problem is small and dense, and asks for nothing that MINPACK lacks."""
    workspace, settings = system.workspace, system.workspace.settings
    beyond_it = settings.jac_sparsity, settings.linear_solver, settings.preconditioner, system.box
    # MINPACK leaves nothing that a later solve could use.
    if start.x.size > MOST_FOR_HYBRID or workspace.repeated or system.space.distributed:
        return False
    if any(option is not None for option in beyond_it):
        return False
    if not workspace.has_jac or start.norm == np.inf:
        return True
    return isinstance(workspace.jacobians.at(start), np.ndarray)


def minpack_stage(factor: float, lead: Lead | None) -> Stage[System, Point]:
    """Its row. `lead` is its run, if that has been made already."""
    return Stage("hybr", partial(_run, factor, lead), continues=True, is_scipys=True)


def _run(
    factor: float, lead: Lead | None, system: System, start: Point, visit: Visit
) -> Iterator[Point]:
    residual, settings = system.residual, system.workspace.settings
    if lead is None:
        is_ours = system.workspace.has_derivatives or residual.workers is not None
        watched = Watched(residual, start, visit, partial(_dense, system) if is_ours else None)
        is_relative = settings.fatol is None and settings.xtol is not None
        tol = settings.xtol if is_relative else residual.rounding**0.5
        lead = watched_hybrid(watched, residual, tol or 0.0, factor=factor, diag=settings.diag)
    residual.remember(lead.point)
    raise lead


def _dense(system: System, point: Point) -> Any:
    matrix = system.workspace.jacobians.at(point)
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def minpack_fields(system: System, point: Point, lead: Lead | None) -> dict[str, Any]:
    """``fjac``, ``r`` and ``qtf``: MINPACK's if it ended at `point`, or else from a Jacobian."""
    if lead is not None and lead.point is point:
        return {name: lead.result[name] for name in ("fjac", "r", "qtf")}
    jacobian = np.full((point.x.size,) * 2, np.nan)
    with suppress(Stop), system.residual.tolerating():
        jacobian = _dense(system, point) if point.norm < np.inf else jacobian
    return hybrid_fields(jacobian, point.f)
