"""Spectral residual methods: DF-SANE, and Arzani and Peyghami's variants of it."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from .._core.inputs import check_between, check_nonnegative, choice
from .._core.points import Point, no_descent
from .._core.space import moved
from .._equations.method import root_method
from .._equations.problem import System
from .._steps.backtracking import shorter
from .._steps.filter import Filter

#: Takes f at each iterate in turn, and gives the level R that the next one must get under.
Reference = Callable[[float], float]

_spectral_method = root_method(
    keeps_shape=True, maxiter=10_000, maxfev=50_000, patience=None, distributes=True
)
# Each round at least halves both steps, so this many reach the last digit of any x.
_MOST_ROUNDS = 200


@_spectral_method
def df_sane(
    system: System,
    point: Point,
    *,
    M: int = 20,
    gamma: float = 1e-4,
    sigma_0: float = 1.0,
    sigma_eps: float = 1e-6,
    line_search: str = "cruz",
) -> Iterator[Point]:
    """The derivative-free spectral residual method of La Cruz, Martínez and Raydan (2006).

    It tries ``x ∓ ασF``, with ``σ = s·s / s·y``, and takes the first point whose ``f = |F|²/2`` is
    at most ``R - γα²f_k``. Here ``R = f_max + 1/(1+k)²``. It ignores `jac`.

    {shared}

    Other Parameters
    ----------------
    M : int
        ``f_max`` is the largest of the last ``M + 1`` values of f.
    gamma : float
        γ.
    sigma_0, sigma_eps : float
        The first σ, and the least size of σ and of its inverse.
    line_search : {'cruz', 'cheng'}
        'cheng' puts Zhang and Hager's running average in place of ``f_max`` (Cheng and Li, 2009).

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.andrei("dqdrtic", 1000)
    >>> roots.df_sane(problem.fun, problem.x0, fatol=1e-6).success
    True
    """
    averaged = choice(line_search, "line_search", ("cruz", "cheng")) == "cheng"
    largest, slacks = _recent_maximum(M), (1 / k**2 for k in itertools.count(1))
    reference = _running_average(slacks) if averaged else lambda f: largest(f) + next(slacks)
    return _iterates(system, point, reference, gamma, sigma_0, sigma_eps)


@_spectral_method
def nf_df_sane(
    system: System,
    point: Point,
    *,
    M: int = 20,
    gamma: float = 1e-4,
    sigma_0: float = 1.0,
    sigma_eps: float = 1e-6,
    epsilon: float = 0.85,
) -> Iterator[Point]:
    """Arzani and Peyghami's spectral residual method (2016), without its filter.

    It is `df_sane` with ``R = ε f_max + (1 - ε) f_k``. ``epsilon`` is ε, from 0 (monotone) to 1;
    the paper gives no value. The other options are as for `df_sane`.

    {shared}

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.andrei("diagonal-8", 1000)
    >>> roots.nf_df_sane(problem.fun, problem.x0).x[:2]
    array([-1., -1.])
    """
    return _iterates(system, point, _relaxed_maximum(M, epsilon), gamma, sigma_0, sigma_eps)


@_spectral_method
def filter_df_sane(
    system: System,
    point: Point,
    *,
    M: int = 20,
    gamma: float = 1e-4,
    sigma_0: float = 1.0,
    sigma_eps: float = 1e-6,
    epsilon: float = 0.85,
    mu: tuple[float, float] = (0.25, 0.75),
    theta: tuple[float, float] | None = None,
    filter_size: int = 5,
    empty_filter: bool = False,
    lazy: bool = False,
) -> Iterator[Point]:
    """Arzani and Peyghami's spectral residual method with a filter (2016).

    Before the test of `nf_df_sane`, either trial point is taken if its residual u has, against
    each stored v, a component with ``|u_j|^μ₁ + θ₂|u|^μ₂ <= |v_j|^μ₁ + θ₁|v|^μ₂``.

    {shared}

    Other Parameters
    ----------------
    M, gamma, sigma_0, sigma_eps, epsilon
        As for `nf_df_sane`.
    mu : pair of float
        μ₁ and μ₂.
    theta : pair of float
        ``0 <= θ₁ < θ₂ < 1/√n``. The paper gives no values; the default is ``(0.25, 0.75) / √n``.
    filter_size : int
        The most residuals to store, at one vector each. A new one replaces the largest.
    empty_filter : bool
        Start with an empty filter, as the paper does, and so accept any first point. The default
        starts with ``F(x0)``.
    lazy : bool
        Apply both tests to the first trial point before evaluating the second. This departs from
        the paper's order, and saves calls.

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.andrei("extended-beale", 1000)
    >>> roots.filter_df_sane(problem.fun, problem.x0).x[:2].round(6)
    array([3. , 0.5])
    """
    limit = 1 / math.sqrt(system.space.size(point.x))
    theta = (0.25 * limit, 0.75 * limit) if theta is None else theta
    if np.shape(theta) != (2,) or not 0 <= theta[0] < theta[1] < limit:
        raise ValueError(f"theta must be a pair with 0 <= θ₁ < θ₂ < {limit:.3g}, got {theta!r}.")
    if np.shape(mu) != (2,) or not min(mu) > 0:
        raise ValueError(f"mu must be a pair of positive numbers, got {mu!r}.")
    check_between(0, math.inf, filter_size=filter_size)
    residuals = Filter(system.space, filter_size, mu, theta)
    if not empty_filter:
        residuals.admit(point)
    reference = _relaxed_maximum(M, epsilon)
    return _iterates(system, point, reference, gamma, sigma_0, sigma_eps, residuals, lazy)


def _recent_maximum(memory: int) -> Reference:
    check_nonnegative(M=memory)
    recent: deque[float] = deque(maxlen=int(memory) + 1)

    def largest(f: float) -> float:
        recent.append(f)
        return max(recent)

    return largest


def _relaxed_maximum(memory: int, epsilon: float) -> Reference:
    if epsilon not in (0, 1):
        check_between(0, 1, epsilon=epsilon)
    largest = _recent_maximum(memory)
    return lambda f: epsilon * largest(f) + (1 - epsilon) * f


def _running_average(slacks: Iterator[float], decay: float = 0.85) -> Reference:
    level = weight = 0.0

    def average(f: float) -> float:
        nonlocal level, weight
        level = (decay * weight * level + f) / (decay * weight + 1) + next(slacks)
        weight = decay * weight + 1
        return level

    return average


def _iterates(
    system: System,
    point: Point,
    reference: Reference,
    gamma: float,
    sigma: float,
    sigma_eps: float,
    residuals: Filter | None = None,
    lazy: bool = True,
) -> Iterator[Point]:
    check_between(0, 1, gamma=gamma, sigma_eps=sigma_eps)
    check_between(-math.inf, math.inf, sigma_0=sigma)

    def search(point: Point, sigma: float, level: float) -> tuple[Point, float]:
        """The next point, and the multiple of F that leads to it."""
        lengths, finite = {-sigma: 1.0, sigma: 1.0}, abs(sigma) * point.norm < 1e250
        for _ in range(_MOST_ROUNDS):
            passed = None
            for direction, length in lengths.items():
                trial = None  # Frees the last trial's vectors before the next are made.
                trial = system.residual.at(moved(point.x, direction * length, point.f), finite)
                if trial.norm == point.norm and not system.space.any(trial.x != point.x):
                    raise no_descent(trial)
                if residuals is not None and residuals.admit(trial):
                    return trial, direction * length
                bound = level - gamma * length**2 * _merit(point)
                # Where f overflows, only a decrease in the residual norm can be tested.
                if _merit(trial) <= bound or (math.isnan(bound) and trial.norm < point.norm):
                    passed = passed or (trial, direction * length)
                    if lazy:
                        break
                lengths[direction] = shorter(length, trial.norm / point.norm)
            if passed:
                return passed
        raise no_descent(trial or point)

    while True:
        sigma = math.copysign(min(max(abs(sigma), sigma_eps), 1 / sigma_eps), sigma)
        trial, multiple = search(point, sigma, reference(_merit(point)))
        sigma = _spectral_coefficient(system, point, trial, multiple)
        point = trial
        yield point


def _merit(point: Point) -> float:
    return point.norm * point.norm / 2


def _spectral_coefficient(system: System, old: Point, new: Point, multiple: float) -> float:
    """``s·s / s·y``. Where s is a multiple of F, it takes one inner product."""
    if system.residual.project is None:
        overlap = np.float64(system.space.dot(old.f, new.f)) / old.norm / old.norm
        sigma = multiple / (overlap - 1)
    else:
        s = new.x - old.x
        sigma = np.divide(*system.space.dots((s, s), (s, new.f - old.f)))
    return 1.0 if math.isnan(sigma) else float(sigma)
