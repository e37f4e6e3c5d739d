"""The table of a constrained minimisation."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning, minimize

from .._core.bounds import Box, whole_box
from .._core.caller import as_caller
from .._core.inputs import warn
from .._core.points import Sample
from .._core.stages import FAILURES, Attempt, Stage
from .._core.stop import Reason, Stop
from .._core.types import Vector
from .._linalg.choice.saddle import SaddleSolver
from .._minimisation.objective import unbounded
from .._scipy_first.minima import Sampled
from .._scipy_first.watching import Lead, Visit
from .barrier import Barrier
from .curvature import Curvature
from .interior import Infeasible, InteriorPoint, Iterate
from .program import Scaled
from .settings import Settings
from .verdict import MOST_FOR_SLSQP, Candidate, Judge

# SLSQP takes minutes at this size, which is still better than a failure.
_MOST_FOR_LAST_RESORT = 1000
_MOST_TO_REFINE = 50


@dataclass
class Task:
    """What the stages share. `given` are the user's constraints."""

    judge: Judge
    settings: Settings
    given: list[Any]
    solver: SaddleSolver
    #: The runs of the interior point method so far.
    runs: list[InteriorPoint] = field(default_factory=list)
    #: The results of SLSQP.
    leads: list[OptimizeResult] = field(default_factory=list)
    _curvature: Curvature | None = None

    @property
    def has_lead(self) -> bool:
        """Whether SLSQP has reported a success."""
        return any(lead.success for lead in self.leads)

    def curvature(self, x: Vector, sizes: Vector) -> Curvature:
        """The source of Hessians, which is chosen near the first `x` that asks."""
        judge, sparsity = self.judge, self.settings.hess_sparsity
        self._curvature = self._curvature or Curvature(
            judge.objective, judge.constraints, x, sizes, sparsity
        )
        return self._curvature

    def candidate(self, sample: Sample) -> Candidate:
        """`sample`, with the constraints there."""
        return Candidate(sample, self.judge.constraints.values(sample.x))


Last = Attempt[Candidate]


def _by_slsqp(task: Task, start: Candidate, visit: Visit) -> Iterator[Candidate]:
    objective, settings, box = task.judge.objective, task.settings, task.judge.objective.box
    sampled, is_given = Sampled(objective.at, start.sample), objective.differences is None
    names = "maxiter", "ftol", "eps", "finite_diff_rel_step"
    options = {name: value for name in names if (value := getattr(settings, name)) is not None}
    with objective.residual.ending_outside_domain():
        result: OptimizeResult = as_caller(
            minimize,
            sampled.value,
            start.sample.x,
            method="SLSQP",
            jac=(lambda x: objective.gradient(sampled(x)).copy()) if is_given else settings.scheme,
            bounds=box and Bounds(box.lower, box.upper),
            constraints=task.given,
            tol=settings.tol,
            callback=partial(_report, task, sampled, visit) if settings.is_watched else None,
            options=options,
        )
        objective.residual.count_estimate(0 if is_given else result.get("njev", 0))
        task.leads.append(result)
        unseen = 0 if settings.is_watched else result.get("nit", 0)
        raise Lead(task.candidate(sampled(result.x)), result.success, result, unseen)
    return iter(())


def _report(task: Task, sampled: Sampled, visit: Visit, x: Vector) -> None:
    visit(task.candidate(sampled(x)))


def _suits_slsqp(task: Task, last: Last, most: int = MOST_FOR_SLSQP) -> bool:
    x = task.judge.start.x
    if x.size > most or task.settings.linear_solver is not None:
        return False
    dicts = (part for part in task.judge.constraints.parts if part.is_dict and part.jac)
    return not any(sparse.issparse(part.jacobian(x)) for part in dicts)


def _by_interior_point(
    task: Task, start: Candidate, is_rescaled: bool = False
) -> Iterator[Candidate]:
    """From `start`. A run that `is_rescaled` gives each variable its own unit, and stays near."""
    judge, x, settings = task.judge, start.sample.x, task.settings
    if not task.runs and any(part.keeps_feasible for part in judge.constraints.parts):
        warn("keep_feasible holds for bounds, but not for constraints.", OptimizeWarning)
    judge.objective.use_central_differences()
    box, typical = whole_box(judge.objective.box, x.size), judge.sizes(x, not is_rescaled)
    # At first each variable keeps the user's unit, unless that is far off.
    sizes = typical if is_rescaled else typical / np.clip(typical, 0.1, 10)
    x = box.project(x + 1e-6 * typical * _nudge(judge.objective.gradient(start.sample)))
    push = 1e-6 if is_rescaled else settings.bound_push
    inside = Barrier(Box(box.lower / sizes, box.upper / sizes)).pushed_inside(x / sizes, push)
    x = np.where(box.lower < box.upper, box.project(sizes * inside), x)
    program = Scaled(judge.objective, judge.constraints, task.curvature(x, typical), x, sizes)
    mu = 1e-4 if is_rescaled else settings.mu_init
    task.runs.append(run := InteriorPoint(program, task.solver, mu, settings.barrier_accuracy))
    first = task.candidate(judge.objective.at(x))
    w = run.barrier.pushed_inside(program.scaled(x, first.values), push)
    trial = program.at(w)
    if trial.theta == np.inf:
        what = "The objective or a constraint is not finite just inside the bounds."
        raise Stop(Reason.NOT_FINITE, what, "Start inside the domain of each function.")

    def candidate(iterate: Iterate) -> Candidate:
        y = -iterate.y * program.weights / program.weight
        gap = run.duality_gap(iterate) / program.weight
        return Candidate(iterate.trial.sample, iterate.trial.values, y, gap)

    last = run.start(trial)
    # Where SLSQP has found a feasible point, a run this long is lost, as at a kink.
    most = (_MOST_TO_REFINE if is_rescaled else 3 * _MOST_TO_REFINE) if task.has_lead else None
    try:
        for last in islice(run.iterates(last), most):  # noqa: B020
            if has_run_off(last.trial.f, trial.f) or has_run_off(
                -abs(last.trial.w).max(), abs(w).max()
            ):
                raise unbounded(last.trial.sample.value)
            yield candidate(last)
    except Infeasible as found:
        on_bounds = (
            np.minimum(last.trial.sample.x - box.lower, box.upper - last.trial.sample.x)
            < 1e-6 * sizes
        ).any()
        what = (
            "The problem seems infeasible: the violation is at a local minimum. In conflict there: "
            f"{judge.constraints.named(found.rows)}{', and the bounds' * bool(on_bounds)}."
        )
        raise Conflict(
            Reason.STALLED, what, "Relax those, or try another start.", candidate(last)
        ) from None
    raise Stop(Reason.STALLED, "", point=candidate(last))


def has_run_off(value: float, first: float) -> bool:
    """Whether it has fallen below any plausible minimum, by Ipopt's factor for divergence."""
    return value < -1e20 * max(abs(first), 1.0)


def _nudge(gradient: Vector) -> Vector:
    """A start on a line of symmetry would stay on it. This leads off, smoothly and downhill."""
    bump = np.sin(np.pi * np.linspace(0, 1, gradient.size + 2)[1:-1] ** 2)
    return -bump if gradient @ bump > 0 else bump


class Conflict(Stop):
    """The constraints cannot all be met near its point."""


def _is_worth_resuming(task: Task, last: Last) -> bool:
    return bool(task.runs) and not isinstance(last.stop, Conflict) and len(task.runs) < 4


_Row = partial(Stage[Task, Candidate], after=FAILURES)

OURS = (
    _Row("interior-point", _by_interior_point),
    _Row(
        "rescaled",
        partial(_by_interior_point, is_rescaled=True),
        _is_worth_resuming,
        continues=True,
        repeats=True,
    ),
)
STAGES = (
    _Row("slsqp", _by_slsqp, _suits_slsqp, continues=True, is_scipys=True),
    _Row(
        "refined",
        partial(_by_interior_point, is_rescaled=True),
        lambda task, last: isinstance(last.stop, Lead) and last.stop.converged,
        continues=True,
    ),
    *OURS,
    _Row(
        "slsqp",
        _by_slsqp,
        lambda task, last: (
            task.judge.start.x.size > MOST_FOR_SLSQP
            and not isinstance(last.stop, Conflict)
            and _suits_slsqp(task, last, _MOST_FOR_LAST_RESORT)
        ),
        is_scipys=True,
    ),
)
