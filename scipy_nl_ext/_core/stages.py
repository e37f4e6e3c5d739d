"""The one driver of roots, fits and minima. It walks a table of stages, under one budget.

After each stage it runs the first row that applies and has not been asked yet. A row either
*continues* from the latest point, or begins another *descent*, as from x0. SciPy's solver, where it
suits, is the first row. Every point that SciPy would not have visited belongs to a *later search*.

Work is counted in Jacobians: the factorisations, or the calls that as many dense ones would take.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .driver import Driver, P, caught
from .residual import Residual
from .settings import CommonSettings
from .stop import Reason, Stop
from .types import Function

S = TypeVar("S")

FAILURES = frozenset({Reason.STALLED, Reason.SINGULAR, Reason.NOT_FINITE})
SUCCESS = frozenset({Reason.CONVERGED})


@dataclass(frozen=True)
class Attempt(Generic[P]):
    """How a stage ended, and at which point."""

    stage: "Stage[Any, P] | None"
    point: P
    stop: Stop

    @property
    def succeeded(self) -> bool:
        return self.stop.reason is Reason.CONVERGED


@dataclass(frozen=True, eq=False)
class Stage(Generic[S, P]):
    """One row of a table. `S` is the problem as its methods see it, and `P` a point."""

    name: str
    #: ``iterates(problem, point)``. If they end with no `Stop`, the one before them stands.
    iterates: Callable[..., Iterable[P]]
    #: Whether it suits the problem and the latest attempt, which has ended in one of `after`.
    when: Callable[[S, Attempt[P]], bool] = lambda problem, last: True
    after: Collection[Reason] = FAILURES
    #: The problem as it needs it, as with other differences; None if there is nothing to change.
    equip: Callable[[S, Attempt[P]], S | None] = lambda problem, last: problem
    #: Whether it goes on from the latest point, in place of x0.
    continues: bool = False
    #: Whether it is asked again after a gain, and in each descent.
    repeats: bool = False
    #: Whether it should take over at this iterate of another stage.
    interrupts: Callable[[S, P], bool] | None = None
    #: With "far", the option ``reach="near"`` leaves it out.
    reach: str = "near"
    #: The share of the budget that it may spend without a gain.
    share: float = 1.0
    #: Whether it is SciPy's. It then reports its own iterates, to a third argument.
    is_scipys: bool = False


class StagedDriver(Driver[P], Generic[S, P]):
    """Keeps every attempt. Each kind of solve says what a gain is, and how it judges a point."""

    def __init__(
        self,
        problem: S,
        start: P,
        residual: Residual,
        settings: CommonSettings,
        maxiter: float,
        callback: Function | None,
    ) -> None:
        callback = callback and residual.restore_errstate(callback)
        super().__init__(maxiter, callback, settings.monitor(residual.space), residual.space)
        #: The problem of the latest descent.
        self.problem = problem
        self.start, self.residual, self.is_far = start, residual, settings.reach == "far"
        self.attempts: list[Attempt[P]] = []
        self.is_later_search = False
        #: The share of the budget that has gone on steps that gained.
        self.rewarded = 0.0
        #: The point at which each row was last asked.
        self._asked: dict[Stage[S, P], P] = {}

    def height(self, point: P) -> float:
        """What a descent lowers. Where it is level, the latest point stands for a stage."""
        return 0.0

    def has_gained(self, point: P, before: P) -> bool:
        """Whether `point` is enough lower than `before` to be worth more work."""
        return point is not before

    def spent(self) -> float:
        """The share of the default budget that is gone; zero where there is none."""
        return 0.0

    def allowance(self, stage: Stage[S, P], spent: float) -> float:
        """The share that `stage` may spend without a gain, when so much is `spent`."""
        return stage.share

    def given_up(self) -> Stop:
        """What ends a stage that has had its share."""
        return Stop(Reason.STALLED, "")

    def may_begin(self) -> bool:
        """Whether another descent may."""
        return self.spent() < 1

    def concluded(self, problem: S, attempt: Attempt[P]) -> Attempt[P]:
        """`attempt`, as it is judged now that its stage has ended."""
        return attempt

    def work(self, size: int) -> float:
        """The work so far on so many unknowns."""
        return max(self.residual.nfev / (size + 1), self.residual.factorisations)

    def walk(self, stages: Sequence[Stage[S, P]]) -> Attempt[P]:
        """Run the rows for as long as any applies, and return the last attempt."""
        rows = [stage for stage in stages if self.is_far or stage.reach == "near"]
        try:
            stop = caught(self._visit, self.start)
            self._keep(self.problem, Attempt(None, self.start, stop or Stop(Reason.STALLED, "")))
            if stop is None or stop.reason is Reason.CONVERGED:
                stop = caught(self._take_turns, rows)
        finally:
            self.monitor.close()
        last = self.attempts[-1]
        return last if stop is None else Attempt(last.stage, last.point, stop)

    def _take_turns(self, rows: list[Stage[S, P]]) -> None:
        turn = self._next_turn(rows)
        # A row runs again only after a gain or an iterate, and iterates are limited.
        while turn is not None and len(self.attempts) < (self.nit + 2) * len(rows):
            turn = self._attempt(*turn, rows) or self._next_turn(rows)

    def _next_turn(self, rows: list[Stage[S, P]]) -> tuple[Stage[S, P], S] | None:
        last = self.attempts[-1]
        for stage in rows:
            asked = self._asked.get(stage)
            is_open = asked is None or (stage.repeats and self.has_gained(last.point, asked))
            if not is_open or last.stop.reason not in stage.after:
                continue
            self._asked[stage] = last.point
            if not stage.continues:
                if not self.may_begin():
                    return None
                self._begin_later_search()
            if stage.when(self.problem, last) and (problem := stage.equip(self.problem, last)):
                return stage, problem
        return None

    def _attempt(
        self, stage: Stage[S, P], problem: S, rows: list[Stage[S, P]]
    ) -> tuple[Stage[S, P], S] | None:
        """Run one stage. Returns the turn of a row that has interrupted it, if one has."""
        last, others = self.attempts[-1], [row for row in rows if row.interrupts]
        best = record = last.point if stage.continues else self.start
        turn = None
        if not stage.continues:
            self._asked = {row: point for row, point in self._asked.items() if not row.repeats}
        self.begin(stage, problem)

        def visit(point: P) -> None:
            nonlocal best
            best = min(point, best, key=self.height)
            self.count(point)

        def follow() -> None:
            nonlocal best, record, turn
            if stage.interrupts:
                self.judge(best)
                if turn := self._interruption(others[others.index(stage) + 1 :], problem, best):
                    return
            mark = self.spent()
            for point in stage.iterates(problem, best, *[visit] * stage.is_scipys):
                best = min(point, best, key=self.height)
                self.advance(point)
                if turn := self._interruption(others, problem, point):
                    best = point
                    return
                spent = self.spent()
                if self.has_gained(point, record):
                    self.rewarded += spent - mark
                    record, mark = point, self.spent()
                elif spent and spent - mark >= self.allowance(stage, spent):
                    raise self.given_up()

        if (stop := caught(follow)) is not None:
            best = best if stop.point is None else stop.point
        elif stage.continues and turn is None:
            stop = last.stop
        self._keep(problem, Attempt(stage, best, stop or Stop(Reason.STALLED, "")))
        return turn

    def begin(self, stage: Stage[S, P], problem: S) -> None:
        """Get ready for a stage."""
        if not stage.continues:
            self.problem = problem

    def _interruption(
        self, rows: list[Stage[S, P]], problem: S, point: P
    ) -> tuple[Stage[S, P], S] | None:
        for stage in rows:
            if stage.interrupts and stage.interrupts(problem, point):
                here = Attempt(None, point, Stop(Reason.STALLED, ""))
                if equipped := stage.equip(problem, here):
                    return stage, equipped
        return None

    def _keep(self, problem: S, attempt: Attempt[P]) -> None:
        if attempt.succeeded or (attempt.stage and attempt.stage.is_scipys):
            self._begin_later_search()
        self.attempts.append(attempt)
        self.attempts[-1] = self.concluded(problem, attempt)

    def _begin_later_search(self) -> None:
        self.is_later_search = True
        self.residual.tolerate_usual_errors()
