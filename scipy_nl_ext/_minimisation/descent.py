"""One descent from x0: the run of its method, and a record of how that is going."""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._core.points import Sample
from .._core.progress import Progress
from .._core.stop import Reason, Stop
from .._core.types import EPS
from .accuracy import COARSE, Accuracy
from .inverse import inverse_hessian
from .objective import UNBOUNDED_FALL, unbounded
from .problem import Objective, Run
from .settings import Settings
from .verdict import Evidence, gradient_norm

# Iterations allowed with neither a lower value nor a smaller gradient.
_PATIENCE = 100
# An old measurement of the curvature is trusted for this many iterations, and two for a variable.
_RETEST = 20


class Task(NamedTuple):
    """What every descent of a solve shares."""

    objective: Objective
    settings: Settings
    start: Sample
    #: ``method(point, **options)``
    method: Callable[..., Run]
    is_default: bool
    #: Whether bounds were passed, and the options of SciPy's solver if that suits.
    bounded: bool
    for_scipy: dict[str, Any] | None


class Ending(NamedTuple):
    """The fields of the result at a minimum, and what its Hessian has shown."""

    fields: dict[str, Any]
    #: Whether some free variable has no curvature, and whether ``hess_inv`` is right to 1%.
    is_flat: bool = False
    is_measured: bool = False


class Descent:
    """A later one follows the `earlier`."""

    def __init__(self, task: Task, earlier: "Descent | None" = None) -> None:
        self.task, self.earlier = task, earlier
        self.objective, self.settings, self.start = task[:3]
        self.accuracy, self.run = Accuracy(self.objective, self.start), task.method(self.start)
        #: Where SciPy's solver ended, and whether ours has taken a step.
        self.lead: Sample | None = None
        self.has_begun = False
        #: The least norm of the gradient with its point, and the first point within gtol.
        self.flattest = math.inf, self.start
        self.first_flat: Sample | None = None
        self.first_norm = math.inf
        #: The iterations since the last gain, and the progress of the latest.
        self.waited, self.progress, self.is_creeping = 0, Progress.FAST, False
        self._latest: Sample | None = None
        self._lowest = self._value_then = math.inf
        self._since_test = 0
        self._ending: tuple[Sample, Ending] | None = None

    def follow_scipy(self, point: Sample, **options: Any) -> None:
        """Go on from the `point` at which SciPy's solver has ended."""
        self.lead = point
        self.restart(point, **options)

    def restart(self, point: Sample, **options: Any) -> None:
        """Begin the method anew."""
        self.run, self._since_test = self.task.method(point, **options), 0

    def jump_to(self, point: Sample) -> None:
        """Begin anew, with `point` as the next iterate: no step may be needed from there."""
        self.restart(point)
        self.run = Run(chain([point], self.run.iterates), self.run.fields)

    def norm(self, point: Sample) -> float:
        """That of the projected gradient."""
        if not math.isfinite(point.value):
            return math.inf
        gradient = self.objective.gradient(point)
        return gradient_norm(self.objective, point.x, gradient, self.settings.norm)

    def evidence(self, point: Sample, progress: Progress | None = None) -> Evidence:
        """For the verdict on `point`."""
        progress = self.progress if progress is None else progress
        parts = self.objective, self.settings, self.accuracy
        return Evidence(*parts, point, self.norm(point), progress)

    def refine(self, point: Sample) -> bool:
        """Make a gradient by differences more accurate; whether it needed to be and could be."""
        if refined := self.objective.refine_differences(point):
            self.flattest, self.waited = (self.norm(point), point), 0
        return refined

    def record(self, point: Sample, norm: float) -> None:
        """Note an iterate and its gradient's `norm`."""
        last, self._latest, value = self._latest, point, point.value
        if point is last:
            return
        self.has_begun |= last is not None and point is not self.lead
        self.first_norm = norm if last is None else self.first_norm
        if self.first_flat is None and norm <= self.settings.flat:
            self.first_flat = point
        self.waited, self._since_test = self.waited + 1, self._since_test + 1
        if value < self._lowest - 1e-9 * abs(value):
            self._lowest, self.waited = value, 0
        if norm < self.flattest[0]:
            self.flattest, self.waited = (norm, point), 0
        is_overdue = self._since_test > _RETEST + 2 * self.objective.space.size(point.x)
        self.is_creeping = self.waited == _PATIENCE // 5
        if is_overdue:
            self.is_creeping |= self._value_then - value < 0.01 * abs(value)
            self._since_test, self._value_then = 0, value
        ftol = self.settings.ftol
        is_level = last and ftol is not None and last.value - value <= ftol * max(abs(value), 1)
        is_slow = is_overdue or is_level or point is self.lead
        self.progress = Progress.SLOW if is_slow else Progress.FAST

    def trouble(self, point: Sample) -> Stop | None:
        """Why the method should not go on from its latest iterate."""
        # Long before x overflows, and far beyond any minimum that a start could have missed.
        has_fallen = point.value < -UNBOUNDED_FALL * max(abs(self.start.value), 1.0)
        if has_fallen or self.runs_off(point, 1e100):
            return unbounded(point.value)
        if self.waited <= _PATIENCE:
            return None
        return Stop(
            Reason.STALLED,
            f"Neither the objective nor its gradient has fallen in {_PATIENCE} iterations: "
            "x is in a very narrow valley, or at the limit of rounding or noise.",
            "Rescale the variables, give jac or hess, or loosen gtol.",
        )

    def runs_off(self, point: Sample, growth: float) -> bool:
        """Whether x is `growth` times its start, and the objective falls on beyond it."""
        space, start = self.objective.space, self.start
        if space.max_abs(point.x) < 1 / EPS:
            return False
        x, first = point.x, np.where(start.x == 0, 1.0, np.abs(start.x))
        if not space.any(grown := np.abs(x) > growth * first):
            return False
        gain = point.value - self.objective.at(np.where(grown, 2 * x, x)).value
        return gain > COARSE.gain * (start.value - point.value)

    def ending(self, minimum: Sample) -> Ending:
        """The default measures ``hess_inv`` at a `minimum`, if that is affordable."""
        if self._ending is None or self._ending[0] is not minimum:
            try:
                self._ending = minimum, self._measured_ending(minimum)
            except Stop:  # The budget allows no more calls.
                self._ending = minimum, Ending(self.run.fields())
        return self._ending[1]

    def _measured_ending(self, point: Sample) -> Ending:
        objective, fields = self.objective, self.run.fields()
        if not self.task.is_default or (curvature := self.accuracy.curvature(point)) is None:
            return Ending(fields)
        hessian, box = curvature.hessian, objective.box
        held = np.zeros(point.x.size, bool) if box is None else box.touches(point.x)
        inverse, is_measured = inverse_hessian(objective, point, hessian)
        is_flat = not (is_measured or (held | (hessian.diagonal() > 0)).all())
        is_flat |= inverse is None and objective.hessian.exact
        return Ending(
            fields | ({} if inverse is None else {"hess_inv": inverse}), is_flat, is_measured
        )
