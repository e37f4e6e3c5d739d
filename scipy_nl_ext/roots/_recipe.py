"""One solve of a system: from the user's arguments to a driver with a method in hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.optimize import OptimizeResult

from .._core.bounds import as_box
from .._core.distributed import refuse_comm, space_for
from .._core.driver import quietly
from .._core.inputs import ShapeMismatch, check_callable, check_nonnegative, finite_array
from .._core.publishing import own_options, split_options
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


@dataclass(slots=True)
class Call:
    """The arguments of a method."""

    fun: Function
    x0: Any
    args: Any
    jac: Any
    callback: Function | None
    tol: float | None
    options: dict[str, Any]

    def is_bare(self) -> bool:
        """Whether it has no more than the function, its arguments and the start."""
        return not self.options and self.jac is None and self.callback is None and self.tol is None


@dataclass
class Workspace:
    """Where a system waits between solves."""

    system: System | None = None

    def take(self, shape: tuple[int, ...]) -> System | None:
        """The system, if it has this shape. Only a solve that ends in good order puts it back."""
        system, self.system = self.system, None
        return system if system and system.residual.shape == shape else None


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
    #: A short cut for a bare call. It gives the result, or a head start for `iterates`.
    express: Callable[[Residual, Point], Any] | None = None

    @property
    def name(self) -> str:
        """The method's string."""
        return self.iterates.__name__.replace("_", "-")

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options of this method alone, with their defaults."""
        return own_options(self.iterates)

    def solve(self, call: Call, workspace: Workspace | None = None) -> OptimizeResult:
        """Check the input, and run the method. A `workspace` keeps the system for next time."""
        if call.options.get("comm") is None:
            return self._solve(call, SERIAL, workspace)
        with space_for(call.options["comm"]) as space:
            self._check_distributable(call.options)
            return self._solve(call, space, None)

    def _solve(self, call: Call, space: Space, workspace: Workspace | None) -> OptimizeResult:
        express = self.express if workspace is None and call.is_bare() else None
        settings, own = (_NO_SETTINGS, {}) if express else self._read(call)
        x = finite_array(call.x0, "x0", may_be_empty=space.distributed)
        shape = x.shape if self.keeps_shape and x.ndim else (x.size,)
        kept = workspace.take(shape) if workspace else None
        if kept is None:
            residual = self._residual(call, shape, x.size, settings, space)
        else:
            residual = kept.residual
            residual.renew(call.args)
        with quietly(), residual:
            start = self._start(residual, x)
            head_start = express(residual, start) if express else None
            if isinstance(head_start, OptimizeResult):
                return head_start
            system = kept or System(
                residual, call.jac, settings, start, self.unaided, workspace is not None
            )
            system.renew(start, head_start)
            del start  # Its vectors can go as soon as the method has moved on.
            result = self._drive(system, call, own)
        if workspace is not None:
            workspace.system = system
        else:
            # Its parts refer back to it, so the factors would wait for the garbage collector.
            vars(system).clear()
        return result

    def _read(self, call: Call) -> tuple[Settings, dict[str, Any]]:
        """The shared settings, and the method's own options."""
        check_nonnegative(tol=call.tol)
        check_callable(call.callback, "callback", optional=True)
        names = SETTING_NAMES | {"projection"} if self.projects else SETTING_NAMES
        shared, own = split_options(call.options, names, self.options)
        if shared.get("linear_solver") is None:
            shared["linear_solver"] = self.linear_solver
        return Settings(**shared), own

    def _check_distributable(self, options: dict[str, Any]) -> None:
        if not self.distributes:
            instead = "Use 'auto', 'krylov', a Broyden, DF-SANE or projection method, or 'ptc'."
            raise refuse_comm(f"The method {self.name!r}", instead)
        for name in "jac_sparsity", "band", "workers":
            if options.get(name) is not None:
                raise refuse_comm(
                    f"The option {name}", "Give a preconditioner for each rank's block."
                )

    def _residual(
        self, call: Call, shape: tuple[int, ...], size: int, settings: Settings, space: Space
    ) -> Residual:
        residual = Residual(
            call.fun,
            call.args,
            shape,
            paired=is_paired(call.jac),
            maxfev=settings.maxfev or self.maxfev,
            box=as_box(settings.bounds, size),
            projection=settings.projection,
            space=space,
            workers=settings.workers,
        )
        residual.precision = max(residual.precision, settings.eps or 0.0)
        return residual

    def _start(self, residual: Residual, x: Vector) -> Point:
        start = residual.at(x.ravel())
        if start.f.size != x.size and (self.square or start.f.size == 0):
            raise ShapeMismatch(
                f"fun returned {start.f.size} values for {x.size} unknowns in x0; as many of "
                "each are expected. For other shapes, use roots.lm or least_squares."
            )
        residual.precision = residual.space.max(residual.precision)
        return start

    def _drive(self, system: System, call: Call, own: dict[str, Any]) -> OptimizeResult:
        settings = system.settings
        maxiter = self.maxiter if settings.maxiter is None else settings.maxiter
        tol = call.tol if settings.xtol is None else settings.xtol
        driver = RootDriver(system, system.best, tol, maxiter, call.callback)
        return driver.solve(self._follow(system, own), self.name)

    def _follow(self, system: System, own: dict[str, Any]) -> Iterator[Point]:
        iterates = self.iterates(system, system.best, **own)
        if self.patience:
            iterates = while_improving(iterates, system.start_norm, self.patience)
        yield system.best
        yield from iterates
