"""A look at what a function returns, at no cost to its count of calls."""

from typing import Any

import numpy as np

from .._core.inputs import finite_array
from .._core.types import Function


class Replay:
    """Calls `function` at `x0` now, and answers the solver's first call there with that value."""

    def __init__(self, function: Function, x0: Any, args: tuple[Any, ...], **kwargs: Any) -> None:
        self._function = function
        self._x0: Any = finite_array(x0, "x0")
        self.value = function(self._x0.copy(), *args, **kwargs)

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        if self._x0 is not None:
            x0, value, self._x0, self.value = self._x0, self.value, None, None
            if np.array_equal(x, x0):
                return value
        return self._function(x, *args, **kwargs)
