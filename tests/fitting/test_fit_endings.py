"""What a fit says and returns under limits, callbacks, robust losses and mixed units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import least_squares

T = np.linspace(0, 10, 80)


def peak(height, centre, width, level):
    return height * np.exp(-np.square((T - centre) / width)) + level


def test_reweighting_spares_calls_far_from_a_robust_minimum():
    rng, calls = np.random.default_rng(1), 0
    for truth in rng.uniform([2, 3, 0.7, 0], [5, 7, 1.5, 1], (10, 4)):
        data = peak(*truth) + rng.normal(0, np.where(rng.random(T.size) < 0.15, 4, 0.05))
        result = least_squares(
            lambda p, data=data: peak(*p) - data,
            truth * rng.uniform(0.8, 1.25, 4),
            loss="cauchy",
            f_scale=0.1,
            jac_sparsity=np.ones((T.size, 4)),
        )
        assert_allclose(result.x[:3], truth[:3], rtol=0.1)
        calls += result.nfev
    assert calls < 900


@pytest.mark.parametrize("smallest", [1e-6, 1e-10, 1e-14])
def test_a_small_fit_of_blocks_in_far_different_units(smallest):
    rates, units = np.linspace(0.2, 1.5, 12), np.geomspace(1, smallest, 12)[:, None]
    data = np.exp(-rates[:, None] * T) + 0.01 * np.cos(40 * T)

    def fun(p):
        return (units * (np.exp(-p[:, None] * T) - data)).ravel()

    alone = [least_squares(lambda p, y=y: np.exp(-p * T) - y, 3.0).x[0] for y in data]
    assert_allclose(least_squares(fun, np.full(12, 3.0)).x, alone, rtol=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_parameters_that_only_add_are_named_with_an_exact_jacobian(seed):
    rng = np.random.default_rng(seed)
    t, units = np.linspace(0, 3, 2000), 10 ** rng.uniform(-4, 4, 2)
    columns = np.column_stack([t**0 / units[0], t**0 / units[1], -t])
    data = 2 * np.exp(-t) + rng.normal(0, 0.02, t.size)
    result = least_squares(
        lambda p: np.exp(columns @ p) - data,
        [*units, 0.5],
        lambda p: columns * np.exp(columns @ p)[:, None],
    )
    assert "do not determine x[0], x[1]" in result.message


def test_max_nfev_limits_the_steps_of_blocks():
    rates = np.linspace(0.2, 1.5, 200)[:, None]

    def fun(p):
        return (np.exp(-p[:, None] * T) - np.exp(-rates * T)).ravel()

    result = least_squares(fun, np.full(200, 3.0), max_nfev=3)
    assert (result.status, result.method) == (0, "blocks")
    assert result.nit <= 3


def test_verbose_prints_one_line(capsys):
    result = least_squares(lambda x: [x[0] - 1, x[0] - 2], 0.0, verbose=1)
    assert capsys.readouterr().out.splitlines() == [
        f"{result.message} The cost is 0.25 after {result.nfev} calls."
    ]


def test_a_wrong_jacobian_is_a_failure_that_says_what_to_check():
    result = least_squares(
        lambda p: peak(*p) - peak(3, 5, 1, 0),
        [2.0, 4.5, 1.2, 0.3],
        lambda p: -np.vander(T, 4),
        options={"linear_solver": "dense"},
    )
    assert not result.success
    assert "check_jacobian" in result.message
    assert "cosine" in result.message
