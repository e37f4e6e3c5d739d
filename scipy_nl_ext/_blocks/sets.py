"""One model and several data sets, as blocks that are evaluated only while they move."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.bounds import Box
from .._core.inputs import real_array, real_part, rounding_of
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL
from .._core.types import Function, Vector
from .partition import Batch, Partition
from .problem import BlockProblem

_BROADCASTING = (
    "It gets each parameter with shape (k, 1), and must give k rows, each as for that set alone. "
    "Use NumPy's functions, np.where in place of if, and axis=-1 with keepdims=True in reductions."
)


@dataclass(frozen=True)
class Sets:
    """Data sets in rows. Parameters have a column for each set, and `which` picks the sets."""

    f: Function
    xdata: Any
    #: Whether the last axis but one of `xdata` runs over the sets.
    has_own_xdata: bool
    ydata: Vector
    #: One over sigma, and zero for a sample that is skipped; None if they are all one.
    weights: Vector | None

    def xdata_of(self, which: Any) -> Any:
        return self.xdata[..., which, :] if self.has_own_xdata else self.xdata

    def model(self, parameters: Vector, which: Any) -> Vector:
        """The values of `f`, which may overwrite its parameters."""
        return np.asarray(self.f(self.xdata_of(which), *parameters[..., None].copy()))

    def residuals(self, parameters: Vector, which: Any) -> Vector:
        """A column for each set."""
        return self.weighted(self.model(parameters, which) - self.ydata[which], which).T

    def weighted(self, values: Vector, which: Any) -> Vector:
        """Real `values`, whose last two axes run over sets and samples, divided by sigma."""
        if self.ydata.dtype.kind == "c":
            values = np.concatenate([values.real, values.imag], axis=-1)
        elif values.dtype != float:
            values = real_array(real_part(values, np.abs(self.ydata).max()), "The value of f")
        if self.weights is None:
            return values
        weights = self.weights[which]
        return np.where(weights == 0, 0.0, values * weights)

    def check_broadcasting(self, parameters: Vector) -> float:
        """Refuse a model whose last row is not that of its set alone. Returns its rounding."""
        alone = np.asarray(self.f(self.xdata_of(-1), *parameters[:, -1]))
        if alone.shape not in ((), (1,), self.ydata.shape[1:]):
            raise ValueError(
                f"f gives shape {alone.shape}, but a data set, along the last axis of ydata, has "
                f"{self.ydata.shape[1:]}."
            )
        try:
            together = np.broadcast_to(self.model(parameters, slice(None)), self.ydata.shape)
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(f"f cannot broadcast: {error}. {_BROADCASTING}") from error
        if not agrees(together[-1], alone):
            raise ValueError(f"f cannot broadcast: it mixes the data sets. {_BROADCASTING}")
        return rounding_of(alone)


def agrees(together: Vector, alone: Vector) -> bool:
    """Whether two ways to compute the same values differ by no more than rounding could."""
    size = np.max(np.abs(alone), where=np.isfinite(alone), initial=0.0)
    return np.allclose(together, alone, 0.0, rounding_of(alone) ** 0.5 * size, equal_nan=True)


class SetProblem(BlockProblem):
    """x holds each parameter of all the sets in turn, and F each sample."""

    def __init__(self, sets: Sets, jac: Function | None, start: Vector, box: Box | None) -> None:
        count = len(sets.ydata)
        self._sets, self._shape = sets, (len(start), count)
        rounding, first = sets.check_broadcasting(start), sets.residuals(start, slice(None))
        self._latest: tuple[Vector, Vector] = start, np.append(first, 0.0)
        residual = Residual(
            lambda x: self.values(x)[:-1], (), (start.size,), box=box, rounding=rounding
        )
        labels = (np.tile(np.arange(count), len(each)) for each in (first, start))
        f = residual(start.flatten())
        point = Point(start.flatten(), f, SERIAL.norm(f))
        super().__init__(residual, Partition(next(labels), next(labels), count), point, jac)
        self._jac_broadcasts = jac is not None and self._broadcasts(jac)

    def values(self, x: Vector) -> Vector:
        (before, f), now = self._latest, x.reshape(self._shape).copy()
        if (moved := np.flatnonzero((now != before).any(axis=0))).size:
            which = self._picked(moved)
            f[:-1].reshape(-1, now.shape[1])[:, which] = self._sets.residuals(now[:, which], which)
        self._latest = now, f
        return f.copy()

    def stacks(self, x: Vector, f: Vector, sizes: Vector, batches: list[Batch]) -> list[Vector]:
        if self.given is None:
            return super().stacks(x, f, sizes, batches)
        which, parameters = batches[0].columns[0], x.reshape(self._shape)
        if self._jac_broadcasts:
            slopes = self._together(self.given, parameters[:, which], which)
        else:
            slopes = np.array([self._alone(self.given, parameters, each) for each in which])
        stack = self._sets.weighted(slopes.transpose(2, 0, 1), which)
        return [np.ascontiguousarray(stack.transpose(0, 2, 1))]

    def check_independence(self, x: Vector, f: Vector, x0: Vector) -> None:
        """Sets that share a start may have hidden that the model mixes them."""
        self._sets.check_broadcasting(x.reshape(self._shape))

    def _picked(self, which: Vector) -> Any:
        return slice(None) if which.size == self._shape[1] else which

    def _differences(
        self, x: Vector, f: Vector, steps: Vector, batches: list[Batch]
    ) -> list[Vector]:
        (batch,) = batches
        steps = self.residual.inward(x, steps).take(batch.columns)
        which, parameters = self._picked(batch.columns[0]), x.take(batch.columns)
        values = f.reshape(-1, self._shape[1])[:, which]
        stack = np.empty((len(steps), *values.shape))
        for j, step in enumerate(steps):
            moved = parameters.copy()
            moved[j] += step
            np.subtract(self._sets.residuals(moved, which), values, out=stack[j])
            stack[j] /= np.where(step == 0, np.inf, step)
        return [stack]

    def _alone(self, jac: Function, parameters: Vector, which: int) -> Vector:
        slopes = np.asarray(jac(self._sets.xdata_of(which), *parameters[:, which]))
        if slopes.shape != (shape := (self._sets.ydata.shape[1], len(parameters))):
            raise ValueError(f"jac gives shape {slopes.shape} for one set, expected {shape}.")
        return slopes

    def _together(self, jac: Function, parameters: Vector, which: Any) -> Vector:
        slopes = jac(self._sets.xdata_of(which), *parameters[..., None].copy())
        shape = parameters.shape[1], self._sets.ydata.shape[1], len(parameters)
        return np.broadcast_to(slopes, shape)

    def _broadcasts(self, jac: Function) -> bool:
        """One that was written for `curve_fit` seldom does, and is then called for each set."""
        start = self._latest[0]
        alone = self._alone(jac, start, -1)
        try:
            return start.shape[1] > 1 and agrees(self._together(jac, start, slice(None))[-1], alone)
        except (TypeError, ValueError, IndexError):
            return False
