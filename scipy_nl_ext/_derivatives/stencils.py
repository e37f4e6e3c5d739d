"""Slopes from a few values of F along each axis, with what those values show of their error.

Four values are interpolated in Newton's form. The first two terms are a parabola. The others, which
vanish for a perfect step, are its *misfit*: truncation error, or else noise.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.bounds import Box
from .._core.forking import cached_property
from .._core.space import SERIAL, Space
from .._core.types import Vector
from .colouring import members

# The inner nodes are no simple fraction of the step, so that they have other rounding errors.
_CENTRAL = (1.0, -1.0, 0.382, -0.382)
_ONE_SIDED = (1.0, 0.47, 0.15, 0.83)

#: The change in F at each of some points.
Changes = Callable[[Iterable[Vector]], Iterator[Vector]]


class Entries:
    """Some entries of a Jacobian, as a flat list. Columns of one colour share no row."""

    space: Space = SERIAL

    def __init__(self, rows: Vector, columns: Vector, colours: Vector, count: int) -> None:
        self.rows, self.columns, self.colours, self.count = rows, columns, colours, count

    def spread(self, by_column: Vector) -> Vector:
        """For each entry, the value of its column."""
        return by_column.take(self.columns)

    def totals(self, by_entry: Vector) -> Vector:
        """For each column, the sum over its entries."""
        return np.bincount(self.columns, by_entry, self.colours.size)

    @cached_property
    def of_colour(self) -> list[Vector]:
        """The entries that each colour measures."""
        return members(self.spread(self.colours).astype(np.intp), self.count)


class Trial(NamedTuple):
    """Differences with one step in each column. The other fields are by entry."""

    steps: Vector
    #: The slope from all the values, and from the parabola.
    slopes: Vector
    rough: Vector
    #: In the units of F: the misfit, and the size of the second difference.
    misfit: Vector
    bend: Vector
    #: How the slope changes over half the step.
    drift: Vector

    def with_columns(self, other: "Trial", columns: Vector, entries: Entries) -> "Trial":
        """The trial with the marked `columns` taken from the `other`."""
        masks = [columns] + [entries.spread(columns) > 0] * (len(self) - 1)
        return Trial(*map(np.where, masks, other, self))


@dataclass(frozen=True)
class Stencil:
    """Takes trials about `x`: on both sides if it is `central` and they allow it, else on one."""

    changes: Changes
    x: Vector
    entries: Entries
    box: Box | None
    central: bool
    #: A change in F beyond this may be a penalty, which marks the edge of its domain.
    wall: float

    def __call__(self, steps: Vector, wanted: Vector) -> Trial:
        """The `wanted` columns, from inside the bounds and the domain of F."""
        x, box, entries = self.x, self.box, self.entries
        signed, sided = np.copysign(steps, x), np.full(x.size, not self.central)
        if box is not None:
            sided |= box.excludes(x + steps) | box.excludes(x - steps)
            signed = box.inward(x, signed)
        trial, is_open = self._along(signed, sided, wanted)
        outside = wanted & (entries.totals(1.0 * ~(trial.misfit < self.wall)) > 0)
        if box is not None:
            outside &= is_open | ~box.excludes(x - signed)
        if not entries.space.any(outside):
            return trial
        other, _ = self._along(np.where(is_open, signed, -signed), outside, outside)
        is_better = ~(entries.totals(trial.misfit) < 1e4 * entries.totals(other.misfit))
        return trial.with_columns(other, outside & is_better, entries)

    def _along(self, steps: Vector, sided: Vector, wanted: Vector) -> tuple[Trial, Vector]:
        """The trial, and the columns whose first node is within the domain of F."""
        x, entries, lengths = self.x, self.entries, np.abs(steps)
        nodes, table, unit = [], [], entries.spread(lengths)
        for place, shares in enumerate(zip(_ONE_SIDED, _CENTRAL, strict=True)):
            offsets = (x + np.where(sided, *shares) * steps) - x
            changes = self._changes(offsets, wanted)
            nodes.append(entries.spread(offsets) / unit)
            table.append(changes / nodes[-1])
            if place == 0:
                is_open = entries.totals(1.0 * ~(np.abs(changes) < self.wall)) == 0
            if place == self.central:
                # Where the whole step changes nothing, neither will a part of it.
                wanted = wanted & (entries.totals(1.0 * np.any(table, axis=0)) > 0)
        for level in 1, 2, 3:
            for k in reversed(range(level, 4)):
                table[k] = (table[k] - table[k - 1]) / (nodes[k] - nodes[k - level])
        terms = np.cumprod([np.ones_like(unit), *(-t for t in nodes[:-1])], axis=0) * table
        rough = (terms[0] + terms[1]) / unit
        misfit = np.abs(terms[2]) + np.abs(terms[3])
        slopes = rough + (terms[2] + terms[3]) / unit
        drift = table[1] * nodes[0] / unit
        return Trial(lengths, slopes, rough, misfit, np.abs(table[1]), drift), is_open

    def _changes(self, offsets: Vector, wanted: Vector) -> Vector:
        entries, x = self.entries, self.x
        used = entries.space.sum(np.bincount(entries.colours, wanted, entries.count))
        colours, changes = np.flatnonzero(used).tolist(), np.zeros(entries.rows.size)
        points = (np.where(wanted & (entries.colours == c), x + offsets, x) for c in colours)
        for colour, change in zip(colours, self.changes(points), strict=True):
            places = entries.of_colour[colour]
            changes[places] = change.take(entries.rows.take(places))
        return changes
