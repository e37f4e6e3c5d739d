"""Compare a Jacobian with differences, and name the entries that are wrong."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.domain import quietly
from .._core.inputs import check_nonnegative, finite_array, is_complex
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Function, Matrix, Vector
from .._linalg.matrices import is_operator
from .._linalg.real_forms import as_complex, as_real, real_functions
from .given import given_jacobian, is_paired


def check_jacobian(
    fun: Function, jac: Any, x0: Any, args: Any = (), *, rtol: float = 1e-4, max_entries: int = 20
) -> OptimizeResult:
    """Compare a Jacobian with central differences, and name the entries that are wrong.

    All the columns are tested at once along one direction, and only a set that disagrees is
    split. A right Jacobian of any size therefore takes a handful of calls of `fun`, and each
    wrong column a number that grows like ``log n``. Entries missing from a sparse matrix are
    found too.

    Parameters
    ----------
    fun, jac, args
        As for `root`, but `fun` may return any number of values.
    x0 : array_like
        The point. A generic one is best, since many mistakes vanish at zero or at one.
    rtol : float, optional
        The relative error allowed in an entry, beyond the error of the differences.
    max_entries : int, optional
        The search ends when it has found this many.

    Returns
    -------
    OptimizeResult
        ``success``; ``wrong``, a list of ``(row, column, given, estimated)``; ``message``, which
        lists them; and ``nfev``.

    Examples
    --------
    >>> from scipy_nl_ext import check_jacobian
    >>> def fun(x):
    ...     return [x[0] * x[1], x[1] ** 2]
    >>> def jac(x):
    ...     return [[x[1], x[0]], [0, x[1]]]
    >>> print(check_jacobian(fun, jac, [2.0, 3.0]).message)
    The Jacobian disagrees with differences:
      J[1, 1] is 3, but differences give 6
    """
    check_nonnegative(rtol=rtol, max_entries=max_entries)
    in_parts = is_complex(x0)
    if in_parts:
        x0, (fun, jac) = as_real(x0), real_functions(fun, jac)
    x = finite_array(x0, "x0").ravel()
    residual = Residual(fun, args, x.shape, paired=is_paired(jac))
    wrong: list[tuple[int, int, complex, complex]] = []
    with quietly():
        point = residual.at(x)
        finite_array(point.f, "fun(x0)")
        jacobian = given_jacobian(residual, jac, (point.f.size, x.size))(point)
        if in_parts and not _is_holomorphic(residual, x, point.f, rtol):
            message = (
                "fun is not holomorphic, as with conj, abs or real, so it has no complex Jacobian. "
                "Leave jac out, and give jac_sparsity if it is large."
            )
            return OptimizeResult(success=False, wrong=[], message=message, nfev=residual.nfev)
        entries = _wrong_entries(residual, jacobian, x, point.f, rtol)
        for entry in _complex_entries(entries, jacobian) if in_parts else entries:
            wrong.append(entry)
            if len(wrong) >= max_entries:
                break
    lines = [f"J[{i}, {j}] is {a:.6g}, but differences give {b:.6g}" for i, j, a, b in wrong]
    if len(wrong) >= max(max_entries, 1):
        lines.append("There may be more; raise max_entries to see them.")
    message = "\n  ".join(["The Jacobian disagrees with differences:", *lines])
    return OptimizeResult(
        success=not wrong,
        wrong=wrong,
        message=message if wrong else "The Jacobian agrees with differences.",
        nfev=residual.nfev,
    )


def _is_holomorphic(residual: Residual, x: Vector, f: Vector, rtol: float) -> bool:
    """Whether turning a step by a right angle turns the change in F too (Cauchy and Riemann)."""
    z = as_complex(x)
    step = (
        residual.precision ** (1 / 3)
        * np.where(z == 0, 1.0, np.abs(z))
        * as_complex(irregular(x.size))
    )

    def change(step: Vector) -> Vector:
        return as_complex(residual(x + as_real(step)) - residual(x - as_real(step)))

    along, across, longer = change(step), change(1j * step), change(2 * step)
    noise = 100 * residual.precision * np.abs(as_complex(f)) + 4 * np.abs(longer - 2 * along)
    return not (
        np.abs(across - 1j * along) > rtol * (np.abs(along) + np.abs(along).mean() / 100) + noise
    ).any()


def _complex_entries(
    entries: Iterator[tuple[int, int, float, float]], jacobian: Matrix
) -> Iterator[tuple[int, int, complex, complex]]:
    """The wrong entries of the real form, as complex ones. Its even columns hold them all."""
    even = (entry for entry in entries if entry[1] % 2 == 0)
    for (row, column), parts in groupby(even, lambda entry: (entry[0] // 2, entry[1])):
        given = as_complex(jacobian @ (np.arange(jacobian.shape[1]) == column).astype(float))[row]
        error = sum((found - stated) * 1j ** (i % 2) for i, _, stated, found in parts)
        yield row, column // 2, complex(given), complex(given + error)


def _wrong_entries(
    residual: Residual, jacobian: Matrix, x: Vector, f: Vector, rtol: float
) -> Iterator[tuple[int, int, float, float]]:
    size = np.where(x == 0, 1.0, np.abs(x))
    steps = residual.precision ** (1 / 3) * size * irregular(x.size)
    noise = 100 * residual.precision * (np.abs(f) + _term_sizes(jacobian, size))
    pending = [(0, x.size)]
    while pending:
        low, high = pending.pop()
        step = np.zeros_like(x)
        step[low:high] = steps[low:high]
        # In a sum over columns, a wrong entry is a smaller part of the whole.
        share = rtol if high - low == 1 else rtol / 100
        for shrink in (1, 100, 100):
            step /= shrink
            near, far = (
                (residual(x + k * step) - residual(x - k * step)) / (2 * k) for k in (1, 2)
            )
            given = jacobian @ step
            allowed = share * np.abs(near) + 2 * np.abs(near - far) + noise
            rows = np.flatnonzero(~(np.abs(given - near) <= allowed))
            # Where F varies on a finer scale than the step, the differences are unreliable.
            if not (np.abs(near - far) > 0.01 * np.abs(near) + noise)[rows].any():
                break
        if high - low == 1:
            for row in rows[np.isfinite(allowed[rows])].tolist():
                yield row, low, float(given[row] / step[low]), float(near[row] / step[low])
        elif rows.size:
            middle = (low + high) // 2
            pending += [(middle, high), (low, middle)]


def _term_sizes(jacobian: Matrix, size: Vector) -> Vector:
    """An estimate of ``|J| @ size``, which the rounding error of each equation follows."""
    if is_operator(jacobian):
        sizes = sum(np.abs(jacobian @ (size * irregular(size.size, k))) for k in range(4))
    else:
        sizes = abs(jacobian) @ size
    return np.nan_to_num(sizes, posinf=0.0)
