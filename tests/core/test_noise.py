"""Jumps on both sides of a point are noise. Curvature, kinks and a single jump are not."""

import numpy as np
import pytest

from scipy_nl_ext._core.noise import noise_size, relative_noise
from scipy_nl_ext._core.space import SERIAL

X = np.ones(1)
NOISELESS = {
    "smooth": lambda x: np.exp(3 * x),
    "kinks": lambda x: np.abs(x - 1.5) + np.abs(x - 0.5),
    "one jump ahead": lambda x: x * x + (x > 1.5),
    "one jump behind": lambda x: x * x + (x > 0.5),
}


@pytest.mark.parametrize("name", NOISELESS)
def test_no_noise(name):
    fun = NOISELESS[name]
    assert noise_size(fun, X, X, SERIAL) == 0
    assert relative_noise(fun, X, fun(X), SERIAL) < 1e-15


def test_the_noise_of_a_staircase_is_its_step():
    noise = noise_size(lambda x: np.round(x, 2), X, X, SERIAL)
    assert noise == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize("digits", [3, 6])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_relative_noise_is_the_step_over_the_size_of_the_terms(digits, unit):
    # |F| + |x F'| is 2, and the probe is between a half and the whole of its nominal length.
    noise = relative_noise(lambda x: unit * np.round(x, digits), X, unit * X, SERIAL)
    assert 0.4 < noise * 10**digits < 0.8


@pytest.mark.parametrize("seed", range(20))
def test_single_precision_shows_in_the_last_bits_of_any_function(seed):
    x, offset = np.random.default_rng(seed).normal(size=(2, 1)) * [[0.3], [30]]

    def fun(x):
        return (offset + np.cosh(x - 1)).astype(np.float32).astype(float)

    assert 1e-9 < relative_noise(fun, x, fun(x), SERIAL) < 1e-6
