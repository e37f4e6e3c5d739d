"""The options of every minimiser."""

import math
from dataclasses import dataclass
from typing import Any

from .._core.inputs import nonnegative
from .._core.settings import CommonSettings

_DEFAULT_GTOL = 1e-5


@dataclass(slots=True)
class Settings(CommonSettings):
    """``minimize`` documents them."""

    tol: float | None = None
    gtol: float | None = None
    norm: float = math.inf
    return_all: bool = False
    hess_sparsity: Any = None
    eps: Any = None
    finite_diff_rel_step: Any = None
    #: The options of L-BFGS-B, which are taken with bounds.
    ftol: float | None = None
    maxfun: float | None = None
    maxls: int | None = None
    iprint: int | None = None

    def __post_init__(self) -> None:
        CommonSettings.__post_init__(self)
        self.tol, self.gtol = nonnegative(self.tol, "tol"), nonnegative(self.gtol, "gtol")
        self.ftol, self.maxfun = nonnegative(self.ftol, "ftol"), nonnegative(self.maxfun, "maxfun")
        # L-BFGS-B takes 0 and negative numbers for silence.
        self.disp = bool(self.disp and self.disp > 0) or (self.iprint or 0) > 0
        self.gtol = self.tol if self.gtol is None else self.gtol

    @property
    def flat(self) -> float:
        """The norm of the gradient that a descent must reach: gtol, or else SciPy's default."""
        return _DEFAULT_GTOL if self.gtol is None else self.gtol


BOUNDED_NAMES = Settings.names()
SETTING_NAMES = BOUNDED_NAMES - {"ftol", "maxfun", "maxls", "iprint"}
