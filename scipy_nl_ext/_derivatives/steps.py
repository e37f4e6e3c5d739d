"""The search for difference steps. Every derivative that is in doubt, or is an answer, takes it.

A step should be as long as it can be while its misfit is no more than the rounding error of the
rows. That is the testing ratio of Shi, Xie, Xuan and Nocedal (2022), after Gill, Murray, Saunders
and Wright (1983). It follows the width of the feature, wherever the unknown's origin is. Three
things are added here:

- The search ends as soon as a column is accurate enough.
- Their rule is given the rounding error. Ours starts from that of the terms that J shows, and
  takes a misfit that a shorter step does not reduce for noise. Far beyond a term that saturates,
  the misfit stays too, but to the digit, as noise never does. The search then goes on down into
  that feature. A step that changes F by more than its terms must be tried shorter in any case.
- Rounding can hide an entry altogether, so a column that holds zeros also tries a longer step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.types import EPS, Vector
from .stencils import Stencil, Trial

# Pure noise has a misfit of about three times its size, and seldom of ten times that.
_NOISE_GAIN, _MOST_NOISE_GAIN = 3.0, 30.0
# Bisection takes over from steps that grow by this factor.
_GROWTH = 1e3
_MOST_TRIALS = 12
# A step resolves its feature if the parabola is this many times the misfit.
_RESOLVED = 10


class Found(NamedTuple):
    """The best trial of each column, the error of each entry, and the score of each column."""

    trial: Trial
    errors: Vector
    score: "Score"
    #: The columns that noise, beyond the rounding that J shows, has kept from their target.
    is_noisy: Vector


class Rounding(NamedTuple):
    """For each entry, the terms of its row at x, and the error of the values behind it."""

    terms: Vector
    errors: Vector


class Score(NamedTuple):
    """Sums over each column's weighted rows, in the units of F."""

    change: Vector
    bend: Vector
    misfit: Vector
    rounding: Vector
    #: The size of the rows' terms at x.
    terms: Vector
    steps_away: float

    @property
    def error(self) -> Vector:
        """That of the change."""
        return np.nan_to_num(self.misfit / _NOISE_GAIN + self.rounding, nan=np.inf)

    @property
    def size(self) -> Vector:
        """What the error is compared with."""
        return self.change + np.where(self.is_unresolved, 1, self.steps_away) * self.bend

    @property
    def relative_error(self) -> Vector:
        """Infinite if nothing can be said."""
        return np.nan_to_num(self.error / self.size, nan=np.inf)

    def forward_share(self, present: Vector, tolerance: float) -> Vector:
        """The step for a forward difference, as a share of this one: `present`, if that will do."""
        error = (self.bend * present + self.error / present) / self.change
        best = np.fmin(2 * np.sqrt(self.error / self.bend), 1.0)
        return np.where((error > tolerance) & (np.abs(np.log10(best / present)) > 1), best, present)

    @property
    def is_too_long(self) -> Vector:
        return ~(self.misfit <= _MOST_NOISE_GAIN * self.rounding)

    @property
    def excess(self) -> Vector:
        """The change over the terms. Above one, a term that has saturated may pass for rounding."""
        return (self.change + self.bend) / self.terms

    @property
    def shrinkage(self) -> Vector:
        """The factor that brings truncation down to rounding, and the change below the terms."""
        factor = np.minimum((_NOISE_GAIN * self.rounding / self.misfit) ** (1 / 3), 1.0)
        modest = np.where(self.excess > 1, np.maximum(0.01 / self.excess, _GROWTH**-2), 1.0)
        return np.where(factor > 0, np.minimum(factor, modest), _GROWTH**-2)

    @property
    def is_jump(self) -> Vector:
        """Whether the misfit leaves F fewer than three digits, and so is no noise."""
        return self.misfit > 1e-3 * self.terms

    @property
    def is_unresolved(self) -> Vector:
        """Whether the step straddles the feature, so that a shorter one may look no better."""
        return ~(_RESOLVED * self.misfit <= self.change + self.bend)


class Aim(NamedTuple):
    """A search ends at the relative error `target`.

    A column that holds zeros tries the step `longer`, and passes `longest` only if it must.
    """

    target: float
    longer: Vector
    longest: Vector


@dataclass
class StepSearch:
    """The search at one point, for the entries of its `stencil`."""

    stencil: Stencil
    #: The relative error of F, and the size of each row's terms outside these entries.
    precision: float
    other_terms: Vector
    #: Whether the rows can be compared as they are, as the residuals of a fit can.
    common_units: bool
    #: Whether all the other entries are zero.
    is_blank: bool
    aim: Aim

    def __call__(self, steps: Vector, wanted: Vector) -> Found:
        """Search from `steps`, in the `wanted` columns."""
        entries = self.stencil.entries
        # The anchor is the best trial, except on the way down into a feature.
        self._best = self._anchor = first = self.stencil(steps, wanted)
        # The steps that have proved too short and too long.
        self._lower, self._upper = np.zeros(steps.size), np.full(steps.size, np.inf)
        # For each entry: its noise, and the longest step at which it was still zero.
        self._noise, self._zero_up_to = np.zeros((2, entries.rows.size))
        # Rounding, unlike a jump at x, leaves a short enough step with no effect.
        self._was_blank = entries.totals(1.0 * (first.slopes != 0)) == 0
        self._saturates = np.zeros(steps.size, bool)
        for count in range(_MOST_TRIALS):
            rounding = self._rounding(self._anchor)
            score = self._score(self._anchor, self._weights(self._anchor), rounding)
            steps, shrinks, is_open = self._next_steps(score)
            if entries.space.any(wanted := wanted & is_open):
                self._try(steps, wanted, shrinks, score)
            elif count:
                break
            else:
                return Found(first, self._errors(first, rounding), score, wanted)
        return self._found(first)

    def _next_steps(self, score: Score) -> tuple[Vector, Vector, Vector]:
        """The steps to try after the anchor's `score`, which are shorter, and which are of use."""
        anchor, best, lower = self._anchor.steps, self._best.steps, self._lower
        target, longer, _ = self.aim
        is_unbounded = self._upper == np.inf
        # An iteration does well enough on a secant, and that bridges the kinks of tiny unknowns.
        is_suspect = (score.excess > 1) & (lower == 0) & is_unbounded & self.stencil.central
        is_rough = (score.relative_error > target) | is_suspect | (anchor < best)
        has_zeros = self.stencil.entries.totals(1.0 * (self._best.slopes == 0)) > 0
        # A step that is merely short grows by degrees, unless it has very far to go.
        is_poor = score.is_too_long | ~(score.relative_error < 0.1)
        jumps = has_zeros | (is_rough & (is_poor | (longer > _GROWTH * best)))
        jumps &= ~is_suspect & is_unbounded & (longer > 3 * best)
        shorter = np.maximum(anchor * score.shrinkage, least_steps(self.stencil.x))
        shorter = np.where(shorter > 3 * lower, shorter, np.sqrt(lower * anchor))
        shrinks = (score.is_too_long | is_suspect) & ~jumps
        shrinks &= (2 * shorter < anchor) & (shorter > 3 * lower)
        grown = np.maximum(self._grown(score), jumps * longer)
        grows = (grown > 3 * best) & (jumps | score.is_unresolved | ~score.is_too_long)
        return np.where(shrinks, shorter, grown), shrinks, np.where(shrinks, is_rough, grows)

    def _grown(self, score: Score) -> Vector:
        """The next steps for columns that rounding spoils."""
        steps, (target, _, longest) = self._best.steps, self.aim
        error, responds = score.relative_error, score.change + score.bend > 0
        factor = np.where(error > target, np.minimum(10 * error / target, _GROWTH), 1.0)
        # F may not depend on an unknown at all, but it does on some.
        is_blank = self.is_blank and not self.stencil.entries.space.any(responds)
        is_needed = np.where(responds, ~score.is_unresolved | self._was_blank, is_blank)
        is_needed &= error > self.precision**0.5
        limit = np.minimum(np.where(is_needed, np.inf, longest), np.sqrt(steps * self._upper))
        return np.minimum(steps * factor, limit)

    def _try(self, steps: Vector, wanted: Vector, shrinks: Vector, score: Score) -> None:
        """Take a trial, and keep what it shows. `score` is the anchor's."""
        entries, anchor = self.stencil.entries, self._anchor
        new = anchor.with_columns(self.stencil(steps, wanted), wanted, entries)
        is_zero = new.slopes == 0
        self._zero_up_to = np.maximum(self._zero_up_to, is_zero * entries.spread(new.steps))
        self._was_blank |= entries.totals(1.0 * ~is_zero) == 0
        better, fine, coarse = self._compare(new, self._best, shrinks)
        # Past the longest step, a column that has responded goes on only if it clears up.
        is_near = shrinks | (steps <= self.aim.longest) | (score.size == 0)
        # Noise may repeat in one sum by chance, but not in each entry's misfit and bend.
        gaps = np.abs(new.misfit - self._best.misfit) + np.abs(new.bend - self._best.bend)
        is_level = entries.totals(self._weights(new, self._best) * gaps) < 0.01 * fine.misfit
        is_level &= fine.misfit > _MOST_NOISE_GAIN * self.precision * (coarse.terms + coarse.change)
        if entries.space.any(is_level := is_level & wanted & ~self._saturates):
            self._saturates |= is_level
            self._noise *= entries.spread(is_level) == 0
            self._lower = np.where(is_level & ~self._was_blank, 0.0, self._lower)
            self._upper = np.where(is_level, 0.0, self._upper)

        better &= wanted & (is_near | ~coarse.is_unresolved) & ~is_level
        failed = wanted & ~better
        descends = fine.is_unresolved & score.is_unresolved
        descends |= (fine.is_too_long | is_level) & (fine.is_jump | self._saturates)
        descends &= failed & shrinks & (steps > least_steps(self.stencil.x))
        is_noise = failed & shrinks & ~descends
        seen = np.nan_to_num(np.where(is_zero, anchor.misfit, new.misfit), posinf=0)
        self._noise = np.maximum(self._noise, entries.spread(is_noise) * seen / _NOISE_GAIN)
        self._lower = np.where(is_noise, steps, self._lower)
        is_hopeless = (self._lower > 0) & score.is_too_long
        self._upper = np.where(
            failed & ~shrinks, np.where(is_hopeless | is_level, 0.0, steps), self._upper
        )
        self._best = self._best.with_columns(new, better, entries)
        self._anchor = self._best.with_columns(new, descends, entries)

    def _found(self, first: Trial) -> Found:
        entries, best = self.stencil.entries, self._best
        weights = self._weights(best, first)
        then, now = (self._score(t, weights, self._rounding(t)) for t in (first, best))
        is_noisy = (now.relative_error > self.aim.target) & ~now.is_too_long
        is_noisy &= 2 * entries.totals(weights * self._noise) > now.rounding
        if self.stencil.central:
            # A slope that is lost in rounding, and that no longer step clears up, is truly zero.
            is_flat = then.is_unresolved & then.is_jump & (best.steps > first.steps)
            is_flat |= then.error / first.steps < now.error / best.steps
            is_flat &= now.is_unresolved
            best = best.with_columns(first, is_flat, entries)
            self._noise *= entries.spread(is_flat) == 0
        rounding = self._rounding(best)
        return Found(
            best, self._errors(best, rounding), self._score(best, weights, rounding), is_noisy
        )

    def _errors(self, trial: Trial, rounding: Rounding) -> Vector:
        """An entry that is zero for a longer step too is known to that step's accuracy."""
        lengths = self.stencil.entries.spread(trial.steps)
        lengths = np.maximum(lengths, self._zero_up_to * (trial.slopes == 0))
        return (trial.misfit / _NOISE_GAIN + rounding.errors) / lengths

    def _compare(self, new: Trial, old: Trial, shrinks: Vector) -> tuple[Vector, Score, Score]:
        """The columns in which `new` is the better trial; the scores of the shorter and longer.

        Either may be steady and yet wrong: the short one if it has lost an entry in rounding, and
        the long one if a term has saturated. Each is charged with what the other shows of that.
        """
        entries, weights = self.stencil.entries, self._weights(new, old)
        short, long = (
            old.with_columns(new, shrinks, entries),
            new.with_columns(old, shrinks, entries),
        )
        fine, coarse = (self._score(t, weights, self._rounding(t)) for t in (short, long))
        gaps = weights * finite_sizes(long.slopes - short.slopes)
        # At a stationary point, a clear parabola shows that the short step has not lost the entry.
        response = self._change(short) + np.fmax(short.bend - _RESOLVED * short.misfit, 0.0)
        is_lost = response <= np.abs(long.slopes) * entries.spread(short.steps) / _GROWTH
        lost, differing = entries.totals(gaps * is_lost), entries.totals(gaps * ~is_lost)
        excused = 10 * fine.error / short.steps
        fine_error = fine.error / short.steps + lost
        coarse_error = coarse.error / long.steps + np.fmax(differing - excused, 0.0)
        is_finite = coarse.misfit < np.inf
        shorter_is_better = (fine.size > 0) & ~fine.is_unresolved
        shorter_is_better &= coarse.is_unresolved | (2 * fine_error < coarse_error)
        shorter_is_better |= ~is_finite & (fine.misfit < np.inf)
        # A column of zeros or of noise may look no better for a longer step, yet must go on.
        is_blank = (fine.size == 0) | (fine.is_unresolved & ~fine.is_too_long)
        longer_is_better = ~coarse.is_unresolved & (2 * coarse_error < fine_error)
        longer_is_better &= (coarse.size > 0) & (
            fine_error * short.steps > self.aim.target * fine.size
        )
        better = np.where(shrinks, shorter_is_better, (is_blank & is_finite) | longer_is_better)
        return better, fine, coarse

    def _terms(self, trial: Trial, sizes: Vector) -> Vector:
        """For each entry, the terms of its row, for unknowns of these `sizes`."""
        entries, slopes = self.stencil.entries, finite_sizes(trial.slopes)
        # A slope from far beyond its feature may be of any size.
        slopes *= _RESOLVED * trial.misfit <= slopes * entries.spread(trial.steps) + trial.bend
        terms = np.bincount(entries.rows, slopes * entries.spread(sizes), self.other_terms.size)
        return (self.other_terms + terms).take(entries.rows)

    def _change(self, trial: Trial) -> Vector:
        return np.abs(trial.slopes) * self.stencil.entries.spread(trial.steps)

    def _rounding(self, trial: Trial) -> Rounding:
        terms = self._terms(trial, np.abs(self.stencil.x))
        own = finite_sizes(self._change(trial) + trial.bend)
        return Rounding(terms, self.precision * (terms + own) + self._noise)

    def _weights(self, *trials: Trial) -> Vector | float:
        """One over the size of each entry's row, over the widths that the trials stand for."""
        if self.common_units:
            return 1.0
        relative, sizes = relative_step(self.precision, central=True), np.abs(self.stencil.x)
        terms = sum(
            self._terms(trial, trial.steps / relative + sizes)
            + finite_sizes((self._change(trial) + trial.misfit) / relative)
            for trial in trials
        )
        return 1 / np.maximum(terms, 1e-200)

    def _score(self, trial: Trial, weights: Vector | float, rounding: Rounding) -> Score:
        entries = self.stencil.entries
        change = self._change(trial)
        responds = change + trial.bend != 0
        parts = (
            change,
            trial.bend,
            trial.misfit,
            rounding.errors * responds,
            rounding.terms * responds,
        )
        change, bend, misfit, errors, terms = (entries.totals(weights * part) for part in parts)
        return Score(change, bend, misfit, errors, terms, steps_away(self.precision))


def steps_away(precision: float) -> float:
    """At a stationary point, a slope is compared with that this many central steps away."""
    return precision ** (-1 / 8)


def relative_step(precision: float, central: bool) -> float:
    """The step, over the width of the feature, that balances truncation and rounding."""
    return precision ** (1 / 3 if central else 1 / 2)


def least_steps(x: Vector) -> Vector:
    """The shortest steps whose nodes stay apart when they are rounded."""
    return 32 * EPS * np.abs(x) + 1e-290


def finite_sizes(values: Vector) -> Vector:
    """The magnitudes, with zero for any that is not finite."""
    sizes = np.abs(values)
    return np.where(sizes < np.inf, sizes, 0.0)
