"""Branches with corners, and with unknowns that rest at zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import continuation, sensitivity


def stommel(z, p):
    """Two ocean boxes. The flow reverses in a hairpin at p = 0.9, where both unknowns are 3."""
    flow = abs(z[0] - z[1])
    return [3 - z[0] * (1 + flow), p - z[1] * (0.3 + flow)]


@pytest.mark.parametrize("stability", [False, True])
def test_a_hairpin_is_a_fold(stability):
    branch = continuation(stommel, [1.3, 0], (0, 2), options={"stability": stability})
    assert branch.success
    assert "kink" not in branch.message
    assert (branch.p[-1], len(branch.folds)) == (2, 2)
    assert_allclose([branch.folds[1].p, *branch.folds[1].x], [0.9, 3, 3], rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_unknowns_that_their_own_equations_hold_at_zero_stay_there(seed):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(5, 5)) * 10 ** rng.uniform(-1, 1, (5, 5))
    mixing[:3, 3:] = 0

    def fun(z, p):
        return mixing @ [*z[:3], z[3] ** 3 - 3 * z[3] - p, z[4] - z[3]]

    branch = continuation(fun, [0, 0, 0, -3, -3], (-18, 18))
    assert branch.success
    assert_allclose([fold.p for fold in branch.folds], [2, -2], rtol=1e-7)
    assert not branch.x[:, :3].any()


def test_a_tiny_root_is_not_taken_for_zero():
    branch = continuation(lambda x, p: [x[0] - p, x[1] * (p - 1e12 * x[1])], [1, 1e-12], (1, 2))
    assert_allclose(branch.x[-1], [2, 2e-12])


@pytest.mark.parametrize("seed", range(8))
def test_unknowns_that_are_held_at_zero_have_no_sensitivity(seed):
    rng = np.random.default_rng(seed)
    mixing, units = rng.normal(size=(5, 5)), 10 ** rng.uniform(-4, 4, 5)
    mixing[:3, 3:] = 0

    def fun(x, p):
        z = x / units
        return units * (mixing @ [*z[:3], z[3] ** 3 - p, z[4] - z[3]])

    assert_allclose(sensitivity(fun, units * [0, 0, 0, 1, 1], 1), units * [0, 0, 0, 1, 1] / 3)


@pytest.mark.parametrize("seed", [0, 2, 9, 11, 19, 44, 72, 82, 86])
@pytest.mark.slow
def test_units_of_a_network_switch_on_and_off(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 7)
    weights, bias = 1.2 * rng.normal(size=(size, size)), rng.normal(size=size)

    def fun(z, p):
        return np.clip(p * weights @ z + bias, 0, 2) - z

    branch = continuation(fun, np.clip(bias, 0, 2), (0, 2))
    # The root at p = 0 is the only one there, and all are bounded, so the branch must get through.
    assert branch.success
    assert branch.p[-1] == 2
    assert_allclose(list(map(fun, branch.x, branch.p)), 0, atol=1e-6)


@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_a_branch_along_a_kink_says_so(bounds):
    options = {"stability": True, "bounds": bounds}
    branch = continuation(lambda x, p: np.tanh(p * x.clip(0)) - x, [0], (0, 3), options=options)
    assert ("along a kink" in branch.message) == (bounds is None)
    if bounds:
        assert_allclose(branch.branch_points[0].p, 1, rtol=1e-6)


def test_a_side_branch_leaves_a_bound():
    options = {"switch": True, "bounds": (0, np.inf)}
    branch = continuation(lambda x, p: x * (p - 1 - x), [0], (0, 2.3), options=options)
    assert_allclose([side.last.x for side in branch.side_branches if side.success], [[1.3]])


def test_a_plate_that_sets_off_as_the_square_of_its_charge():
    permittivity, gap = 8.854e-20, 2e-6

    def plate(state, voltage):
        x, speed, charge = state
        force = charge**2 / (2 * permittivity) - x - 1e-6 * speed
        return [speed, force, voltage - charge * (gap - x) / permittivity]

    options = {"stability": True, "mass": [1, 1e-10, 0], "max_folds": 1}
    branch = continuation(plate, [0, 0, 0], (0, 10), options=options)
    assert_allclose([fold.p for fold in branch.folds], [(8 * gap**3 / 27 / permittivity) ** 0.5])


@pytest.mark.parametrize("seed", [3, 7])
def test_the_double_branch_points_of_a_ring_have_no_side_branches(seed):
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, 7)

    def ring(x, p):
        z = x / units
        return p + z - z**3 + 0.2 * (np.roll(z, 1) + np.roll(z, -1) - 2 * z)

    branch = continuation(ring, -2 * units, (-6, 6), options={"switch": True})
    assert len(branch.branch_points) == 6
    assert not branch.side_branches
