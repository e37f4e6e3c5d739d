"""The options that are not any one method's own."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from .inputs import check_callable, check_nonnegative, positive_vector
from .monitor import Monitor
from .space import Space
from .types import Function, Vector


@dataclass(slots=True)
class CommonSettings:
    """The options of every solver; ``root`` documents them."""

    maxiter: float | None = None
    maxfev: float | None = None
    disp: bool = False
    progress: bool = False
    history: bool = False
    workers: Any = None
    comm: Any = None

    def __post_init__(self) -> None:
        check_nonnegative(maxiter=self.maxiter, maxfev=self.maxfev)

    def monitor(self, space: Space) -> Monitor:
        """What shows the solve to the user."""
        return Monitor(space, self.disp, self.progress, self.history)

    @classmethod
    def names(cls) -> frozenset[str]:
        """The names of the options."""
        return frozenset(field.name for field in fields(cls))


@dataclass(slots=True)
class Settings(CommonSettings):
    """The options of every equation solver."""

    fatol: float | None = None
    tol_norm: Function | None = None
    bounds: Any = None
    projection: Function | None = None
    jac_sparsity: Any = None
    x_scale: Any = None
    linear_solver: Any = None
    preconditioner: Any = None
    # MINPACK's names, so that calls written for it keep working.
    xtol: float | None = None
    col_deriv: bool = False
    band: Any = None
    eps: float | None = None
    diag: Any = None

    def __post_init__(self) -> None:
        CommonSettings.__post_init__(self)
        check_callable(self.tol_norm, "tol_norm", optional=True)
        check_callable(self.projection, "projection", optional=True)
        if self.projection is not None and self.bounds is not None:
            raise ValueError(
                "Give bounds or projection, not both: projection must cover the bounds."
            )
        check_nonnegative(fatol=self.fatol, xtol=self.xtol, eps=self.eps)

    def scales(self, size: int) -> Vector | None:
        """The typical size of each unknown, if the user has said."""
        if self.x_scale is None or (isinstance(self.x_scale, str) and self.x_scale == "jac"):
            return None if self.diag is None else 1 / positive_vector(self.diag, "diag", size)
        return positive_vector(self.x_scale, "x_scale", size)

    def pattern(self, shape: tuple[int, int]) -> Any:
        """The sparsity pattern, if the user gave it or a band."""
        if self.jac_sparsity is not None or self.band is None:
            return self.jac_sparsity
        if np.shape(self.band) != (2,):
            raise ValueError(f"band must be two counts, (lower, upper), got {self.band!r}.")
        lower, upper = (min(int(width), shape[1] - 1) for width in self.band)
        if min(lower, upper) < 0:  # MINPACK's way of saying that there is no band.
            return None
        offsets = np.arange(-lower, upper + 1)
        return sparse.dia_array((np.ones((offsets.size, shape[1])), offsets), shape=shape)


SETTING_NAMES = Settings.names() - {"projection"}
