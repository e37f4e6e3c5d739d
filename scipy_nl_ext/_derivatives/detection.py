"""Finding the sparsity pattern of a black box, by group testing.

Each row keeps a list of the blocks of columns that it may depend on, at first the one block of
all of them. A level splits every block in four and deals the pieces at random into a few groups.
Moving the unknowns of one group shows which rows depend on it, and a row drops each piece whose
group left it unchanged. With several times as many groups as a row has entries, wrong pieces are
dropped faster than splitting makes them. The calls therefore grow like ``log n``, in any ordering.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._core.domain import quietly
from .._core.inputs import finite_array
from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Function, Matrix, Vector
from .._linalg.matrices import canonical, with_data
from .colouring import MOST_DENSE_ROWS, colour_columns, without_dense_rows
from .differences import Differences
from .layouts import SparseLayout

_SPLIT = 4
_GROUPS_PER_ENTRY = 6
# A row with more entries than this is taken as dense.
_MOST_ENTRIES = 150
# Probes on both sides, as shares of x. The last is for features that are narrow beside x.
_REACHES = (1e-2, -1e-2, 1e-9)
#: Up to this many unknowns, a call for each is no more than group testing would take.
FEW_UNKNOWNS = 300


def detect_sparsity(
    fun: Function, x0: Any, args: Any = (), *, workers: Any = None
) -> Matrix | None:
    """Find where the Jacobian of a function may be nonzero, from values alone.

    For a bounded number of entries a row, the calls grow like ``log n`` in any ordering of the
    unknowns: about 400 for a five-point mesh of 100,000. The probes are made at generic points
    within about one per cent of `x0`, since entries often vanish at `x0` itself. The pattern is
    checked against a directional difference at a second point, and widened if it falls short.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, which returns a vector and always the same one for the same x.
    x0 : array_like
        The point to look near.
    args, workers : optional
        As for `root` and its options.

    Returns
    -------
    csr_array or None
        Ones where an entry may be nonzero, ready for ``jac_sparsity``. None if the Jacobian of
        more than 300 unknowns is dense, which takes a handful of calls to see.

    Notes
    -----
    A branch of `fun` that is taken only far from `x0` is not seen. The solvers that call this
    function check each Jacobian, and look again when one falls short.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nl_ext import detect_sparsity
    >>> detect_sparsity(lambda x: x * np.roll(x, 1), np.zeros(4)).toarray()
    array([[1., 0., 0., 1.],
           [1., 1., 0., 0.],
           [0., 1., 1., 0.],
           [0., 0., 1., 1.]])
    """
    x = finite_array(x0, "x0").ravel()
    with quietly(), Residual(fun, args, x.shape, workers=workers) as residual:
        return find_pattern(residual, residual.at(x))


def find_pattern(residual: Residual, point: Point, widths: Vector | None = None) -> Matrix | None:
    """The pattern near `point`, or None if it is dense. Rows that are not finite stay empty.

    Where the `widths` of the unknowns are known, the probes follow those.
    """
    rng, pattern, layout = np.random.default_rng(0), None, None
    for reach in _REACHES:
        probe = _Probe.near(residual, point, rng, reach, widths)
        if probe is None:
            continue
        if pattern is not None and point.x.size > FEW_UNKNOWNS:
            layout = layout or SparseLayout(without_dense_rows(pattern))
            if probe.agrees_with(layout, np.diff(layout.pattern.indptr) == np.diff(pattern.indptr)):
                continue
        if (found := probe.pattern()) is None:
            return None
        pattern, layout = found if pattern is None else union(pattern, found), None
    return pattern


def union(a: Matrix, b: Matrix) -> Matrix:
    """The entries of either pattern."""
    total = canonical(a + b)
    return with_data(total, np.ones(total.nnz))


class _Probe:
    """Moves groups of unknowns away from one base point, and sees which rows change."""

    def __init__(
        self, residual: Residual, base: Point, moved: Vector, rng: np.random.Generator
    ) -> None:
        self._residual, self._base, self._moved, self._rng = residual, base, moved, rng
        self._shape = (base.f.size, base.x.size)

    @classmethod
    def near(
        cls,
        residual: Residual,
        point: Point,
        rng: np.random.Generator,
        reach: float,
        widths: Vector | None,
    ) -> "_Probe | None":
        """A probe at this relative `reach`; closer, or opposite, if F is not finite there."""
        x, box = point.x, residual.box
        # A start that was only moved off a bound at zero has no more of a size than zero has.
        sizes = np.abs(x) * (box is None or x != box.interior(0 * x))
        common = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        # An unknown that is tiny beside the others would make changes that are lost in rounding.
        # It may be in other units instead, so the later probes keep to its own size.
        least = 1e-6 * max(common, sizes.mean()) * (reach == _REACHES[0])
        sizes = np.copysign(
            np.where(sizes <= least, common, sizes) if widths is None else widths, x
        )
        for share in 1, -1, 1e-3, -1e-3:
            steps = share * reach * sizes * rng.uniform(0.5, 1, (2, x.size))
            base = x + residual.inward(x, steps[0], 3)
            f, moved = residual(base.copy()), base + residual.inward(base, steps[1])
            if (finite := np.isfinite(f)).any() and (finite >= np.isfinite(point.f)).all():
                return cls(residual, Point(base, f, residual.space.norm(f)), moved, rng)
        return None

    def _changed(self, groups: Vector, count: int) -> Vector:
        """For each group of unknowns, the rows that moving it changes."""
        points = (np.where(groups == group, self._moved, self._base.x) for group in range(count))
        changed = np.array([f != self._base.f for f in self._residual.many(points)])
        return changed & np.isfinite(self._base.f)

    def pattern(self) -> Matrix | None:
        columns = self._shape[1]
        if columns <= FEW_UNKNOWNS:
            return canonical(self._changed(np.arange(columns), columns).T)
        counts = self._estimated_counts()
        if counts is None:
            return None
        dense = counts > _MOST_ENTRIES
        groups = _GROUPS_PER_ENTRY * max(math.ceil(counts[~dense].max(initial=0)), 2)
        entries = self._narrow_down(np.flatnonzero(~dense), groups)
        if entries is None:
            return None
        # Columns of one colour share no row, so this last round is exact.
        colours = colour_columns(self._matrix(*entries))
        kept = self._changed(colours, colours.max() + 1)[colours[entries[1]], entries[0]]
        full = np.flatnonzero(dense)
        return self._matrix(
            np.concatenate([entries[0][kept], full.repeat(columns)]),
            np.concatenate([entries[1][kept], np.tile(np.arange(columns), full.size)]),
        )

    def _matrix(self, rows: Vector, columns: Vector) -> Matrix:
        return canonical(sparse.csr_array((np.ones(rows.size), (rows, columns)), self._shape))

    def _estimated_counts(self) -> Vector | None:
        """The entries of each row, from the share of random groups that change it."""
        rows, columns = self._shape
        singles = np.full(columns, -1)
        singles[self._rng.choice(columns, 5, replace=False)] = np.arange(5)
        if np.median(self._changed(singles, 5).sum(axis=1)) * columns / rows > _MOST_ENTRIES:
            return None
        for groups in 24, 128:
            hits = self._changed(self._rng.integers(groups, size=columns), groups).sum(axis=0)
            if hits.max() < 0.6 * groups:
                break
        counts = -groups * np.log1p(-hits / groups)
        return counts if (counts > _MOST_ENTRIES).sum() <= MOST_DENSE_ROWS else None

    def _narrow_down(self, rows: Vector, groups: int) -> tuple[Vector, Vector] | None:
        """Candidate entries of `rows`, which include all the true ones."""
        size = self._shape[1]
        width = _SPLIT ** max(math.ceil(math.log(size / groups, _SPLIT)), 0)
        blocks, picked = np.nonzero(
            self._changed(np.arange(size) // width, -(-size // width))[:, rows]
        )
        rows, blocks = rows[picked].astype(np.int32), blocks.astype(np.int32)
        # A last level that splits nothing thins the candidates out for the colouring.
        for split in [_SPLIT] * round(math.log(width, _SPLIT)) + [1]:
            width //= split
            count = -(-size // width)
            # The pieces beyond the end get a group that has no columns.
            dealt = np.append(self._rng.permutation(count) % groups, [groups] * split)
            changed = self._changed(dealt.repeat(width)[:size], groups)
            changed = np.vstack([changed, np.zeros_like(changed[0])])
            pieces = [split * blocks + piece for piece in range(split)]
            kept = [changed[dealt[piece], rows] for piece in pieces]
            rows = np.concatenate([rows[keep] for keep in kept])
            blocks = np.concatenate([piece[keep] for piece, keep in zip(pieces, kept, strict=True)])
            if rows.size > groups * self._shape[0]:
                return None
        return rows, blocks

    def agrees_with(self, layout: SparseLayout, rows: Vector) -> bool:
        """Whether differences on `layout` predict the change in these `rows`."""
        differences = Differences(self._residual, layout)
        return differences.explains(differences(self._base), self._base, rows)
