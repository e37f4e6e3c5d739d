"""Each piece of evidence for a root, on functions whose answer is known in closed form."""

import math

import numpy as np
import pytest

from scipy_nl_ext._core.residual import Residual
from scipy_nl_ext._core.space import SERIAL, irregular
from scipy_nl_ext._equations import evidence
from scipy_nl_ext._equations.evidence import Mark, Trail

ALL = np.array([True])


def at(fun, *x):
    residual = Residual(fun, (), (len(x),))
    return residual, residual.at(np.array(x, float))


def walk(fun, *iterates):
    """The residual, the trail through `iterates`, and the last point."""
    residual, point = at(fun, *np.atleast_1d(iterates[0]))
    mark = Mark(point.x, point.norm, np.abs(point.x).max())
    trail = Trail(mark, mark)
    for x in iterates[1:]:
        point = residual.at(np.array(x, float, ndmin=1))
        trail = trail.after(point, SERIAL)
    return residual, trail, point


def line(x):
    return x - 1


def jump(x):
    return np.where(x > 1, 1.0, -1.0)


def staircase(x):
    """Steps of 1e-6 that straddle zero at x = 1."""
    return (np.floor(1e6 * (x - 1)) + 0.5) * 1e-6


def test_the_trail_marks_only_a_tenfold_fall():
    trail = walk(line, 17, 3)[1]
    assert trail.latest is trail.start
    assert trail.previous is None
    trail = walk(line, 17, 3, 2, 1.5, 1.0625)[1]
    assert (trail.previous.norm, trail.latest.norm, trail.distance) == (1, 0.0625, 0.9375)
    assert trail.sizes_and_norms == ((2, 1), (1.0625, 0.0625))


def test_a_restarted_trail_keeps_only_sizes_and_norms():
    trail = walk(line, 17, 2)[1].restarted()
    assert trail.latest is trail.start
    assert (trail.previous, trail.distance, trail.sizes_and_norms) == (None, math.inf, ((2, 1),))


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_forward_error(unit):
    assert evidence.forward_error(*walk(lambda x: unit * line(x), 2, 1.5)[1:]) == math.inf
    error = evidence.forward_error(*walk(lambda x: unit * line(x), 2, 1.001)[1:])
    assert error == pytest.approx(0.999e-3)


def test_a_perturbation_is_relative_to_each_unknown():
    residual, point = at(lambda x: x, 1e-20, 0, -1e20)
    expected = point.x * (1 + 1e-3 * irregular(3, 2))
    np.testing.assert_allclose(evidence.perturbed(residual, point, 1e-3, 2), expected, rtol=1e-14)
    assert point.x.tolist() == [1e-20, 0, -1e20]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_backward_error_is_componentwise(unit):
    residual, point = at(lambda x: line(x) * [unit, 1, 1], 1 + 1e-9, 1 + 1e-7, 1)
    assert evidence.unexplained(residual, point, 1e-8).tolist() == [False, True, False]


def test_a_jump_explains_a_residual_on_one_side_only():
    assert not evidence.unexplained(*at(jump, 1), 1e-8)
    assert evidence.unexplained(*at(jump, 1), 1e-8, both_sides=True)
    assert not evidence.unexplained(*at(line, 1 + 1e-9), 1e-8, both_sides=True)


def test_an_infinite_change_explains_nothing():
    assert evidence.unexplained(*at(lambda x: np.where(x == 1, 1, np.inf), 1), 1e-8)


@pytest.mark.parametrize(("early_exit", "calls"), [(True, 1), (False, 4)])
def test_a_hasty_test_takes_one_call_far_from_a_root(early_exit, calls):
    residual, point = at(line, 2)
    assert evidence.unexplained(residual, point, 1e-8, early_exit=early_exit)
    assert residual.nfev == 1 + calls


def test_is_nearly_a_root():
    assert evidence.is_nearly_a_root(*at(line, 1 + 5e-8))
    assert not evidence.is_nearly_a_root(*at(line, 1 + 2e-7))


def test_crosses_zero():
    assert evidence.crosses_zero(*at(lambda x: x, 1e-20), ALL, 1e-15)
    assert not evidence.crosses_zero(*at(lambda x: x, 1e-14), ALL, 1e-15)
    assert not evidence.crosses_zero(*at(lambda x: line(x) + jump(x), 1), ALL, 1e-8)
    assert evidence.crosses_zero(*at(line, 2), ~ALL, 1e-8)


@pytest.mark.parametrize(("early_exit", "calls"), [(True, 2), (False, 8)])
def test_a_hasty_search_for_a_crossing_takes_two_calls_far_from_a_root(early_exit, calls):
    residual, point = at(line, 2)
    assert not evidence.crosses_zero(residual, point, ALL, 1e-8, early_exit)
    assert residual.nfev == 1 + calls


def test_noise_explains_a_residual_of_half_a_step():
    assert evidence.noise_that_explains(*walk(staircase, 2, 1)) == pytest.approx(1e-6, rel=0.15)


@pytest.mark.parametrize(
    ("fun", "x"),
    [
        (staircase, 1.0001),
        (lambda x: x * x - 1, 1.0001),
        (lambda x: abs(staircase(x)), 1),
        (jump, 1),
    ],
    ids=["above the noise", "smooth", "no change of sign", "one jump"],
)
def test_noise_does_not_explain(fun, x):
    assert evidence.noise_that_explains(*walk(fun, 2, x)) == 0


def test_an_unknown_vanishes_if_it_is_small_and_still_shrinking():
    root = np.array([0, 1e-12, 1, 0])
    _, trail, point = walk(lambda x: x - root, [1, 1e-12, 2, 1], [1e-12, 1e-12, 1, 0])
    assert evidence.vanishing_unknowns(trail, point, 1e-8).tolist() == [True, False, False, False]
    assert not evidence.vanishing_unknowns(trail.restarted(), point, 1e-8).any()


@pytest.mark.parametrize(("start", "grown"), [(1, True), (10, False), (0, True)])
def test_has_grown(start, grown):
    assert evidence.has_grown(walk(lambda x: x - 100, start, 100)[1], 100) == grown


@pytest.mark.parametrize(
    ("last", "grown"), [([0.01, 20], True), ([0.0001, 20], False), ([0.01, 5], False)]
)
def test_x_has_drifted_if_a_small_iterate_did_as_well(last, grown):
    assert evidence.has_drifted(*walk(lambda x: x[:1], [1, 1], [0.01, 1], last)) == grown


@pytest.mark.parametrize(
    ("fun", "size", "grown"),
    [
        (lambda x: x[0] - x[1] + np.array([1e-9, -1e-9]), 1e9, True),
        (lambda x: x[0] - x[1] + np.array([1e-9, -1e-9]), 10, False),
        (lambda x: x - 1e9 + 1e-9, 1e9, False),
        (lambda x: np.array([x[0] - x[1], 1e-9 + 1e-3 * (x[1] / 1e9 - 1)]), 1e9, False),
    ],
    ids=["inconsistent", "little growth", "large root", "weak dependence"],
)
def test_x_has_drifted_if_half_of_it_does_as_well(fun, size, grown):
    assert evidence.has_drifted(*walk(fun, [1, 2], [size, size])) == grown


def test_has_underflowed():
    with np.errstate(under="ignore"):
        assert evidence.has_underflowed(*at(lambda x: np.exp(-x), 800), 1e-8, 1.0)
    assert not evidence.has_underflowed(*at(line, 1), 1e-8, 1e-300)
    flat = at(lambda x: np.maximum(x, 0), -1)
    assert not evidence.has_underflowed(*flat, 1e-8, 1.0)
    assert evidence.has_underflowed(*flat, 1e-8, 1e-300)
