"""The options of every equation solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.inputs import check_callable, nonnegative, positive_vector, real_array
from .._core.settings import CommonSettings
from .._core.types import Function, Vector


@dataclass(slots=True)
class Settings(CommonSettings):
    """``root`` documents them."""

    fatol: float | None = None
    tol_norm: Function | None = None
    bounds: Any = None
    projection: Function | None = None
    jac_sparsity: Any = None
    x_scale: Any = None
    linear_solver: Any = None
    preconditioner: Any = None
    petsc_options: Any = None
    # MINPACK's names, so that calls written for it keep working.
    xtol: float | None = None
    col_deriv: bool = False
    band: Any = None
    eps: Any = None
    diag: Any = None

    def __post_init__(self) -> None:
        CommonSettings.__post_init__(self)
        check_callable(self.tol_norm, "tol_norm", optional=True)
        check_callable(self.projection, "projection", optional=True)
        if self.projection is not None and self.bounds is not None:
            raise ValueError(
                "Give bounds or projection, not both: projection must cover the bounds."
            )
        self.fatol, self.xtol = nonnegative(self.fatol, "fatol"), nonnegative(self.xtol, "xtol")
        # MINPACK takes any smaller value for the machine precision.
        self.eps = 0.0 if self.eps is None else max(real_array(self.eps, "eps").item(), 0.0)

    def scales(self, size: int) -> Vector | None:
        """The typical size of each unknown, if the user has said."""
        if self.x_scale is None or (isinstance(self.x_scale, str) and self.x_scale == "jac"):
            return None if self.diag is None else 1 / positive_vector(self.diag, "diag", size)
        return positive_vector(self.x_scale, "x_scale", size)

    def pattern(self, shape: tuple[int, int]) -> Any:
        """The sparsity pattern, if the user gave it or a band."""
        if self.jac_sparsity is not None or self.band is None:
            return self.jac_sparsity
        if np.ndim(self.band) != 1 or len(self.band) < 2:
            raise ValueError(f"band must be two counts, (lower, upper), got {self.band!r}.")
        lower, upper = (min(int(width), shape[1] - 1) for width in self.band[:2])
        if min(lower, upper) < 0:  # MINPACK's way of saying that there is no band.
            return None
        offsets = np.arange(-lower, upper + 1)
        return sparse.dia_array((np.ones((offsets.size, shape[1])), offsets), shape=shape)


SETTING_NAMES = Settings.names() - {"projection"}
