"""Chosen entries of the inverse of a sparse symmetric matrix, at about the cost of its factors.

With ``A = L D Lᵀ``, the entries of the inverse in the pattern of L depend on no others (Takahashi,
Fagan and Chin, 1973). They are found from the last column back, in dense *fronts*: one for each run
of columns with the same rows below it.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._core.types import Matrix, Vector


def selected_inverse(lower: Matrix, pivots: Vector, rows: Vector, columns: Vector) -> Vector:
    """The entries at `rows` and `columns`. `lower` is L, in CSC form with its unit diagonal."""
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    order, size = np.argsort(columns, kind="stable"), pivots.size
    rows, columns, entries = rows[order], columns[order], np.empty(rows.size)
    wanted = sparse.csc_array((np.ones(rows.size), (rows, columns)), lower.shape)
    firsts, fronts = _fronts(abs(lower) + wanted)
    front_of = np.arange(len(fronts)).repeat(np.diff(firsts))
    children: list[list[int]] = [[] for _ in range(len(fronts) + 1)]
    for k, (front, width) in enumerate(zip(fronts, np.diff(firsts), strict=True)):
        children[front_of[front[width]] if front.size > width else -1].append(k)
    of_entry, asked = np.arange(size).repeat(np.diff(lower.indptr)), columns.searchsorted(firsts)
    # Depth first, so that only the fronts on the way from a root are kept.
    waiting = [(k, np.empty(0, int), np.empty((0, 0))) for k in children[-1]]
    while waiting:
        k, parent, above = waiting.pop()
        front, first, end = fronts[k], firsts[k], firsts[k + 1]
        panel = np.zeros((front.size, end - first))
        stored = slice(lower.indptr[first], lower.indptr[end])
        places = front.searchsorted(lower.indices[stored]), of_entry[stored] - first
        panel[places] = lower.data[stored]
        below = parent.searchsorted(front[end - first :])
        inverse = _extended(above.take(below, 0).take(below, 1), panel, pivots[first:end])
        part = slice(asked[k], asked[k + 1])
        entries[order[part]] = inverse[front.searchsorted(rows[part]), columns[part] - first]
        waiting += [(child, front, inverse) for child in children[k]]
    return entries


def _fronts(pattern: Matrix) -> tuple[Vector, list[Vector]]:
    """Where each run of columns begins, and its rows, with the fill that elimination gives."""
    pattern = sparse.csc_array(pattern)
    pattern.sort_indices()
    size, starts = pattern.shape[0], pattern.indptr.tolist()
    inherited: dict[int, list[Vector]] = {}
    firsts, fronts, last = [], [], np.empty(0, int)
    for j in range(size):
        rows = pattern.indices[starts[j] : starts[j + 1]]
        if j in inherited:
            rows = np.sort(np.concatenate([rows, *inherited.pop(j)]))
            rows = np.append(rows[0], rows[1:][rows[1:] != rows[:-1]])
        if not (last.size == rows.size + 1 and last[1] == j):
            firsts.append(j)
            fronts.append(rows)
        if rows.size > 1:
            inherited.setdefault(int(rows[1]), []).append(rows[1:])
        last = rows
    return np.array([*firsts, size]), fronts


def _extended(below: Vector, panel: Vector, pivots: Vector) -> Vector:
    """The inverse on a front, from that on its rows `below` and from its `panel` of L."""
    width, inverse = pivots.size, np.empty((len(panel),) * 2)
    top = lapack.dtrtri(panel[:width], lower=1, unitdiag=1)[0]
    multipliers = panel[width:] @ top
    side = -below @ multipliers
    inverse[:width, :width] = top.T @ (top / pivots[:, None]) - multipliers.T @ side
    inverse[width:, :width], inverse[:width, width:], inverse[width:, width:] = side, side.T, below
    return inverse
