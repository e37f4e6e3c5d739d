"""Ending a method that creeps."""

from collections.abc import Iterable, Iterator

from .._core.residual import Point
from .._core.stop import Reason, Stop


def while_improving(
    iterates: Iterable[Point], start: Point, patience: int, gain: float = 0.01
) -> Iterator[Point]:
    """Pass iterates on until `patience` of them in a row fail to remove the fraction `gain`."""
    record, waited = start.norm, 0
    for point in iterates:
        yield point
        waited += 1
        if point.norm < (1 - gain) * record:
            record, waited = point.norm, 0
        elif waited >= patience:
            raise Stop(
                Reason.STALLED,
                f"The residual fell by less than {gain:.0%} in {patience} iterations: x is near a "
                "local minimum of |F|, or the Jacobian is nearly singular.",
                "Try another start or another method.",
            )
