"""From the user's function and options to the workspace that methods use."""

from dataclasses import replace
from typing import Any, Literal

from .._blocks.search import BlockFinder
from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.distributed import DistributedLayout
from .._derivatives.given import given_jacobian, is_absent
from .._derivatives.jacobians import Jacobians
from .._derivatives.products import DifferenceProducts
from .._derivatives.source import Estimator
from .._linalg.choice.fallback import Fallback
from .._linalg.choice.plans import no_foresight, plan_for
from .._linalg.iterative.krylov import Krylov
from .._linalg.iterative.preconditioners import NONE
from .._linalg.least_squares.damped import DampedSolver
from .problem import System, Workspace
from .settings import Settings

#: What a method does when it is given neither a Jacobian nor a pattern.
Unaided = Literal["matrix", "products", "by size"]
# A handful of Newton steps of this many products cost less than detecting a pattern.
_FEW_PRODUCTS = 30


def new_workspace(
    residual: Residual,
    jac: Any,
    start: Point,
    settings: Settings,
    unaided: Unaided,
    repeated: bool,
    central: bool = False,
) -> Workspace:
    """Choose the source of Jacobians and the plan of linear solvers."""
    shape, x_scale = (start.f.size, start.x.size), settings.scales(start.x.size)
    solver, preconditioner, space = settings.linear_solver, settings.preconditioner, residual.space
    pattern = settings.pattern(shape) if is_absent(jac) else None
    # A preconditioner that the user has made is there to spare the calls of a matrix.
    matrix_free = (
        unaided == "products" or not isinstance(preconditioner, str | None) or space.distributed
    )
    if not is_absent(jac):
        source = given_jacobian(residual, jac, shape, settings.col_deriv, settings.jac_sparsity)
    elif space.distributed and pattern is not None:
        layout = DistributedLayout(pattern, start.x.size, space)
        source = Differences(residual, layout, DifferenceScheme(x_scale))
    elif matrix_free and pattern is None and unaided != "matrix":
        source = DifferenceProducts(residual)
    else:
        # Only the automatic choice of solver knows what to do with an operator in a matrix's place.
        entries_needed = unaided == "matrix" or solver not in (None, "iterative")
        estimator = Estimator(residual, shape, entries_needed, DifferenceScheme(x_scale, central))
        source = estimator.source(
            None if pattern is None else as_pattern(pattern, shape, "jac_sparsity")
        )
    jacobians = Jacobians(residual, source, start.x)
    plan = plan_for(
        solver,
        preconditioner,
        jacobians.current_x,
        space,
        repeated,
        settings.petsc_options,
        foresee=no_foresight if is_absent(jac) else jacobians.beside_rest,
    )
    return Workspace(
        residual,
        jacobians,
        Fallback(plan),
        DampedSolver(None if space.distributed else solver),
        x_scale,
        has_jac=not is_absent(jac),
        has_derivatives=not is_absent(jac) or pattern is not None,
        repeated=repeated,
        blocks=BlockFinder(square=True),
        settings=settings,
    )


def with_few_products(system: System, x: Vector) -> System:
    """Matrix-free, with linear solves that fail unless they are quick."""
    jacobians = Jacobians(system.residual, DifferenceProducts(system.residual), x)
    linear = Fallback(lambda _: iter([Krylov(NONE, budget=_FEW_PRODUCTS, has_fallback=True)]))
    return system.on(replace(system.workspace, jacobians=jacobians, linear=linear))


def with_dense_differences(system: System, x: Vector) -> System:
    """With a call of the function for each column of the Jacobian."""
    scheme = DifferenceScheme(system.x_scale)
    source = Estimator(system.residual, (x.size, x.size), True, scheme).dense()
    return system.on(replace(system.workspace, jacobians=Jacobians(system.residual, source, x)))
