"""One solve of a system: from the user's arguments to the driver that runs the method."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._blocks.partition import FEWEST_BLOCKS, Partition, seems_to_have_blocks, with_unseen_rows
from .._blocks.problem import BlockProblem
from .._blocks.roots import RootSearch
from .._blocks.search import detected_blocks, with_hidden_blocks
from .._core.bounds import as_box
from .._core.distributed import refuse_comm, space_for
from .._core.domain import quietly
from .._core.inputs import (
    ShapeMismatch,
    check_between,
    check_callable,
    finite_array,
    is_complex,
    nonnegative,
)
from .._core.points import Point
from .._core.progress import while_improving
from .._core.publishing import Method, split_options
from .._core.residual import Residual
from .._core.settings import as_reach
from .._core.space import SERIAL, Space
from .._core.stages import Stage
from .._core.stop import Stop
from .._core.types import Function, Matrix, Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.given import is_paired
from .._derivatives.source import LARGEST_DENSE
from .._linalg.real_forms import as_real, real_functions
from .._scipy_first.roots import bare_hybrid, is_plainly_a_root
from .._scipy_first.watching import MOST_FOR_HYBRID, Lead
from .chain import ChainDriver
from .complex_unknowns import complex_result, real_callback, real_options
from .driver import RootDriver
from .minpack import minpack_stage, suits_minpack
from .problem import System, Workspace
from .result import CONVERGED
from .settings import SETTING_NAMES, Settings
from .verdict import accurate_grounds
from .workspace import Unaided, new_workspace

#: ``iterates(system, start, **its own options)``
Iterates = Callable[..., Iterator[Point]]

_BARE_SETTINGS = {reach: Settings(reach=reach) for reach in ("near", "far")}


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

    def in_parts(self) -> "Call":
        """The call for the real and imaginary parts of complex unknowns."""
        check_callable(self.fun, "fun")
        fun, jac = real_functions(
            self.fun, self.jac, by_columns=bool(self.options.get("col_deriv"))
        )
        x0, callback = as_real(self.x0).astype(float), real_callback(self.callback)
        return Call(fun, x0, self.args, jac, callback, self.tol, real_options(self.options))

    def is_bare(self) -> bool:
        """Whether it has no arguments but the function, its args, the start and ``reach``."""
        plain = self.jac is None and self.callback is None and self.tol is None
        return plain and len(self.options) == ("reach" in self.options)


@dataclass(frozen=True)
class Recipe(Method):
    """A method's iterates, and its defaults and requirements."""

    unaided: Unaided = "by size"
    maxiter: float = 1000
    maxfev: int | None = None
    #: The iterations it may take without lowering the residual norm by one per cent.
    patience: int | None = 50
    #: Whether `fun` gets ``x`` in the shape of ``x0``, as from SciPy's method of the same name.
    keeps_shape: bool = False
    square: bool = True
    #: Whether it takes the option ``projection``.
    projects: bool = False
    #: Whether it runs on a vector that is spread over MPI ranks.
    distributes: bool = False
    linear_solver: str | None = None
    #: The chain that runs in place of `iterates`, after SciPy's solver where that suits.
    stages: tuple[Stage[System, Point], ...] = ()

    def solve(self, call: Call) -> OptimizeResult:
        """Check the input, and run the method."""
        if is_complex(call.x0):
            return complex_result(self.solve(call.in_parts()), call.options)
        if self.stages and call.is_bare():
            return self._solve_bare(call)
        with space_for(call.options.get("comm")) as space:
            return self.solve_in(space, call)[0]

    def solve_again(self, call: Call, kept: Workspace | None) -> tuple[OptimizeResult, Any]:
        """As `solve`, reusing the workspace `kept`. It also returns the workspace to keep."""
        if is_complex(call.x0):
            result, kept = self.solve_again(call.in_parts(), kept)
            return complex_result(result, call.options), kept
        with space_for(call.options.get("comm"), kept.residual.space if kept else SERIAL) as space:
            return self.solve_in(space, call, kept, repeated=True)

    def solve_in(
        self, space: Space, call: Call, kept: Workspace | None = None, repeated: bool = False
    ) -> tuple[OptimizeResult, Workspace]:
        """The result of a real `call`, and its workspace."""
        if space.distributed:
            self._check_distributable(call.options)
        settings, own = self._read(call)
        x = finite_array(call.x0, "x0", may_be_empty=space.distributed)
        shape = x.shape if self.keeps_shape and x.ndim else (x.size,)
        if kept is not None and not space.max(kept.residual.shape != shape):
            residual = kept.residual
            residual.renew(call.args)
        else:
            kept = None
            residual = Residual(
                call.fun,
                call.args,
                shape,
                paired=is_paired(call.jac),
                maxfev=settings.maxfev or self.maxfev,
                box=as_box(settings.bounds, math.prod(shape)),
                projection=settings.projection,
                space=space,
                workers=settings.workers,
                precision=settings.eps,
                domain_errors=settings.domain_errors,
            )
        with quietly(), residual:
            start = self._start(residual, x)
            workspace = kept or new_workspace(
                residual, call.jac, start, settings, self.unaided, repeated
            )
            return self._drive(workspace, call, settings, own), workspace

    def _solve_bare(self, call: Call) -> OptimizeResult:
        """Overhead is most of a small call's time, so the driver is made only if it is needed."""
        settings = _BARE_SETTINGS[as_reach(call.options["reach"]) if call.options else "far"]
        x = finite_array(call.x0, "x0")
        residual, lead = Residual(call.fun, call.args, (x.size,)), None
        with quietly():
            start = self._start(residual, x)
            if x.size <= MOST_FOR_HYBRID and residual.returns_plainly and 0 < start.norm < math.inf:
                lead, tol = bare_hybrid(residual, start), math.sqrt(residual.rounding)
                residual.tolerate_usual_errors()
                if is_plainly_a_root(residual, start, lead.point, tol):
                    return _plain_success(lead, residual, tol)
            workspace = new_workspace(residual, call.jac, start, settings, self.unaided, False)
            return self._drive(workspace, call, settings, {}, lead)

    def _read(self, call: Call) -> tuple[Settings, dict[str, Any]]:
        """The shared settings, and the method's own options."""
        tol = nonnegative(call.tol, "tol")
        check_callable(call.callback, "callback", optional=True)
        names = SETTING_NAMES | {"projection"} if self.projects else SETTING_NAMES
        shared, own = split_options(call.options, names, self.options)
        for name, default in ("linear_solver", self.linear_solver), ("xtol", tol):
            if shared.get(name) is None:
                shared[name] = default
        return Settings(**shared), own

    def _check_distributable(self, options: dict[str, Any]) -> None:
        if not self.distributes:
            instead = "Use 'auto', 'newton', 'krylov', 'ptc', or a Broyden or derivative-free one."
            raise refuse_comm(f"The method {self.name!r}", instead)
        for name in "band", "workers":
            if options.get(name) is not None:
                instead = "Give jac or jac_sparsity for this rank's rows."
                raise refuse_comm(f"The option {name}", instead)

    def _start(self, residual: Residual, x: Vector) -> Point:
        start = residual.at(x.ravel())
        if start.f.size != x.size and (self.square or start.f.size == 0):
            raise ShapeMismatch(
                "fsolve: there is a mismatch between the input and output shape of the 'func' "
                f"argument: fun returned {start.f.size} values for {x.size} unknowns in x0, and as "
                "many of each are expected. For other shapes, use roots.lm or least_squares."
            )
        return start

    def _drive(
        self,
        workspace: Workspace,
        call: Call,
        settings: Settings,
        own: dict[str, Any],
        lead: Lead | None = None,
    ) -> OptimizeResult:
        maxiter = self.maxiter if settings.maxiter is None else settings.maxiter
        if not self.stages:
            stage = Stage[System, Point](self.name, partial(self._follow, own), continues=True)
            return RootDriver(workspace, maxiter, call.callback).solve([stage])
        factor = (self.options | own)["factor"]
        check_between(0, math.inf, factor=factor)
        chain = ChainDriver(workspace, maxiter, call.callback)
        start = chain.start

        def in_blocks() -> OptimizeResult | None:
            return _in_blocks(workspace, maxiter, call.callback, start)

        # MINPACK goes first where it can, so that the root is SciPy's.
        blocks = None if (small := suits_minpack(chain.problem, start)) else in_blocks()
        if blocks is not None and (blocks.converged.mean() >= 0.5 or blocks.status not in (5, 6)):
            return blocks
        whole = chain.solve([minpack_stage(factor, lead), *self.stages] if small else self.stages)
        if small and whole.status in (4, 5, 6) and settings.reach == "far":
            blocks = in_blocks()
        is_whole = blocks is None or whole.success or not blocks.converged.any()
        counts = {"nfev": workspace.residual.nfev, "njev": workspace.residual.njev}
        return OptimizeResult(whole if is_whole else blocks, **counts)

    def _follow(self, own: dict[str, Any], system: System, start: Point) -> Iterator[Point]:
        iterates = self.iterates(system, start, **own)
        return while_improving(iterates, start.norm, self.patience) if self.patience else iterates


def _in_blocks(
    workspace: Workspace, maxiter: float, callback: Function | None, start: Point
) -> OptimizeResult | None:
    """The result; None unless the system has many small blocks and the options allow their use."""
    settings, residual, size = workspace.settings, workspace.residual, start.x.size
    chosen = settings.linear_solver, settings.preconditioner, settings.tol_norm, settings.comm
    if size < FEWEST_BLOCKS or start.norm == 0 or any(option is not None for option in chosen):
        return None
    if not workspace.blocks.has_looked:
        # The solve of the whole system will meet and report whatever stops this.
        with suppress(Stop):
            workspace.blocks.look_at(_first_pattern(workspace, start))

    def attempt(partition: Partition) -> OptimizeResult:
        given = workspace.jacobians.at if workspace.has_jac else None
        problem = BlockProblem(residual, partition, start, given, workspace.x_scale)
        search = RootSearch(problem, settings.fatol, settings.xtol, settings.reach == "far")
        return RootDriver(workspace, maxiter, callback).solve_blocks(search)

    return workspace.blocks.solve(attempt)


def _first_pattern(workspace: Workspace, start: Point) -> Matrix | None:
    shape, finite = (start.x.size,) * 2, np.isfinite(start.f)
    if workspace.has_jac:
        return with_hidden_blocks(workspace.jacobians.at(start)) if finite.any() else None
    if workspace.has_derivatives:
        return as_pattern(workspace.settings.pattern(shape), shape, "jac_sparsity")
    # The solve of the whole system would detect the pattern too, unless it is large.
    if finite.all() and MOST_FOR_HYBRID < shape[0] <= LARGEST_DENSE:
        return workspace.jacobians.at(start)
    is_doubtful = shape[0] > LARGEST_DENSE and finite.all()
    if is_doubtful and not seems_to_have_blocks(workspace.residual, start.x, start.f):
        return None
    return with_unseen_rows(detected_blocks(workspace.residual, start), np.flatnonzero(~finite))


def _plain_success(lead: Lead, residual: Residual, tol: float) -> OptimizeResult:
    largest = max(map(abs, lead.point.f.tolist()))
    return OptimizeResult(
        x=lead.point.x,
        fun=lead.point.f,
        success=True,
        status=1,
        message=f"{CONVERGED} max|F| = {largest:.3g} {accurate_grounds(tol)}.",
        converged=np.ones(lead.point.x.size, bool),
        nit=lead.unseen,
        nfev=residual.nfev,
        njev=0,
        method="hybr",
        linear_solver=None,
        tried=["hybr"],
        fjac=lead.result["fjac"],
        r=lead.result["r"],
        qtf=lead.result["qtf"],
    )
