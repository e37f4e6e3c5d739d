"""The loop that runs a method: budgets, callbacks, reports and the end of the solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from scipy.optimize import OptimizeResult

from .inputs import signature_of
from .monitor import Monitor
from .space import SERIAL, Space
from .stop import Reason, Stop, iterations_spent
from .types import Function

P = TypeVar("P")


class Driver(ABC, Generic[P]):
    """Takes the iterates of a method, one at a time, until something raises `Stop`."""

    #: The fields of `snapshot` that a callback with SciPy's older signature takes.
    callback_arguments: tuple[str, ...] = ("x",)

    def __init__(
        self, maxiter: float, callback: Function | None, monitor: Monitor, space: Space = SERIAL
    ) -> None:
        self.maxiter = maxiter
        self._space = space
        # Where only some ranks have a callback, the others must still stop on its StopIteration.
        self._watched = bool(space.max(callback is not None))
        self.callback = callback
        self._wants_result = callback is not None and wants_result(callback)
        self.monitor = monitor
        self.nit = 0

    @abstractmethod
    def report(self, point: P) -> None:
        """Give the monitor a row for this point."""

    @abstractmethod
    def snapshot(self, point: P) -> OptimizeResult:
        """The callback's arguments at this point, as copies that it may keep."""

    @abstractmethod
    def judge(self, point: P) -> None:
        """Raise `Stop` if this point ends the solve."""

    def advance(self, point: P) -> None:
        """Take one iterate."""
        self.nit += 1
        self._visit(point)

    def count(self, point: P) -> None:
        """Take an iterate without testing it, as one of SciPy's solver or of many blocks."""
        self.nit += 1
        self._visit(point, judged=False)

    def _visit(self, point: P, judged: bool = True) -> None:
        if self.monitor.active:
            self.report(point)
        if self._watched and self.nit and self._space.max(self._callback_stops(point)):
            raise Stop(Reason.CALLBACK, "`callback` raised `StopIteration`.")
        if judged:
            self.judge(point)
        if self.nit >= self.maxiter:
            raise iterations_spent(self.maxiter)

    def _callback_stops(self, point: P) -> bool:
        if self.callback is None:
            return False
        snapshot = self.snapshot(point)
        try:
            if self._wants_result:
                self.callback(intermediate_result=snapshot)
            else:
                self.callback(*(snapshot[name] for name in self.callback_arguments))
        except StopIteration:
            return True
        return False

    def run(self, iterates: Iterator[P], judged: bool = True) -> Stop:
        """Take `iterates`, of which the first is the start, and return why they ended."""

        def follow() -> None:
            self._visit(next(iterates), judged)
            for point in iterates:
                (self.advance if judged else self.count)(point)

        try:
            return caught(follow) or Stop(Reason.STALLED, "The method can make no more progress.")
        finally:
            self.monitor.close()


def caught(function: Callable[..., None], *args: Any) -> Stop | None:
    """The `Stop` that `function` raises, if it does."""
    try:
        function(*args)
    except Stop as stop:
        # The traceback would keep the method's frames, and all their vectors, alive.
        return stop.with_traceback(None)
    except RuntimeError as error:
        # Python rewraps a StopIteration that the user's function raises inside a generator.
        if isinstance(error.__cause__, StopIteration):
            raise error.__cause__ from None
        raise
    return None


def wants_result(callback: Function) -> bool:
    """Whether a callback has SciPy's newer signature, ``callback(intermediate_result)``."""
    try:
        return set(signature_of(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
