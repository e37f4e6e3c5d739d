"""The filter, which accepts a point if it lowers the violation θ or the barrier function φ."""

import math

from .._core.types import EPS

_GAMMA_THETA, _GAMMA_PHI, _GAMMA_ALPHA, _ETA_PHI = 1e-5, 1e-8, 0.05, 1e-8
# The paper has 1e4. A degenerate start then strays to where the objective has no floor.
_THETA_MAX = 10.0
_S_THETA, _S_PHI = 1.1, 2.3

Pair = tuple[float, float]


class Filter:
    """For a solve that starts at the violation `theta`."""

    def __init__(self, theta: float) -> None:
        self._theta_min, self.theta_max = 1e-4 * max(theta, 1.0), _THETA_MAX * max(theta, 1.0)
        self._pairs: list[Pair] = []

    def reset(self) -> None:
        """Forget the pairs, as for a new barrier parameter."""
        self._pairs = []

    def add(self, here: Pair) -> None:
        """Bar the points that are not clearly better than `here`."""
        self._pairs.append(((1 - _GAMMA_THETA) * here[0], here[1] - _GAMMA_PHI * here[0]))

    def admits(self, trial: Pair) -> bool:
        """Whether no pair is better in both."""
        theta, phi = trial
        return theta < self.theta_max and all(theta <= t or phi <= p for t, p in self._pairs)

    def improves(self, here: Pair, trial: Pair, slope: float, alpha: float) -> bool:
        """Whether a step of length `alpha`, along which φ has this `slope`, has gained enough."""
        if not trial[0] < math.inf:
            return False
        if here[0] <= self._theta_min and _switches(here[0], slope, alpha):
            return _is_armijo(here, trial, slope, alpha)
        gains_phi = trial[1] - here[1] <= _rounding(here) - _GAMMA_PHI * here[0]
        return trial[0] <= (1 - _GAMMA_THETA) * here[0] or gains_phi

    def note(self, here: Pair, trial: Pair, slope: float, alpha: float) -> None:
        """After a step. One that has served φ alone leaves the filter as it is."""
        if not (_switches(here[0], slope, alpha) and _is_armijo(here, trial, slope, alpha)):
            self.add(here)
        # The ceiling closes in, as in the funnel of Kiessling, Leyffer and Vanaret (2024).
        if trial[0] < here[0]:
            self.theta_max = max((self.theta_max + trial[0]) / 2, 1.0)

    def shortest(self, theta: float, slope: float) -> float:
        """The length below which no step could pass, by the linear models."""
        length = _GAMMA_THETA
        if slope < 0:
            length = min(length, _GAMMA_PHI * theta / -slope)
        if slope < 0 and theta <= self._theta_min:
            length = min(length, theta**_S_THETA / min(max(-slope, 1e-100), 1e100) ** _S_PHI)
        return max(_GAMMA_ALPHA * length, EPS)


def _switches(theta: float, slope: float, alpha: float) -> bool:
    return slope < 0 and alpha * min(-slope, 1e100) ** _S_PHI > min(theta, 1e100) ** _S_THETA


def _is_armijo(here: Pair, trial: Pair, slope: float, alpha: float) -> bool:
    return trial[1] - here[1] <= _ETA_PHI * alpha * slope + _rounding(here)


def _rounding(here: Pair) -> float:
    return 10 * EPS * abs(here[1])
