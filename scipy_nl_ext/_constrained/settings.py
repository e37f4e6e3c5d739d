"""The options of a constrained minimisation."""

from dataclasses import dataclass
from typing import Any

from .._core.inputs import check_between
from .._minimisation.settings import Settings as MinimiserSettings

#: Options of trust-constr, which once served large calls. They are taken, and have no effect.
RETIRED = (
    *("xtol", "barrier_tol", "sparse_jacobian", "factorization_method", "initial_tr_radius"),
    *("initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance"),
)


@dataclass(slots=True)
class Settings(MinimiserSettings):
    """`minimizers.interior_point` documents them."""

    linear_solver: Any = None
    mu_init: float = 0.1
    bound_push: float = 1e-2
    verbose: int = 0
    #: The name of the differences that the user has asked for, and whether there is a callback.
    scheme: str | None = None
    has_callback: bool = False

    def __post_init__(self) -> None:
        MinimiserSettings.__post_init__(self)
        check_between(0, float("inf"), mu_init=self.mu_init)
        check_between(0, 0.5, bound_push=self.bound_push)
        self.disp = self.disp or self.verbose > 0

    @property
    def accuracy(self) -> float:
        """That of the verdict. It is SLSQP's default, unless the user asks for less."""
        return max(self.ftol or 0.0, self.gtol or 0.0, 1e-6)

    @property
    def barrier_accuracy(self) -> float:
        """The tolerance of the interior point method."""
        given = self.gtol or self.ftol
        return 1e-8 if not given else min(max(given / 100, 1e-11), 1e-4)

    @property
    def is_watched(self) -> bool:
        """Whether anything looks at each iterate."""
        return self.has_callback or self.disp or self.progress or self.history or self.return_all


NAMES = Settings.names() - {"scheme", "has_callback", "norm", "comm"}
