"""A well-scaled problem with exact derivatives, and the tools to make one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

#: Above this many unknowns, exact derivatives are sparse and SciPy is not asked.
SMALL = 60
STEP = 1e-30


@dataclass(frozen=True)
class Problem:
    """Match `model(z)` to `data`; or with `hess`, minimise the one value of `model(z)`.

    Every feature is about 1 wide in z. All arrays are real: complex numbers are pairs.
    """

    name: str
    model: Callable
    jac: Callable
    data: np.ndarray
    start: np.ndarray
    answer: np.ndarray  # Of the problem without its bounds.
    hess: Callable | None = None
    pattern: sparse.spmatrix | None = None
    bounds: np.ndarray | None = None  # Two rows: lower and upper.
    is_fit: bool = False
    noise: float = 0  # The standard deviation of the data.
    sigma: str | None = None  # For curve_fit: "relative" or "absolute".
    blocks: int = 1  # Independent, of equal size, one after another.
    spoiled: tuple = ()  # The blocks that have no answer.
    parameters: int = 0  # For sensitivity: how many of the last entries of z are p.
    weights: np.ndarray | None = None  # For sensitivity.
    complex_x: bool = False
    complex_f: bool = False
    takes_jac: bool = True  # A complex function has a Jacobian only if it is holomorphic.

    def residual(self, z):
        return self.model(z) - self.data

    def by_block(self, values):
        return np.reshape(values, (self.blocks, -1))


def pick(rng, choices):
    choices = list(choices)
    return choices[rng.integers(len(choices))]


def size(rng):
    """The number of unknowns of a sparse problem: mostly dozens, rarely thousands."""
    low, high = [(3, 60), (60, 500), (500, 3000)][rng.choice(3, p=[0.8, 0.17, 0.03])]
    return int(rng.integers(low, high))


def with_zeros(rng, answer):
    """The answer, at times with some components that are zero or tiny."""
    chosen = rng.random(answer.size) < pick(rng, [0, 0, 0.4])
    return np.where(chosen, pick(rng, [0, 1e-118, 1e-20, 1e-9]), answer)


def near(rng, answer):
    """A start: zero, or within a width or so of the answer."""
    if rng.random() < 0.3:
        return np.zeros_like(answer)
    return answer + pick(rng, [0.1, 0.5]) * rng.normal(size=answer.size)


def at_times_bounds(rng, start, answer):
    """None, or bounds about the start. Some lie between it and the answer."""
    if rng.random() < 0.7:
        return None
    room = rng.choice([0.3, 3, np.inf], (2, start.size))
    bounds = np.array([np.minimum(start, answer) - room[0], np.maximum(start, answer) + room[1]])
    cut = (rng.random(start.size) < pick(rng, [0, 0.3])) & (abs(answer - start) > 0.01)
    bounds[(answer > start)[cut].astype(int), cut] = (0.2 * start + 0.8 * answer)[cut]
    return bounds


def slope(function, u):
    """The derivative of a function that acts on each entry."""
    return function(u + STEP * 1j).imag / STEP


def complex_step(model, pattern=None, period=None):
    """The Jacobian of `model`. Columns of `pattern` that are `period` apart must share no row."""
    entries = None if pattern is None else sparse.coo_matrix(pattern)

    def jac(z):
        count = period or z.size
        colours = np.arange(z.size) % count
        slopes = np.array([model(z + STEP * 1j * (colours == k)).imag for k in range(count)]) / STEP
        if entries is None:
            return slopes.T
        values = slopes[colours[entries.col], entries.row]
        matrix = sparse.csr_matrix((values, (entries.row, entries.col)), entries.shape)
        return matrix if z.size > SMALL else matrix.toarray()

    return jac


def as_pairs(values):
    return np.ascontiguousarray(values, complex).view(float)


def as_complex(pairs):
    return pairs[::2] + 1j * pairs[1::2]


def in_pairs(model, jac, complex_x):
    """A holomorphic model and its Jacobian, as real functions of real numbers."""
    unknowns = as_complex if complex_x else np.asarray

    def real_jac(z):
        matrix = jac(unknowns(z))
        columns = np.kron(matrix, [1, 1j]) if complex_x else matrix
        return as_pairs(columns.T).T

    return lambda z: as_pairs(model(unknowns(z))), real_jac


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def scaled(rows, matrix, columns):
    """diag(rows) @ matrix @ diag(columns)."""
    if sparse.issparse(matrix):
        return sparse.csr_matrix(sparse.diags(rows) @ matrix @ sparse.diags(columns))
    return rows[:, None] * matrix * columns


def solve(matrix, right, shift=0.0):
    """The solution with `shift` added to the diagonal; NaN if there is none."""
    shift = np.full(len(right), shift, float)
    if sparse.issparse(matrix):
        return spsolve(sparse.csc_matrix(matrix + sparse.diags(shift)), right).reshape(right.shape)
    try:
        return np.linalg.solve(matrix + np.diag(shift), right)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)
