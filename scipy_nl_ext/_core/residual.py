"""The user's vector function, with its calls counted and its arrays isolated from the solver's."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .bounds import Box
from .buffers import Copier, is_fresh_vector
from .domain import USUAL_DOMAIN_ERRORS, Errors, callers_errstate, note_point
from .inputs import check_callable, is_complex, real_array, real_part, rounding_of
from .noise import relative_noise
from .points import Point
from .space import SERIAL, Space
from .stop import Reason, Stop, calls_spent
from .types import EPS, Function, Vector, VectorMap
from .workers import Workers, call_remotely


class Residual:
    """``fun(x, *args)`` as a map between flat float64 vectors.

    It alone keeps the counts of calls, the best point, and what is known of the precision of F.

    Parameters
    ----------
    shape : tuple
        The shape in which the user's functions get ``x``.
    paired : bool
        Whether `fun` returns its Jacobian too.
    box, projection
        Either gives a feasible set, outside which `fun` is never called.
    precision : float
        The relative error of the values, as stated by the user.
    domain_errors : tuple
        The exceptions that count as NaN, anywhere but at the start.
    masked_as : float
        The number that replaces the masked entries of a value.
    rounding : float
        That of a type which the values have passed through.
    """

    def __init__(
        self,
        fun: Function,
        args: Any,
        shape: tuple[int, ...],
        *,
        paired: bool = False,
        maxfev: float | None = None,
        box: Box | None = None,
        projection: Function | None = None,
        space: Space = SERIAL,
        workers: Any = None,
        precision: float = EPS,
        domain_errors: Errors = (),
        masked_as: float | None = None,
        rounding: float = EPS,
    ) -> None:
        check_callable(fun, "fun")
        self._unguarded, self._masked_as = fun, masked_as
        self.workers = None if workers is None else Workers(workers)
        self.shape = shape
        self._flat = len(shape) == 1
        self.paired = paired
        self.maxfev = maxfev or math.inf
        self.space = space
        self.box = box
        self.project: VectorMap | None = box.project if box else None
        if projection is not None:
            self.project = lambda x: _same_size(space.guard(projection)(x.reshape(shape).copy()), x)
        #: The relative rounding error of the values, learnt from their type.
        self.rounding = rounding
        self._stated_precision = precision
        self._stated_errors = domain_errors
        self.size: int | None = None
        #: Whether the values come as real vectors, which SciPy's solvers take as they are.
        self.returns_plainly = True
        #: Whether the first values were of a complex type.
        self.is_complex = False
        #: The size of the first values.
        self.first_size = 0.0
        self._copy = Copier()
        self.renew(args)

    def renew(self, args: Any) -> None:
        """Begin a solve with these arguments, under the present floating-point modes."""
        self.args = args if isinstance(args, tuple) else (args,)
        self.restore_errstate = callers_errstate()
        self.fun = self.space.guard(self.restore_errstate(self._unguarded))
        self.domain_errors = self._stated_errors
        self.nfev = self.njev = self.factorisations = 0
        self.best: Point | None = None
        #: The relative noise that has been measured in the values.
        self.noise = 0.0
        self._latest_x: Callable[[], Vector | None] | None = None
        self._latest_derivative: Any = None
        self._failed_at: Vector | None = None

    def use_args(self, args: tuple[Any, ...]) -> None:
        """Go on with other arguments, as along a branch."""
        self.args, self._latest_x = args, None

    @property
    def precision(self) -> float:
        """The relative error of the values, which sets the steps of differences."""
        return max(self.rounding, self._stated_precision, self.noise)

    def inward(self, x: Vector, steps: Vector, room: float = 1.0) -> Vector:
        """Difference steps as rounding leaves them, with `room` for so many within the bounds."""
        return (x + steps) - x if self.box is None else self.box.inward(x, room * steps) / room

    def measure_noise(self, x: Vector, f: Vector) -> bool:
        """Measure the noise near `x`, and say whether it calls for longer difference steps."""
        if self.box is not None:
            # The probes go to both sides.
            margin = np.minimum(2e-4 * np.abs(x), (self.box.upper - self.box.lower) / 2)
            inside = np.clip(x, self.box.lower + margin, self.box.upper - margin)
            x, f = (inside, self(inside.copy())) if self.space.any(inside != x) else (x, f)
        finite = np.isfinite(f)
        noise = relative_noise(lambda x: self(x)[finite], x, f[finite], self.space)
        noise *= noise > 100 * self.rounding
        # With fewer than three digits, the jumps are true discontinuities and not noise.
        before, self.noise = self.precision, max(self.noise, noise if noise < 1e-3 else 0.0)
        return self.precision > 100 * before

    def tolerate_usual_errors(self) -> None:
        """Count the usual domain errors as NaN from now on, at points SciPy would not visit."""
        self.domain_errors = self._stated_errors + USUAL_DOMAIN_ERRORS

    @contextmanager
    def tolerating(self) -> Iterator[None]:
        """The same for a while, for probes."""
        before = self.domain_errors
        self.tolerate_usual_errors()
        try:
            yield
        finally:
            self.domain_errors = before

    def imaginary_part(self, z: Vector) -> Vector | None:
        """That of `fun` at a complex point; None if it refuses one, or returns real numbers."""
        if self.nfev >= self.maxfev:
            raise calls_spent(self.maxfev)
        self.count_unseen(1)
        try:
            value = np.asarray(self.fun(z.reshape(self.shape), *self.args))
        except (TypeError, ValueError, ArithmeticError, Warning):
            return None
        return value.imag.astype(float).ravel() if value.dtype.kind == "c" else None

    @contextmanager
    def ending_outside_domain(self) -> Iterator[None]:
        """For SciPy's solver: a usual domain error, if `fun` raises it again, only ends that.

        Our own path may stay inside the domain where SciPy's leaves it.
        """
        try:
            yield
        except USUAL_DOMAIN_ERRORS:
            x, self._failed_at = self._failed_at, None
            if x is None or not self._fails_at(x):
                raise

    def _fails_at(self, x: Vector) -> bool:
        try:
            self(x.copy())
        except USUAL_DOMAIN_ERRORS:
            self._failed_at = None
            return True
        except Stop:
            pass
        return False

    def count_unseen(self, calls: int) -> None:
        """Count calls that SciPy or a worker has made of `fun` directly."""
        self.nfev, self._latest_x = self.nfev + calls, None

    def count_estimate(self, count: int = 1) -> None:
        """Count a derivative by differences, as SciPy does in fits and in minimisation."""
        self.njev += count

    def count_factorisations(self, count: int) -> None:
        """Count the work of so many, which the budget is set in."""
        self.factorisations += count

    def lift_budget(self) -> None:
        """Remove the limit on calls, so that the fields of the result can be computed."""
        self.maxfev = math.inf

    def derivative(self, jac: Function | None, x: Vector) -> Any:
        """What `jac` returns at `x`, or else `fun` with its value.

        As in SciPy, the latest call of `fun` is at `x`: `jac` may read what that has stored.
        """
        if not self.was_last_called_at(x):
            self.evaluate(x, x.copy())
        self.njev += 1
        if jac is not None:
            return self.call(jac, x)
        if self._latest_derivative is None:
            raise _outside_domain()
        return self._latest_derivative

    def was_last_called_at(self, x: Vector) -> bool:
        """Whether the latest call of `fun` was at this very array."""
        return self._latest_x is not None and self._latest_x() is x

    def call(self, function: Function, x: Vector) -> Any:
        """Call one of the user's functions on a copy of `x`, which it may keep or overwrite."""
        function = self.space.guard(self.restore_errstate(function))
        try:
            return function(x.reshape(self.shape).copy(), *self.args)
        except self.domain_errors:
            raise _outside_domain() from None
        except Exception as error:
            note_point(error, x)
            raise

    def __call__(self, x: Vector) -> Vector:
        """The residual at the feasible point nearest to `x`. `fun` may keep or overwrite `x`."""
        return self.evaluate(None, self.project(x) if self.project else x)

    def free_buffers(self) -> None:
        """Give back the memory that only makes calls quicker."""
        self._copy.release()

    def many(self, points: Iterable[Vector]) -> Iterator[Vector]:
        """The residuals at `points`, in order. `fun` may keep or overwrite each point."""
        if self.workers is None or self.paired:
            for x in points:
                yield self(x)
            return
        for batch in self.workers.batches(points, math.prod(self.shape)):
            if self.nfev + len(batch) > self.maxfev:
                raise calls_spent(self.maxfev)
            self.count_unseen(len(batch))
            feasible = [self.project(x) for x in batch] if self.project else batch
            call = partial(
                call_remotely, self._unguarded, self.args, self.shape, self.domain_errors
            )
            for value in self.workers.values(call, feasible):
                yield self._not_finite() if value is None else self._unpack(value)

    def __enter__(self) -> "Residual":
        return self

    def __exit__(self, *_: object) -> None:
        if self.workers is not None:
            self.workers.close()

    def evaluate(self, x: Vector | None, argument: Vector) -> Vector:
        """Call `fun` on `argument`. Pass its original as `x` if a derivative may be needed."""
        if self.nfev >= self.maxfev:
            raise calls_spent(self.maxfev)
        self.nfev += 1
        self._latest_x = None if x is None else weakref.ref(x)
        try:
            held = [self.fun(argument if self._flat else argument.reshape(self.shape), *self.args)]
        except Exception as error:
            if self.nfev > 1 and isinstance(error, self.domain_errors):
                return self._not_finite()
            self._failed_at = argument if x is None else x
            note_point(error, self._failed_at)
            raise
        del argument
        if self.size == 1 and isinstance(held[0], float) and not self.paired:
            return np.array(held)
        fresh = not self.paired and is_fresh_vector(held, self.size)
        return held[0] if fresh else self._unpack(held[0])

    def _not_finite(self) -> Vector:
        assert self.size is not None
        self._latest_derivative = None
        return np.full(self.size, np.nan)

    def _unpack(self, value: Any) -> Vector:
        if self.paired:
            # Two plain numbers are a value and a derivative only if there is one unknown.
            is_array = isinstance(value, np.ndarray) and (
                value.ndim > 1 or value.dtype == object or (value.ndim and self.shape == (1,))
            )
            if not ((is_array or isinstance(value, tuple | list)) and len(value) == 2):
                raise ValueError(
                    "With jac=True, fun must return the pair (value, derivative), "
                    f"got {type(value).__name__}."
                )
            value, self._latest_derivative = value
        if isinstance(value, np.ma.MaskedArray) and self._masked_as is not None:
            value = value.filled(self._masked_as)
        try:
            f = real_array(value, "The value of fun").ravel()
        except TypeError:
            self.is_complex |= self.size is None and is_complex(value)
            self.returns_plainly, value = False, real_part(value, self.first_size)
            # Where `math` raises ValueError, a power of a negative Python float is complex.
            if ValueError in self.domain_errors and self.nfev > 1 and is_complex(value):
                return self._not_finite()
            f = real_array(value, "The value of fun").ravel()
        if f.size != self.size:
            if self.size is not None:
                raise ValueError(f"fun returned {f.size} values, after {self.size} at the start.")
            array, self.first_size = np.asarray(value), max(map(abs, f[:100].tolist()), default=0.0)
            self.size, self.returns_plainly = f.size, self.returns_plainly and array.ndim <= 1
            self.rounding = max(self.rounding, rounding_of(array))
        return f

    def at(self, x: Vector, finite: bool = False) -> Point:
        """Evaluate a point that could be the answer, and remember it if it is the best so far.

        `fun` never sees an `x` that has overflowed. Pass `finite` to skip that check.
        """
        if not finite and self.size is not None and self.space.norm(x) == math.inf:
            return Point(x, np.full(self.size, np.nan), math.inf)
        x = self.project(x) if self.project else x
        f = self.value_at(x)
        return self.remember(Point(x, f, self.space.norm(f)))

    def value_at(self, x: Vector) -> Vector:
        """The residual at `x`, of which `fun` gets a copy."""
        f = self.evaluate(x, self._copy(x))
        if self.nfev == 1:
            self.rounding = self.space.max(self.rounding)
        return f

    def remember(self, point: Point) -> Point:
        """Keep `point` if it is the best so far."""
        if self.best is None or point.norm < self.best.norm:
            self.best = point
        return point


def _outside_domain() -> Stop:
    return Stop(Reason.NOT_FINITE, "x is outside the domain of a derivative.", "Try another start.")


def _same_size(projected: Any, x: Vector) -> Vector:
    result = real_array(projected, "The value of projection").ravel()
    if result.size != x.size:
        raise ValueError(f"projection returned {result.size} values, expected {x.size}.")
    return result
