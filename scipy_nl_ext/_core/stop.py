"""Why a solve ends."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, TypeVar

T = TypeVar("T")


class Reason(Enum):
    """The named reasons. Each front end turns them into SciPy's status numbers."""

    CONVERGED = auto()
    BUDGET = auto()
    CALLBACK = auto()
    STALLED = auto()
    SINGULAR = auto()
    NOT_FINITE = auto()
    UNBOUNDED = auto()


class Stop(Exception):
    """Raised anywhere inside a solve to end it. It never reaches the user.

    `what` says what happened and `advice` what to try, each in whole sentences.
    """

    def __init__(self, reason: Reason, what: str, advice: str = "", point: Any = None) -> None:
        super().__init__(what)
        self.reason = reason
        self.what = what
        self.advice = advice
        #: The point that it speaks of, if that is not the lowest so far.
        self.point = point

    @property
    def final(self) -> bool:
        """Whether the solve is over, as opposed to one method having failed."""
        return self.reason in (Reason.CONVERGED, Reason.BUDGET, Reason.CALLBACK, Reason.UNBOUNDED)


def unless_stalled(function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T | None:
    """What `function` returns, or None if it raises a `Stop` that is not final."""
    try:
        return function(*args, **kwargs)
    except Stop as stop:
        if stop.final:
            raise
        return None


def calls_spent(limit: float, option: str = "maxfev") -> Stop:
    """The stop for a limit on the calls of the function."""
    return _budget(f"The number of calls to function has reached {option} = {limit}", option)


def iterations_spent(limit: float) -> Stop:
    """The stop for a limit on the iterations."""
    return _budget(f"Maximum number of iterations has been exceeded: maxiter = {limit}", "maxiter")


def _budget(what: str, option: str) -> Stop:
    advice = f"The budget is spent: raise {option}, or start again from the returned x."
    return Stop(Reason.BUDGET, f"{what}.", advice)
