"""The arguments and options of continuation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.distributed import refuse_comm
from .._core.inputs import check_between, check_callable, finite_array, nonnegative, real_array
from .._core.types import Function, Vector
from .._equations.settings import Settings


@dataclass(slots=True)
class BranchSettings(Settings):
    """``continuation`` documents them."""

    tol: float | None = None
    max_folds: int | None = None
    max_step: float | None = None
    keep: Function | None = None
    stability: bool = False
    mass: Any = None
    switch: bool = False

    def __post_init__(self) -> None:
        Settings.__post_init__(self)
        check_callable(self.keep, "keep", optional=True)
        self.xtol = nonnegative(self.tol, "tol") if self.xtol is None else self.xtol
        if self.comm is not None and self.stability:
            raise refuse_comm("The option stability", "Use one process.")
        if self.mass is not None and not self.stability:
            raise ValueError("mass has no effect without the option stability=True.")
        if self.max_step not in (None, math.inf):
            check_between(0, math.inf, max_step=self.max_step)
        if self.max_folds is not None and nonnegative(self.max_folds, "max_folds") < 1:
            raise ValueError(f"max_folds must be at least 1, got {self.max_folds!r}.")


def as_span(value: Any) -> tuple[float, float]:
    """The argument ``p_span``."""
    span = real_array(value, "p_span")
    if span.shape != (2,) or not (math.isfinite(span[0]) and abs(span[1] - span[0]) > 0):
        raise ValueError(
            f"p_span must be two different numbers, the first finite, got {value!r:.80}."
        )
    return float(span[0]), float(span[1])


def as_stops(p_eval: Any, span: tuple[float, float]) -> Vector | None:
    """The argument ``p_eval``, in rising order."""
    if p_eval is None:
        return None
    stops = np.unique(finite_array(p_eval, "p_eval", may_be_empty=True))
    if (outside := (stops < min(span)) | (stops > max(span))).any():
        raise ValueError(f"p_eval must be within p_span = {span}, but holds {stops[outside][0]}.")
    return stops
