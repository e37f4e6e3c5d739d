"""The fits of one model to many data sets, a chunk of them at a time."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._blocks.covariance import block_covariances
from .._blocks.fits import FitSearch, Tolerances
from .._blocks.sets import SetProblem, Sets
from .._core.bounds import Box
from .._core.domain import callers_errstate, quietly
from .._core.driver import caught
from .._core.inputs import finite_array, real_array
from .._core.losses import as_loss
from .._core.optional import required_module
from .._core.types import Function, Vector
from .settings import Settings

# The entries of a chunk's Jacobians. More leave the cache, and fewer spend their time in Python.
_CHUNK_ENTRIES = 2**20
# A few slow sets would hold up every chunk. Those that need more steps are fitted last, together.
_FIRST_STEPS = 20
# An xdata with more rows than this, and as many as there are sets, has one for each.
_MOST_VARIABLES = 1000


class DataSets:
    """The arguments of ``curve_fit_many``, as views with an entry for each set."""

    def __init__(
        self, f: Function, xdata: Any, ydata: Any, p0: Any, sigma: Any, bounds: Any
    ) -> None:
        self._ydata = _Data(ydata, "ydata")
        whole = self._ydata.shape
        if not whole or whole[-1] == 0:
            raise ValueError(f"The last axis of ydata must hold a data set, got the shape {whole}.")
        self.shape, self.samples = whole[:-1], whole[-1]
        start = np.ma.filled(p0.astype(float), np.nan) if np.ma.isMA(p0) else p0
        start = np.atleast_1d((real_array if np.ndim(start) > 1 else finite_array)(start, "p0"))
        self.parameters = start.shape[-1]
        self._start = _Data(start, "p0", (*self.shape, self.parameters))
        self._sigma = None if sigma is None else _Data(sigma, "sigma", whole)
        sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        if not hasattr(sides, "__len__") or len(sides) != 2:
            raise ValueError(f"bounds must be (lower, upper) or a Bounds, got {bounds!r:.80}.")
        self._sides = [_Data(side, "bounds", self._start.shape) for side in sides]
        self._xdata, self._own_xdata = xdata, None
        if isinstance(xdata, list | tuple) or hasattr(xdata, "__array__"):
            given = _Data(xdata, "xdata")
            if len(whole) == 2 and given.shape == whole and _takes_whole(f, given, start):
                self._xdata = given[...]
            elif self.shape and given.shape[1:] == whole:
                self._own_xdata = given
            elif self.shape and len(given.shape) == len(whole) and _broadcasts(given.shape, whole):
                self._own_xdata = _Data(xdata, "xdata", whole)
            else:
                self._xdata = given[...]

    def chunks(self, which: Vector) -> Iterator[Vector]:
        """The numbers of some sets, in parts."""
        size = max(_CHUNK_ENTRIES // (self.samples * self.parameters), 1)
        return (which[first : first + size] for first in range(0, which.size, size))

    def part(self, f: Function, which: Vector) -> tuple[Sets, Vector, Box, Vector]:
        """Some sets, their starts and bounds in columns, and how many real samples each has."""
        index = np.unravel_index(which, self.shape) if self.shape else (None,)
        ydata, xdata, own = self._ydata[index], self._xdata, self._own_xdata
        xdata = xdata if own is None else own[(..., *index, slice(None))]
        sigma = np.ones(1) if self._sigma is None else self._sigma[index]
        if not sigma.all():
            raise ValueError("sigma holds a zero, which would give its point infinite weight.")
        is_skipped = np.isnan(ydata) | np.isnan(sigma)
        if isinstance(xdata, np.ndarray) and xdata.shape[-1:] == ydata.shape[-1:]:
            sample_shape = ydata.shape if own else ydata.shape[-1:]
            is_skipped |= np.isnan(xdata).reshape(-1, *sample_shape).any(axis=0)
        parts = 2 if ydata.dtype.kind == "c" else 1
        is_plain = self._sigma is None and not is_skipped.any()
        weights = None if is_plain else np.tile(np.where(is_skipped, 0.0, 1 / sigma), parts)
        sets = Sets(f, xdata, own is not None, np.where(is_skipped, 0.0, ydata), weights)
        start, box = self._start[index].T, Box(*(side[index].T for side in self._sides))
        if (is_wrong := box.excludes(start) | ~(box.lower <= box.upper)).any():
            j, k = np.argwhere(is_wrong)[0]
            raise ValueError(
                f"Initial guess is outside of provided bounds: parameter {j} of set {which[k]} is "
                f"{start[j, k]}, expected from {box.lower[j, k]} to {box.upper[j, k]}."
            )
        return sets, box.interior(start), box, parts * np.count_nonzero(~is_skipped, axis=1)


class _Data:
    """An array that is broadcast, and only converted in parts. Masked entries become NaN."""

    def __init__(self, value: Any, name: str, shape: tuple[int, ...] | None = None) -> None:
        value = np.ma.asarray(value) if isinstance(value, list | tuple) else value
        array, mask = np.asarray(value), np.ma.getmask(value)
        if array.dtype.kind not in ("biufc" if name in ("xdata", "ydata") else "biuf"):
            array = real_array(array, name)
        self.shape = array.shape if shape is None else shape
        if not _broadcasts(array.shape, self.shape):
            raise ValueError(f"{name} has shape {array.shape}, which does not fit {self.shape}.")
        self._array, self._mask = (np.broadcast_to(each, self.shape) for each in (array, mask))

    def __getitem__(self, index: Any) -> Vector:
        part = self._array[index]
        return np.where(self._mask[index], np.nan, part.astype(np.result_type(part, float)))


def _takes_whole(f: Function, xdata: _Data, start: Vector) -> bool:
    """Whether the rows of `xdata` are variables of one set, and only as many as the sets."""
    if not 0 < xdata.shape[0] <= _MOST_VARIABLES:
        return False
    try:
        with quietly():
            return np.shape(f(xdata[...], *np.atleast_2d(start)[0])) == xdata.shape[1:]
    except (TypeError, ValueError, IndexError):
        return False


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(length in (1, wanted) for length, wanted in pairs)


def fit_sets(
    f: Function, jac: Function | None, data: DataSets, absolute_sigma: bool, settings: Settings
) -> OptimizeResult:
    """The arrays of the result, with one axis for the sets."""
    count, size, restore = math.prod(data.shape), data.parameters, callers_errstate()
    found = OptimizeResult(
        x=np.full((count, size), np.nan),
        covariance=np.full((count, size, size), np.inf),
        cost=np.full(count, np.nan),
        converged=np.zeros(count, bool),
    )
    is_due = np.ones(count, bool)
    tqdm = settings.progress and required_module("tqdm", "The option progress", "tqdm").tqdm
    with quietly(), tqdm(total=count, unit="set") if tqdm else nullcontext() as bar:
        for is_last in False, True:
            for chunk in data.chunks(np.flatnonzero(is_due)):
                _, start, _, samples = part = data.part(restore(f), chunk)
                which = chunk[(samples >= size) & np.isfinite(start).all(axis=0)]
                is_due[chunk] = False
                if which.size:
                    part = part if which.size == chunk.size else data.part(restore(f), which)
                    fitted = _fit_chunk(
                        jac and restore(jac), *part, absolute_sigma, settings, is_last
                    )
                    is_due[which] = fitted.pop("doubtful") & (not is_last)
                    for name, values in fitted.items():
                        found[name][which] = np.moveaxis(values, -1, 0)
                if bar is not None:
                    bar.update(np.count_nonzero(~is_due[chunk]))
    return found


def _fit_chunk(
    jac: Function | None,
    sets: Sets,
    start: Vector,
    box: Box,
    samples: Vector,
    absolute_sigma: bool,
    settings: Settings,
    is_last: bool,
) -> dict[str, Vector]:
    is_bounded = np.isfinite([box.lower, box.upper]).any(axis=(0, 1))
    limits = Box(box.lower.ravel(), box.upper.ravel()) if is_bounded.any() else None
    problem = SetProblem(sets, jac, start, limits)
    loss = as_loss(settings.loss, settings.f_scale, problem.start.f.size)
    steps = settings.max_nfev if is_last else min(settings.max_nfev or math.inf, _FIRST_STEPS)
    tolerances = Tolerances(settings.ftol, settings.xtol, settings.gtol, steps)
    search = FitSearch(problem, loss, tolerances, is_last and settings.reach == "far")
    caught(_exhaust, search.iterates())
    descent, (size, count) = search.descent, start.shape
    inverse, lost = block_covariances(problem, descent, loss, is_last)
    doubtful = search.doubtful[:count] | lost.any(axis=0)
    squares = search.squares(descent)[:count]
    if not absolute_sigma:
        inverse, lost = inverse * (squares / (samples - size)), lost | (samples == size)
    # As in curve_fit, the whole matrix is infinite unless there are bounds.
    lost |= lost.any(axis=0) & ~is_bounded
    return {
        "x": descent.x.reshape(start.shape),
        "covariance": np.where(lost | lost[:, None], np.inf, inverse),
        "cost": squares / 2 + (loss.offset / count if loss else 0.0),
        "converged": descent.converged[:count],
        "doubtful": doubtful,
    }


def _exhaust(iterates: Iterator[Any]) -> None:
    for _ in iterates:
        pass
