"""How a solve is going, and ending a method that has stagnated."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from enum import IntEnum

from .points import Point
from .stop import Reason, Stop


class Progress(IntEnum):
    """How a solve is going. The slower, the more of what is left may be put down to rounding."""

    FAST = 0
    #: The last steps have gained little.
    SLOW = 1
    #: The method has stagnated.
    STALLED = 2
    #: It has stagnated, and no other method will be tried.
    OVER = 3


def while_improving(
    iterates: Iterable[Point], record: float, patience: int, gain: float = 0.01, window: int = 0
) -> Iterator[Point]:
    """Pass iterates on until `patience` of them in a row fail to remove the fraction `gain`.

    `record` is the residual norm to beat. A descent from a peak may go on for as long as it
    removes that fraction in every `window` of steps.
    """
    waited, recent = 0, deque([record], maxlen=window + 1)
    for point in iterates:
        yield point
        waited += 1
        recent.append(point.norm)
        if point.norm < (1 - gain) * record:
            record, waited = point.norm, 0
        elif waited >= patience and not point.norm < (1 - gain) * recent[0]:
            raise Stop(
                Reason.STALLED,
                f"The residual fell by less than {gain:.0%} in {patience} iterations: x is near a "
                "local minimum of |F|, or the Jacobian is nearly singular.",
                "Try another start or another method.",
            )


def unless_lost(iterates: Iterable[Point], record: float) -> Iterator[Point]:
    """Pass iterates on, until the residual has risen again and again, far above its `record`.

    One great rise is no fault: Newton's method comes down from a stiff contact or a stretch.
    """
    rises, last = 0, record
    for point in iterates:
        yield point
        rises = 0 if point.norm < record else rises + (point.norm > max(1.5 * last, 10 * record))
        record, last = min(record, point.norm), point.norm
        if rises >= 5:
            what = f"Newton's steps have raised the residual {last / record:.1g} times over."
            raise Stop(Reason.STALLED, what, "Try another start or another method.")


def until_stalled(iterates: Iterable[Point]) -> Generator[Point, None, Stop | None]:
    """Pass iterates on, and return the method's failure in place of ending the solve with it."""
    try:
        yield from iterates
    except Stop as stop:
        if stop.final:
            raise
        return stop.with_traceback(None)
    return None
