"""The search for difference steps. Every derivative that is in doubt, or is an answer, takes it.

A step should be as long as it can be while its misfit is no more than the rounding error of the
rows. That is the testing ratio of Shi, Xie, Xuan and Nocedal (2022), after Gill, Murray, Saunders
and Wright (1983). It follows the width of the feature, wherever the unknown's origin is. Three
things are added here:

- The search ends as soon as a column is accurate enough.
- Their rule is given the rounding error. Ours starts from that of the terms that J shows, and
  takes a misfit that a shorter step does not reduce for noise.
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


class Score(NamedTuple):
    """Sums over each column's weighted rows, in the units of F."""

    change: Vector
    bend: Vector
    misfit: Vector
    rounding: Vector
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
    def is_unresolved(self) -> Vector:
        """Whether the step straddles the feature, so that a shorter one may look no better."""
        return ~(_RESOLVED * self.misfit <= self.change + self.bend)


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

    def __call__(
        self, steps: Vector, wanted: Vector, target: float, longer: Vector, longest: Vector
    ) -> Found:
        """Search from `steps` until the `wanted` columns have the relative error `target`.

        A column that holds zeros tries the step `longer`, and passes `longest` only if it must.
        """
        entries = self.stencil.entries
        self._noise = np.zeros(entries.rows.size)
        # The anchor is the best trial, except on the way down into a feature.
        first = best = anchor = self.stencil(steps, wanted)
        least, upper = least_steps(self.stencil.x), np.full(steps.size, np.inf)
        has_met_noise = np.zeros(steps.size, bool)
        # An entry that is zero for a longer step too is known to that step's accuracy.
        zero_up_to = np.zeros(entries.rows.size)
        for _ in range(_MOST_TRIALS):
            weights = self._weights(anchor)
            score = self._score(anchor, weights, self._rounding(anchor))
            # F may have overflowed on one side, and have saturated on the other.
            is_suspect = anchor.is_turned & ~has_met_noise & (upper == np.inf)
            is_rough = (score.relative_error > target) | is_suspect
            has_zeros = entries.totals(1.0 * (best.slopes == 0)) > 0
            # A step that is merely short grows by degrees, unless it has very far to go.
            is_poor = score.is_too_long | ~(score.relative_error < 0.1)
            jumps = has_zeros | (is_rough & (is_poor | (longer > _GROWTH * best.steps)))
            jumps &= ~is_suspect & (upper == np.inf) & (longer > 3 * best.steps)
            shorter = np.maximum(
                anchor.steps
                * np.where(is_suspect & ~score.is_too_long, _GROWTH**-2, self._shrinkage(score)),
                least,
            )
            shrinks = (
                (score.is_too_long | is_suspect)
                & (2 * shorter < anchor.steps)
                & ~(jumps | has_met_noise)
            )
            grown = np.maximum(
                self._grown(best.steps, score, target, upper, longest), jumps * longer
            )
            grows = (grown > 3 * best.steps) & (jumps | score.is_unresolved | ~score.is_too_long)
            steps, wanted = (
                np.where(shrinks, shorter, grown),
                wanted & np.where(shrinks, is_rough, grows),
            )
            if not entries.space.any(wanted):
                break
            new = anchor.with_columns(self.stencil(steps, wanted), wanted, entries)
            zero_up_to = np.where(
                new.slopes == 0, np.maximum(zero_up_to, entries.spread(new.steps)), zero_up_to
            )
            better, unresolved = self._compare(new, best, shrinks, target)
            better &= wanted
            failed = wanted & ~better
            descends = failed & shrinks & unresolved & score.is_unresolved & (steps > least)
            is_noise = failed & shrinks & ~descends
            seen = np.nan_to_num(np.where(new.slopes == 0, anchor.misfit, new.misfit), posinf=0)
            self._noise = np.maximum(self._noise, entries.spread(is_noise) * seen / _NOISE_GAIN)
            has_met_noise = (has_met_noise | is_noise) & ~better
            upper = np.where(
                failed & ~shrinks, np.where(has_met_noise & score.is_too_long, 0.0, steps), upper
            )
            best = best.with_columns(new, better, entries)
            anchor = best.with_columns(new, descends, entries)
        weights = self._weights(best, first)
        then, now = (self._score(t, weights, self._rounding(t)) for t in (first, best))
        is_noisy = (now.relative_error > target) & ~now.is_too_long
        is_noisy &= 2 * entries.totals(weights * self._noise) > now.rounding
        if self.stencil.central:
            # A slope that is lost in rounding, and that no longer step clears up, is truly zero.
            is_flat = now.is_unresolved & (then.error / first.steps < now.error / best.steps)
            # A misfit that leaves F fewer than three digits is a jump, and not noise.
            terms = entries.totals(weights * self._terms(first, np.abs(self.stencil.x)))
            is_flat |= (
                now.is_unresolved
                & then.is_unresolved
                & (then.misfit > 1e-3 * terms)
                & (best.steps > first.steps)
            )
            best = best.with_columns(first, is_flat, entries)
            self._noise *= entries.spread(is_flat) == 0
        rounding = self._rounding(best)
        lengths = np.maximum(entries.spread(best.steps), zero_up_to * (best.slopes == 0))
        errors = (best.misfit / _NOISE_GAIN + rounding) / lengths
        return Found(best, errors, self._score(best, weights, rounding), is_noisy)

    def _shrinkage(self, score: Score) -> Vector:
        """The factor that would bring a misfit from truncation down to that of rounding."""
        factor = (_NOISE_GAIN * score.rounding / score.misfit) ** (1 / 3)
        return np.where(factor > 0, factor, 1 / _GROWTH**2)

    def _grown(
        self, steps: Vector, score: Score, target: float, upper: Vector, longest: Vector
    ) -> Vector:
        """The next steps for columns that rounding spoils."""
        error, responds = score.relative_error, score.change + score.bend > 0
        factor = np.where(error > target, np.minimum(10 * error / target, _GROWTH), 1.0)
        # F may not depend on an unknown at all, but it does on some.
        is_blank = self.is_blank and not self.stencil.entries.space.any(responds)
        is_needed = (error > self.precision**0.5) & np.where(
            responds, ~score.is_unresolved, is_blank
        )
        limit = np.minimum(np.where(is_needed, np.inf, longest), np.sqrt(steps * upper))
        return np.minimum(steps * factor, limit)

    def _compare(
        self, new: Trial, old: Trial, shrinks: Vector, target: float
    ) -> tuple[Vector, Vector]:
        """The columns in which `new` is the better trial, and those in which it is unresolved.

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
        is_lost = np.abs(short.slopes) <= np.abs(long.slopes) / _GROWTH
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
        longer_is_better &= (coarse.size > 0) & (fine_error * short.steps > target * fine.size)
        better = np.where(shrinks, shorter_is_better, (is_blank & is_finite) | longer_is_better)
        return better, fine.is_unresolved

    def _terms(self, trial: Trial, sizes: Vector) -> Vector:
        """For each entry, the terms of its row, for unknowns of these `sizes`."""
        entries, slopes = self.stencil.entries, finite_sizes(trial.slopes)
        # A slope from far beyond its feature may be of any size.
        slopes *= _RESOLVED * trial.misfit <= slopes * entries.spread(trial.steps) + trial.bend
        terms = np.bincount(entries.rows, slopes * entries.spread(sizes), self.other_terms.size)
        return (self.other_terms + terms).take(entries.rows)

    def _change(self, trial: Trial) -> Vector:
        return np.abs(trial.slopes) * self.stencil.entries.spread(trial.steps)

    def _rounding(self, trial: Trial) -> Vector:
        """The error of the values of F behind each entry."""
        own = finite_sizes(self._change(trial) + trial.bend)
        return self.precision * (self._terms(trial, np.abs(self.stencil.x)) + own) + self._noise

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

    def _score(self, trial: Trial, weights: Vector | float, rounding: Vector) -> Score:
        entries = self.stencil.entries
        change = self._change(trial)
        parts = change, trial.bend, trial.misfit, rounding * (change + trial.bend != 0)
        change, bend, misfit, rounding = (entries.totals(weights * part) for part in parts)
        return Score(change, bend, misfit, rounding, steps_away(self.precision))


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
