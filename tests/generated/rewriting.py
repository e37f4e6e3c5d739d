"""A problem as some user might write it: in other units, origins, orders and precisions."""

from dataclasses import dataclass, replace

import numpy as np

from .problem import Problem, as_complex, as_pairs, pick, scaled

RETURNED, COMPUTED = "returned as float32", "computed in float32"


def single(values):
    return values.astype(np.float32).astype(float)


@dataclass(frozen=True)
class Rewritten:
    """x = (x_unit * (z + origin))[x_order], and values (f_unit * (model + offset))[f_order]."""

    problem: Problem
    form: str  # How derivatives are given.
    x_unit: np.ndarray
    origin: np.ndarray
    x_order: np.ndarray
    f_unit: np.ndarray
    offset: np.ndarray
    f_order: np.ndarray
    precision: str | None = None
    changes: tuple = ()  # In words.

    def x(self, z):
        x = (self.x_unit * (z + self.origin))[self.x_order]
        return as_complex(x) if self.problem.complex_x else x

    def z(self, x):
        x = as_pairs(x) if self.problem.complex_x else np.asarray(x)
        return unordered(x, self.x_order) / self.x_unit - self.origin

    def values(self, well_scaled):
        values = (self.f_unit * (well_scaled + self.offset))[self.f_order]
        values = single(values) if self.precision == COMPUTED else values
        return as_complex(values) if self.problem.complex_f else values

    def returned(self, values):
        if self.precision != RETURNED:
            return values
        return values.astype(np.complex64 if self.problem.complex_f else np.float32)

    def model(self, x):
        if self.precision == COMPUTED:
            x = as_complex(single(as_pairs(x))) if self.problem.complex_x else single(np.asarray(x))
        return self.values(self.problem.model(self.z(x)))

    def real_jac(self, matrix):
        """A well-scaled Jacobian in the user's units and order."""
        return scaled(self.f_unit, matrix, 1 / self.x_unit)[self.f_order][:, self.x_order]

    def jac(self, x):
        matrix = self.real_jac(self.problem.jac(self.z(x)))
        matrix = as_complex(matrix) if self.problem.complex_f else matrix
        return self.returned(matrix[:, ::2] if self.problem.complex_x else matrix)

    def hess(self, x):
        matrix = scaled(self.f_unit / self.x_unit, self.problem.hess(self.z(x)), 1 / self.x_unit)
        return self.returned(matrix[self.x_order][:, self.x_order])

    def pattern(self):
        pattern = self.problem.pattern
        return pattern[self.f_order][:, self.x_order[: pattern.shape[1]]] != 0

    def bounds(self):
        return None if self.problem.bounds is None else [self.x(b) for b in self.problem.bounds]

    def words(self):
        return ", ".join(self.changes) or "as first written"


def unordered(values, order):
    result = np.empty_like(values)
    result[order] = values
    return result


def first_written(problem, form):
    n, m = problem.start.size, problem.data.size
    plain = (part(count) for count in (n, m) for part in (np.ones, np.zeros, np.arange))
    return Rewritten(problem, form, *plain)


def units(rng, count):
    reach = pick(rng, [3, 9])
    return 10 ** rng.uniform(-reach, reach, pick(rng, [1, count, count])) * np.ones(count)


def distance(rng, written):
    """A number of widths, as far as rounding leaves the features sharp."""
    return 10 ** (rng.uniform(1, 2) if written.precision else rng.uniform(2, 7))


def shuffled(rng, count, is_complex):
    """An order that keeps the parts of a complex number together."""
    width = 1 + is_complex
    return (width * rng.permutation(count // width)[:, None] + np.arange(width)).ravel()


def other_precision(rng, written):
    precision = pick(rng, [RETURNED, COMPUTED])
    return {"precision": precision}, precision


def other_x_units(rng, written):
    width = 1 + written.problem.complex_x
    unit = units(rng, written.x_unit.size // width).repeat(width)
    return {"x_unit": unit}, f"units of x {unit.min():.0e} to {unit.max():.0e}"


def other_f_units(rng, written):
    problem, m = written.problem, written.f_unit.size
    # Rows of one fit share a unit, unless sigma takes it out again.
    count = problem.blocks if problem.is_fit and not problem.sigma else m // (1 + problem.complex_f)
    unit = units(rng, count).repeat(m // count)
    return {"f_unit": unit}, f"units of f {unit.min():.0e} to {unit.max():.0e}"


def other_origin(rng, written):
    n = written.origin.size
    moved = (rng.random(n) < pick(rng, [0, 0.5, 1])) | (np.arange(n) == rng.integers(n))
    origin = moved * distance(rng, written) * rng.uniform(0.3, 1, n) * pick(rng, [1, 1, -1])
    return {"origin": origin}, f"origin {abs(origin).max():.0e}"


def other_offset(rng, written):
    offset = distance(rng, written) * pick(rng, [1, -1])
    return {"offset": written.offset + offset}, f"offset {offset:.0e}"


def other_order(rng, written):
    problem = written.problem
    n = written.x_order.size - problem.parameters
    x_order = np.append(shuffled(rng, n, problem.complex_x), written.x_order[n:])
    f_order = shuffled(rng, written.f_order.size, problem.complex_f)
    return {"x_order": x_order, "f_order": f_order}, "shuffled"


#: Precision is first, since it limits the origin and the offset.
CHANGES = (other_precision, other_x_units, other_f_units, other_origin, other_offset, other_order)


def rewritten(rng, problem, forms):
    """The problem with some changes, often one or none. It is first written in `forms[0]`."""
    written, count = first_written(problem, forms[0]), pick(rng, [0, 1, 1, 1, 1, 2, 2, 3, 4, 6])
    if count and len(forms) > 1 and rng.random() < (0.3 if count == 1 else 0.6):
        form, count = pick(rng, forms[1:]), count - 1
        written = replace(written, form=form, changes=(f"jac {form}",))
    # A function that rounds to float32 drops a complex step.
    changes = CHANGES[1:] if written.form == "cs" else CHANGES
    for index in sorted(rng.permutation(len(changes))[:count]):
        fields, words = changes[index](rng, written)
        written = replace(written, **fields, changes=(*written.changes, words))
    return written
