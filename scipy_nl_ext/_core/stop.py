"""Why a solve ends."""

from enum import Enum, auto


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

    def __init__(self, reason: Reason, what: str, advice: str = "") -> None:
        super().__init__(what)
        self.reason = reason
        self.what = what
        self.advice = advice

    @property
    def final(self) -> bool:
        """Whether the solve is over, as opposed to one method having failed."""
        return self.reason in (Reason.CONVERGED, Reason.BUDGET, Reason.CALLBACK, Reason.UNBOUNDED)


def budget_spent(option: str, limit: float) -> Stop:
    """The stop for a limit on iterations or calls."""
    return Stop(
        Reason.BUDGET,
        f"The budget is spent: {option} = {limit} was reached.",
        f"Raise {option}, or start again from the returned x.",
    )
