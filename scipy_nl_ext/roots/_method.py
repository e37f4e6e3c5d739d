"""Turns a generator of iterates into a public solver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, cast

from scipy.optimize import OptimizeResult

from .._core.bounds import as_box
from .._core.distributed import refuse_comm, space_for
from .._core.driver import quietly
from .._core.inputs import ShapeMismatch, check_callable, check_nonnegative, finite_array
from .._core.publishing import own_options, publish, split_options
from .._core.residual import Point, Residual
from .._core.settings import SETTING_NAMES, Settings
from .._core.space import SERIAL, Space
from .._core.types import Function, Vector
from .._derivatives.given import is_paired
from .._steps.progress import while_improving
from .._steps.system import System, Unaided
from ._driver import RootDriver

#: ``iterates(system, start, **its own options)``
Iterates = Callable[..., Iterator[Point]]

_NO_SETTINGS = Settings()
_SHARED_DOC = """
Parameters
----------
fun, x0, args, jac, callback, tol
    As for `scipy_nl_ext.root`.
**options
    The options of `scipy_nl_ext.root`, and any that are listed under Other Parameters.

Returns
-------
OptimizeResult
    As from `scipy_nl_ext.root`.
"""


@dataclass
class Workspace:
    """Where a system waits between solves."""

    system: System | None = None


@dataclass(frozen=True)
class Recipe:
    """A method's iterates, and what it asks of the machinery around it."""

    iterates: Iterates
    unaided: Unaided = "by size"
    maxiter: int = 1000
    maxfev: int | None = None
    #: The iterations it may take without a gain of one per cent.
    patience: int | None = 50
    #: Whether `fun` gets ``x`` in the shape of ``x0``, as from SciPy's method of the same name.
    keeps_shape: bool = False
    square: bool = True
    #: Whether it takes the option ``projection``.
    projects: bool = False
    #: Whether it runs on a vector that is spread over MPI ranks.
    distributes: bool = False
    linear_solver: str | None = None
    #: A short cut for a call with no options. It gives the result, or a head start for `iterates`.
    express: Callable[[Residual, Point], Any] | None = None

    @property
    def name(self) -> str:
        """The method's string."""
        return self.iterates.__name__.replace("_", "-")

    @cached_property
    def option_names(self) -> frozenset[str]:
        """The options of this method alone."""
        return own_options(self.iterates)

    def split(self, options: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
        """The shared settings, and the method's own options."""
        names = SETTING_NAMES | {"projection"} if self.projects else SETTING_NAMES
        shared, own = split_options(options, names, self.option_names)
        if shared.get("linear_solver") is None:
            shared["linear_solver"] = self.linear_solver
        return Settings(**shared), own

    def solve(
        self,
        fun: Function,
        x0: Any,
        args: Any,
        jac: Any,
        callback: Function | None,
        tol: float | None,
        options: dict[str, Any],
        workspace: Workspace | None = None,
    ) -> OptimizeResult:
        """Check the input, and run the method. A `workspace` keeps the system for next time."""
        if options.get("comm") is None:
            return self._solve(fun, x0, args, jac, callback, tol, options, workspace, SERIAL)
        with space_for(options["comm"]) as space:
            self._check_distributable(options)
            return self._solve(fun, x0, args, jac, callback, tol, options, None, space)

    def _check_distributable(self, options: dict[str, Any]) -> None:
        if not self.distributes:
            instead = "Use 'auto', 'krylov', a Broyden, DF-SANE or projection method, or 'ptc'."
            raise refuse_comm(f"The method {self.name!r}", instead)
        for name in "jac_sparsity", "band", "workers":
            if options.get(name) is not None:
                raise refuse_comm(
                    f"The option {name}", "Give a preconditioner for each rank's block."
                )

    def _solve(
        self,
        fun: Function,
        x0: Any,
        args: Any,
        jac: Any,
        callback: Function | None,
        tol: float | None,
        options: dict[str, Any],
        workspace: Workspace | None,
        space: Space,
    ) -> OptimizeResult:
        plain = not (options or workspace) and jac is None and callback is None and tol is None
        settings, own = (_NO_SETTINGS, {}) if plain and self.express else self.split(options)
        if not plain:
            check_nonnegative(tol=tol)
            check_callable(callback, "callback", optional=True)
        x = finite_array(x0, "x0", may_be_empty=space.distributed)
        kept = None
        if workspace is not None:
            # It is put back only after a solve that ends in good order.
            kept, workspace.system = workspace.system, None
        if kept is not None and kept.residual.shape == self._shape(x):
            residual = kept.residual
            residual.renew(args)
        else:
            kept, residual = None, self._residual(fun, x, args, jac, settings, space)
        with quietly(), residual:
            start = residual.at(x.ravel())
            self._check_sizes(start)
            residual.precision = space.max(residual.precision)
            head_start = self.express(residual, start) if plain and self.express else None
            if isinstance(head_start, OptimizeResult):
                return head_start
            system = kept or System(
                residual, jac, settings, start, self.unaided, workspace is not None
            )
            system.renew(start)
            system.head_start = head_start
            maxiter = self.maxiter if settings.maxiter is None else settings.maxiter
            tol = tol if settings.xtol is None else settings.xtol
            driver = RootDriver(system, start, tol, maxiter, callback)
            del start  # Its vectors can go as soon as the method has moved on.
            result = driver.solve(self._follow(system, own), self.name)
        if workspace is not None:
            workspace.system = system
        else:
            # Its parts refer back to it, so the factors would wait for the garbage collector.
            vars(system).clear()
        return result

    def _shape(self, x: Vector) -> tuple[int, ...]:
        return x.shape if self.keeps_shape and x.ndim else (x.size,)

    def _residual(
        self, fun: Function, x: Vector, args: Any, jac: Any, settings: Settings, space: Space
    ) -> Residual:
        residual = Residual(
            fun,
            args,
            self._shape(x),
            paired=is_paired(jac),
            maxfev=settings.maxfev or self.maxfev,
            box=as_box(settings.bounds, x.size),
            projection=settings.projection,
            space=space,
            workers=settings.workers,
        )
        residual.precision = max(residual.precision, settings.eps or 0.0)
        return residual

    def _follow(self, system: System, own: dict[str, Any]) -> Iterator[Point]:
        iterates = self.iterates(system, system.best, **own)
        if self.patience:
            iterates = while_improving(iterates, system.start_norm, self.patience)
        yield system.best
        yield from iterates

    def _check_sizes(self, start: Point) -> None:
        if start.f.size != start.x.size and (self.square or start.f.size == 0):
            raise ShapeMismatch(
                f"fun returned {start.f.size} values for {start.x.size} unknowns in x0; as many of "
                "each are expected. For other shapes, use roots.lm or least_squares."
            )


class RootMethod(Protocol):
    """A public solver."""

    recipe: Recipe

    def __call__(
        self,
        fun: Function,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        callback: Function | None = None,
        tol: float | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """Solve ``fun(x, *args) = 0`` from `x0`."""


def _refuse_unpatched(name: str) -> None:
    """Stands in for ``str.lower``, which SciPy's root calls on its method."""
    raise TypeError(
        f"scipy.optimize.root takes no callable as its method. To use roots.{name}, call "
        "scipy_nl_ext.root, or call scipy_nl_ext.patch_scipy() before scipy.optimize.root is "
        "imported or looked up."
    )


def root_method(**needs: Any) -> Callable[[Iterates], RootMethod]:
    """Decorate ``iterates(system, point, *, option=default)``; `needs` are fields of `Recipe`.

    ``{shared}`` in its docstring stands for the sections that all methods have in common.
    """

    def decorate(iterates: Iterates) -> RootMethod:
        recipe = Recipe(iterates, **needs)

        def method(
            fun: Function,
            x0: Any,
            args: Any = (),
            jac: Any = None,
            callback: Function | None = None,
            tol: float | None = None,
            **options: Any,
        ) -> OptimizeResult:
            return recipe.solve(fun, x0, args, jac, callback, tol, options)

        publish(method, iterates, _SHARED_DOC.strip(), recipe=recipe)
        method.__dict__["lower"] = partial(_refuse_unpatched, iterates.__name__)
        return cast(RootMethod, method)

    return decorate
