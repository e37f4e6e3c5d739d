"""The table of families, and the call that a seed stands for."""

from dataclasses import replace

import numpy as np

from . import branches, calls, constrained, error_bars, fits, objectives, systems, unplanted
from .judging import Trial
from .records import Record
from .rewriting import rewritten

#: Each family's share of the seeds, its front end, and the function that draws its problem.
#: With no front end, the function makes the call and judges it too.
FAMILIES = {
    "root": (6, calls.root, systems.system),
    "fsolve": (1, calls.fsolve, systems.system),
    "least_squares": (4, calls.least_squares, fits.fit),
    "curve_fit": (6, calls.curve_fit, fits.curve),
    "minimize": (6, calls.minimize, objectives.objective),
    "block-root": (1, calls.root, systems.block_system),
    "block-fit": (1, calls.least_squares, fits.block_fit),
    "complex-root": (1, calls.root, systems.complex_system),
    "complex-fit": (1, calls.least_squares, fits.complex_fit),
    "complex-curve": (1, calls.curve_fit, fits.complex_curve),
    "sensitivity": (3, calls.sensitivity, systems.parametric_system),
    "unplanted-root": (1, None, unplanted.check_root),
    "unplanted-fit": (1, None, unplanted.check_least_squares),
    "unplanted-curve": (2, None, unplanted.check_curve_fit),
    "unplanted-minimize": (1, None, unplanted.check_minimize),
}
#: Later families have seeds of their own, from these on, so that old seeds keep their calls.
LATER = {
    "constrained": (10**9, constrained.record),
    "curve_fit_many": (2 * 10**9, error_bars.many_fits),
    "covariance": (3 * 10**9, error_bars.large_fit),
    "continuation": (4 * 10**9, branches.record),
}
ROTA = [family for family, (share, *_) in FAMILIES.items() for _ in range(share)]


def family_of(seed):
    later = [family for family, (first, _) in LATER.items() if seed >= first]
    return later[-1] if later else ROTA[seed % len(ROTA)]


def trial(seed):
    """The trial of a seed with a planted answer. `trial(seed).call()(library)` makes its call."""
    rng, (_, front_end, draw) = np.random.default_rng(seed), FAMILIES[family_of(seed)]
    problem = draw(rng)
    return Trial(front_end, rewritten(rng, problem, calls.forms(front_end.__name__, problem)))


def is_planted(seed):
    return (family := family_of(seed)) in FAMILIES and FAMILIES[family][1] is not None


def unfinished(seed, fault):
    """The record of a call that never returned."""
    description = trial(seed).description() if is_planted(seed) else {}
    return Record(seed, family_of(seed), faults=[fault], **description)


def record(seed):
    """Make the seed's call, and judge it."""
    family = family_of(seed)
    if is_planted(seed):
        found = trial(seed).record()
    elif family in LATER:
        found = LATER[family][1](np.random.default_rng(seed))
    else:
        found = unplanted.record(FAMILIES[family][2], np.random.default_rng(seed))
    return replace(found, seed=seed, family=family)
