"""SciPy's three kinds of constraint, stacked as ``lower <= c(x) <= upper``."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core.bounds import Box, whole_box
from .._core.foreign import from_foreign
from .._core.inputs import choice, real_array
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Function, Matrix, Vector
from .._derivatives.assembly import Assembly
from .._derivatives.detection import find_pattern
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.layouts import DenseLayout, Layout, SparseLayout
from .._linalg.matrices import as_matrix, canonical, is_operator

# With fewer variables, a pattern saves fewer calls than finding it takes.
_FEWEST_FOR_PATTERN = 30
# A relative bend below this is the rounding of a long sum.
_FLAT = 1e-11


def as_list(constraints: Any) -> list[Any]:
    """The argument ``constraints``, which may be one constraint or any iterable of them."""
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
    return list(constraints) if is_many else [] if constraints is None else [constraints]


def is_at_origin(x0: Vector) -> bool:
    """Whether a start is zero, or only kept off it, and so says nothing of the units."""
    return bool(np.abs(x0).max() <= 1e-8)


def typical_sizes(x: Vector, x0: Vector, box: Box | None, unit: float = 1.0) -> Vector:
    """The size of each variable. One that starts near zero takes that of the largest, up to one.

    From the origin, that is at least `unit`.
    """
    box, sizes = whole_box(box, x.size), np.maximum(abs(x), abs(x0))
    least = min(max(sizes.max(), unit * is_at_origin(x0)), 1.0)
    sizes = np.where(np.abs(x0) <= 1e-8 * least, np.maximum(sizes, least), sizes)
    return np.where(box.lower < box.upper, np.minimum(sizes, box.upper - box.lower), sizes)


class Constraint:
    """One dict, `LinearConstraint` or `NonlinearConstraint`, which is first called at `x0`."""

    def __init__(self, given: Any, name: str, x0: Vector, **for_calls: Any) -> None:
        self.name, self.is_dict = name, isinstance(given, dict)
        self.matrix: Matrix | None = None
        fun, self.jac, self.hess, args, limits = self._parts(given, x0.size)
        self.keeps_feasible = bool(np.any(getattr(given, "keep_feasible", False)))
        self._pattern = from_foreign(getattr(given, "finite_diff_jac_sparsity", None))
        self.residual = Residual(partial(_numbers, fun, name), args, x0.shape, **for_calls)
        self._latest = self.residual.at(x0)
        self.size, self.nhev, self._sizes = (
            self._latest.f.size,
            0,
            typical_sizes(x0, x0, self.residual.box),
        )
        self._differences: Differences | None = None
        self._assembly: Assembly | None = None
        #: A point and the Jacobian there, for as long as they have given every value exactly.
        self._plane: tuple[Point, Matrix] | None = None
        self._needs_no_plane = not (self.jac is None and self.matrix is None)
        try:
            self.lower, self.upper = (np.broadcast_to(np.ravel(v), self.size) * 1.0 for v in limits)
        except ValueError:
            raise ValueError(f"The limits of {name} do not fit its {self.size} values.") from None
        if (self.lower > self.upper).any():
            raise ValueError(f"{name} has a lower limit above its upper one.")

    def _parts(self, given: Any, size: int) -> tuple[Function, Any, Any, Any, Any]:
        if hasattr(given, "A"):
            matrix = given.A if sparse.issparse(given.A) else np.atleast_2d(given.A)
            self.matrix = as_matrix(matrix, (matrix.shape[0], size), f"{self.name}.A")
            return self.matrix.dot, None, None, (), (given.lb, given.ub)
        if hasattr(given, "fun"):
            jac, hess = (each if _is_function(each) else None for each in (given.jac, given.hess))
            return given.fun, jac, hess, (), (given.lb, given.ub)
        if not self.is_dict:
            raise TypeError(
                "Constraints must be defined using a dictionary or a constraint object."
            )
        if "type" not in given:
            raise KeyError(f"Constraint {self.name} has no type defined.")
        if "fun" not in given:
            raise ValueError(f"Constraint {self.name} has no function defined.")
        unknown = f"Unknown constraint type '{given['type']}'."
        upper = 0.0 if choice(given["type"], "type", ("eq", "ineq"), unknown) == "eq" else np.inf
        jac = given["jac"] if callable(given.get("jac")) else None
        return given["fun"], jac, None, tuple(given.get("args", ())), (0.0, upper)

    def at(self, x: Vector) -> Point:
        """Its values."""
        if x is not self._latest.x:
            self._latest = Point(x, self.residual.value_at(x), 0.0)
        return self._latest

    def jacobian(self, x: Vector, steps: Vector | None = None) -> Matrix:
        """An array or a sparse matrix. Differences with given `steps` are not checked."""
        if self.matrix is not None:
            return self.matrix
        if self.jac is not None:
            value = from_foreign(self.residual.derivative(self.jac, x))
            if not (sparse.issparse(value) or is_operator(value)):
                value = real_array(value, f"The jac of {self.name}")
                value = value.reshape(self.size, -1) if value.size == self.size * x.size else value
            matrix = as_matrix(value, (self.size, x.size), f"The jac of {self.name}")
            return self._entries(matrix, x) if is_operator(matrix) else matrix
        if (slopes := self.constant_slopes(x)) is not None:
            return slopes
        point, differences = self.at(x), self.differences(x)
        if steps is not None:
            return self.layout.matrix(differences.slopes(point, steps, True))
        return differences(point)

    def _entries(self, operator: Matrix, x: Vector) -> Matrix:
        """By coloured products, on the pattern that differences would use."""
        self.differences(x)
        if self._assembly is None and isinstance(self.layout, SparseLayout):
            self._assembly = Assembly(self.layout.pattern)
        matrix = self._assembly(operator) if self._assembly else operator
        return matrix @ np.eye(x.size) if is_operator(matrix) else matrix

    def constant_slopes(self, x: Vector) -> Matrix | None:
        """The Jacobian of a function that has proved linear so far, from long steps.

        The noise of short ones would make redundant rows contradict each other.
        """
        if self._needs_no_plane:
            return None
        if self._plane is None:
            self._plane = self._find_plane(self.at(x))
        if self._plane is not None and _is_on(self.at(x), *self._plane):
            return self._plane[1]
        self._needs_no_plane = True
        return None

    def _find_plane(self, point: Point) -> tuple[Point, Matrix] | None:
        if (straight := _straight_steps(self.residual, point, self._sizes)) is None:
            return None
        with self.residual.tolerating():
            values = self.differences(point.x).slopes(point, straight[0], False)
        matrix = self.layout.matrix(values)
        return (point, canonical(matrix)) if _is_on(straight[1], point, matrix) else None

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """That of its values, summed with `weights`."""
        self.nhev += 1
        matrix = self.hess(x.copy(), weights.copy())
        return as_matrix(matrix, (x.size, x.size), f"The hess of {self.name}")

    def differences(self, x: Vector) -> Differences:
        """Central ones, on a pattern that is given or found near `x`."""
        if self._differences is None:
            pattern = self._pattern
            if pattern is None and x.size >= _FEWEST_FOR_PATTERN and self.size > 1:
                with self.residual.tolerating():
                    pattern = find_pattern(self.residual, self.at(x))
            self.layout: Layout = (
                DenseLayout((self.size, x.size))
                if pattern is None
                else SparseLayout(canonical(sparse.csr_array(pattern, dtype=float, copy=True)))
            )
            scheme = DifferenceScheme(central=True, least_widths=self._sizes / 100)
            self._differences = Differences(self.residual, self.layout, scheme)
        return self._differences

    def calls_for_jacobian(self, x: Vector) -> int:
        """About how many it takes."""
        if self.jac is not None:
            return 1
        self.differences(x)
        return len(self.layout.groups)


def _straight_steps(residual: Residual, point: Point, sizes: Vector) -> tuple[Vector, Point] | None:
    """Long steps and a point within them, if the function is linear on the way there."""
    x = point.x
    steps = residual.inward(x, 0.3 * np.maximum(np.abs(x), sizes))
    moves = steps * np.abs(irregular(x.size))
    with residual.tolerating():
        half, whole = residual(x + moves / 2), residual(x + moves)
    bend, size = whole - 2 * half + point.f, np.abs(whole - point.f) + np.abs(point.f)
    return (steps, Point(x + moves, whole, 0.0)) if (np.abs(bend) <= _FLAT * size).all() else None


def _is_on(point: Point, base: Point, slopes: Matrix) -> bool:
    sizes = abs(slopes) @ (np.abs(point.x) + np.abs(base.x)) + np.abs(base.f)
    return bool((np.abs(point.f - base.f - slopes @ (point.x - base.x)) <= _FLAT * sizes).all())


def _numbers(fun: Function, name: str, x: Vector, *args: Any) -> Any:
    value = fun(x, *args)
    if value is None or isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_:
        raise TypeError(f"{name} must return numbers, such as b - a for a <= b. It gave {value}.")
    return value


def _is_function(value: Any) -> bool:
    """SciPy's strings and update objects ask for no more than we do anyway."""
    return callable(value) and not hasattr(value, "get_matrix")


class Constraints:
    """All of them. Multipliers y are those for which the objective's gradient is ``Jᵀy``."""

    def __init__(self, given: list[Any], x0: Vector, **for_calls: Any) -> None:
        self.parts = [
            Constraint(c, f"constraints[{k}]", x0, **for_calls) for k, c in enumerate(given)
        ]
        self._ends = np.cumsum([part.size for part in self.parts], dtype=int)
        self.limits = Box(
            *(_joined(getattr(p, side) for p in self.parts) for side in ("lower", "upper"))
        )
        self.size = self.limits.lower.size

    def values(self, x: Vector) -> Vector:
        """c(x)."""
        return _joined(part.at(x).f for part in self.parts)

    def violations(self, values: Vector) -> Vector:
        """How far each is beyond its limits."""
        return np.nan_to_num(np.abs(values - self.limits.project(values)), nan=np.inf)

    def jacobian(self, x: Vector) -> Matrix:
        """The sparse Jacobian."""
        parts = [canonical(part.jacobian(x)) for part in self.parts]
        if len(parts) == 1:
            return parts[0]
        return canonical(sparse.vstack(parts, "csr") if parts else np.empty((0, x.size)))

    def split(self, by_row: Vector) -> list[Vector]:
        """The entries of each of the user's constraints."""
        return np.split(by_row, self._ends)[:-1]

    def in_slsqps_order(self, multipliers: Vector) -> Vector:
        """Equalities first. Then lower and upper limits, as inequalities of one sign."""
        equalities: list[Vector] = []
        inequalities: list[Vector] = []
        of_mixed: list[Vector] = []
        for part, y in zip(self.parts, self.split(multipliers), strict=True):
            is_equal = part.lower == part.upper
            equalities.append(y[is_equal])
            sides = (y, part.lower), (-y, part.upper)
            both = [np.maximum(v, 0)[np.isfinite(limit) & ~is_equal] for v, limit in sides]
            # SciPy moves the inequalities of a constraint that has equalities too to the end.
            (of_mixed if is_equal.any() else inequalities).extend(both)
        return _joined([*equalities, *inequalities, *of_mixed])

    def named(self, rows: Vector) -> str:
        """A list of the marked `rows`, for a message."""
        names = []
        for part, marks in zip(self.parts, self.split(rows), strict=True):
            own = np.flatnonzero(marks).tolist()
            listed = ", ".join(map(str, own[:5])) + ", ..." * (len(own) > 5)
            names += [part.name + f" (entries {listed})" * (part.size > 1)] * bool(own)
        return ", ".join(names[:10]) + " and others" * (len(names) > 10)


def _joined(parts: Iterable[Vector]) -> Vector:
    return np.concatenate([np.empty(0), *parts])
