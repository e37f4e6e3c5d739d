"""The minimum of ``g·d + d·Hd / 2`` over ``lower <= d <= upper``: a Newton step within bounds.

Guessing the active set takes one factorisation, and near a minimum the first guess is right. Far
from it, a front of active variables moves by one layer a guess, so projected gradient steps improve
the guess for a sparse matrix. If a few guesses still fail, an interior point method finds the set,
in a number of steps that hardly depends on the size (Mehrotra, 1992).
"""

import numpy as np
from scipy import sparse

from .._core.bounds import Box
from .._core.space import SERIAL
from .._core.types import Matrix, Vector
from .._linalg.choice.definite import DescentSolver
from .._linalg.choice.factorisations import SMALL
from .._linalg.matrices import Operator, is_operator, scaled, shifted
from .relaxation import relaxed

_GUESSES = 5
_INTERIOR_STEPS = 30
# With this relative duality gap, the interior point shows all but a few of the active bounds.
_GAP = 1e-6


def bounded_step(solve: DescentSolver, hessian: Matrix, g: Vector, box: Box, rtol: float) -> Vector:
    """A direction of descent. `box` holds the limits on the step.

    It is the Newton step of the free variables, for a projected search, unless the model has a
    better one inside the box.
    """
    model = _Model(solve, hessian, g, box, rtol)
    held = box.blocks(np.zeros_like(g), -g) | model.fixed
    first = model.step_with(held, np.zeros_like(g))
    if is_operator(hessian):
        return first
    if solve.has_shifted and sparse.issparse(hessian) and g.size > SMALL:
        return model.without_convexity(first)
    if (model.next_guess(first, held) == held).all():
        return first
    d = first
    if sparse.issparse(hessian) and g.size > SMALL:
        smooth = relaxed(hessian, g, box, box.project(first))
        if model.value(smooth) < model.value(box.project(first)):
            held = model.next_guess(smooth, box.touches(smooth))
            d = model.step_with(held, smooth)
    steps, settled = model.improved(d, held)
    if not settled:
        inside, pressed = model.interior_point(first)
        walls = np.where(inside - box.lower < box.upper - inside, box.lower, box.upper)
        steps += [inside, *model.improved(model.step_with(pressed, walls), pressed)[0]]
    best = min(map(box.project, steps), key=model.value)
    return best if model.value(best) < 0 and SERIAL.dot(g, best) < 0 else first


class _Model:
    def __init__(
        self, solve: DescentSolver, hessian: Matrix, g: Vector, box: Box, rtol: float
    ) -> None:
        self._solve, self._hessian, self._g, self._box, self._rtol = solve, hessian, g, box, rtol
        self.fixed = box.lower == box.upper

    def value(self, d: Vector) -> float:
        return SERIAL.dot(d, self._g + self._hessian @ d / 2)

    def step_with(self, held: Vector, places: Vector) -> Vector:
        """The minimum with the `held` entries at their `places`, and no other limit."""
        d = np.where(held, places, 0.0)
        slope = self._g + self._hessian @ d if d.any() else self._g
        free = self._solve(_uncoupled(self._hessian, held), np.where(held, 0.0, slope), self._rtol)
        return np.where(held, d, free)

    def next_guess(self, d: Vector, held: Vector) -> Vector:
        """The `held` entries whose multipliers have the right sign, and those beyond a bound."""
        pressed = held & self._box.blocks(d, -(self._g + self._hessian @ d))
        return pressed | self._box.excludes(d) | self.fixed

    def improved(self, d: Vector, held: Vector) -> tuple[list[Vector], bool]:
        """Steps for better active sets, and whether the last is the right one."""
        box, steps = self._box, [d]
        while True:
            following = self.next_guess(d, held)
            if (settled := bool((following == held).all())) or len(steps) >= _GUESSES:
                return steps, settled
            held, d = following, self.step_with(following, box.project(d))
            steps.append(d)

    def without_convexity(self, shifted_step: Vector) -> Vector:
        """A step on an indefinite model, where guesses would cost many factorisations in vain."""
        box, d = self._box, relaxed(self._hessian, self._g, self._box, np.zeros_like(self._g))
        # Along negative curvature that no bound stops, those steps diverge.
        widths = (box.upper - box.lower)[np.isfinite(box.upper - box.lower)]
        limit = max(widths.max(initial=0.0), 100 * SERIAL.max_abs(shifted_step))
        is_useful = SERIAL.max_abs(d) <= limit and SERIAL.dot(self._g, d) < 0 and self.value(d) < 0
        return d if is_useful else shifted_step

    def interior_point(self, guess: Vector) -> tuple[Vector, Vector]:
        """A step near the minimum, and which bounds it presses on. `guess` gives the scale."""
        box, size = self._box, guess.size
        hessian = _uncoupled(self._hessian, self.fixed)
        diagonal = np.abs(hessian.diagonal())
        diagonal = np.maximum(diagonal, 1e-12 * (diagonal.max() or 1.0))
        reach = np.abs(box.project(guess) * np.sqrt(diagonal)).max() / np.sqrt(diagonal)
        margin = np.minimum(reach, (box.upper - box.lower) / 2)
        d = np.minimum(np.maximum(0.0, box.lower + margin), box.upper - margin)
        # Each finite bound has a variable, a sign, a slack and a multiplier.
        limits = np.concatenate([box.lower, box.upper])
        bounds = np.flatnonzero(np.isfinite(limits) & ~np.tile(self.fixed, 2))
        variables, signs = bounds % size, np.where(bounds < size, 1.0, -1.0)
        slacks = signs * (d[variables] - limits[bounds])
        slope = (self._g + hessian @ d) * ~self.fixed
        multipliers = np.mean(np.abs(slope * margin)) / slacks

        def newton(matrix: Matrix, targets: Vector | float) -> tuple[Vector, Vector, Vector, float]:
            pull = np.bincount(variables, signs * targets / slacks, size)
            move = self._solve(matrix, slope - pull, 1e-6)
            widening = signs * move[variables]
            change = (targets - multipliers * widening) / slacks - multipliers
            fastest = -min((widening / slacks).min(), (change / multipliers).min(), -0.995)
            return move, widening, change, 0.995 / fastest

        for _ in range(_INTERIOR_STEPS):
            gap, stiffness = SERIAL.dot(slacks, multipliers), multipliers / slacks
            if not (gap > _GAP * abs(self.value(d)) and np.isfinite(stiffness).all()):
                break
            matrix = shifted(hessian, np.bincount(variables, stiffness, size))
            _, widening, change, length = newton(matrix, 0.0)
            left = SERIAL.dot(slacks + length * widening, multipliers + length * change) / gap
            targets = left**3 * gap / bounds.size - length * widening * change
            move, widening, change, length = newton(matrix, targets)
            d, slacks = d + length * move, slacks + length * widening
            multipliers, slope = (
                multipliers + length * change,
                (self._g + hessian @ d) * ~self.fixed,
            )
        pressed = np.bincount(variables, multipliers > slacks * diagonal[variables], size) > 0
        return np.nan_to_num(d), pressed | self.fixed


def _uncoupled(hessian: Matrix, held: Vector) -> Matrix:
    """`hessian` in the same pattern, with only a positive diagonal in the `held` rows."""
    if not held.any():
        return hessian
    free = 1.0 * ~held
    rest = scaled(hessian, free, free)
    if is_operator(hessian):
        return Operator(hessian.shape, lambda v: rest @ v + held * v)
    diagonal = np.abs(hessian.diagonal())
    pivots = held * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    return shifted(rest, pivots)
