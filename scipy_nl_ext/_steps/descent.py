"""The loop of a line search minimiser."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.points import Sample
from .._core.stop import Stop
from .._core.types import Vector
from .._minimisation.problem import Objective, Run
from .wolfe import LineSearch, no_decrease


class Directions(ABC):
    """A rule for the next search direction."""

    @abstractmethod
    def propose(self, point: Sample) -> tuple[Vector, float] | None:
        """A direction and the first length to try; None for steepest descent."""

    @abstractmethod
    def learn(self, old: Sample, direction: Vector, new: Sample) -> None:
        """Update the rule after a step."""

    @abstractmethod
    def forget(self) -> None:
        """Reset the rule, after its direction has failed."""

    def fields(self) -> dict[str, Any]:
        """What it adds to the result."""
        return {}


def descend(objective: Objective, point: Sample, rule: Directions, search: LineSearch) -> Run:
    """Search one direction after another. A failure gets a better gradient, then a restart."""
    return Run(_iterates(objective, point, rule, search), rule.fields)


def _iterates(
    objective: Objective, point: Sample, rule: Directions, search: LineSearch
) -> Iterator[Sample]:
    space, restarted = objective.space, False
    while True:
        proposal = rule.propose(point)
        direction, length = proposal or (-point.free_gradient, _first_length(objective, point))
        if objective.box is not None:
            direction = np.where(objective.box.blocks(point.x, direction), 0.0, direction)
        slope = float(space.dot(point.g, direction))
        try:
            if not -math.inf < slope < 0:
                raise no_decrease()
            new = search(point, direction, slope, length)
        except Stop as stop:
            if stop.final:
                raise
            if not objective.refine_differences(point):
                if (restarted or proposal is None) and not objective.adapt_to_noise(point):
                    raise
                rule.forget()
                restarted = True
            continue
        rule.learn(point, direction, new)
        point, restarted = new, False
        yield point


def _first_length(objective: Objective, point: Sample) -> float:
    """With no curvature known, move by one, unless x is on a far smaller or larger scale."""
    space = objective.space
    size = space.norm(point.x)
    reach = min(max(1.0, 0.01 * size), 1e3 * size or 1.0)
    return reach / (space.norm(point.free_gradient) or 1.0)
