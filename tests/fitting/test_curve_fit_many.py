"""Each set's numbers are those of SciPy's curve_fit on it alone."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

from scipy_nl_ext import OptimizeWarning, curve_fit, curve_fit_many
from scipy_nl_ext._fitting import many

T, START = np.linspace(0, 4, 25), [1.0, 1.0, 0.0]
RNG = np.random.default_rng(0)
TRUTH = RNG.uniform([1, 0.7, -1], [5, 2, 1], (3, 4, 3))


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def slopes(t, a, b, c):
    return np.column_stack([np.exp(-b * t), -a * t * np.exp(-b * t), np.ones_like(t)])


def stacked_slopes(t, a, b, c):
    return np.stack(np.broadcast_arrays(np.exp(-b * t), -a * t * np.exp(-b * t), 1.0), axis=-1)


DATA = RNG.normal(
    decay(T, *np.moveaxis(TRUTH, -1, 0)[..., None]), RNG.uniform(0.01, 0.1, (3, 4, 1))
)
SIGMA = RNG.uniform(0.5, 2, DATA.shape)
TIGHT = {"ftol": 1e-13, "xtol": 1e-13}


def assert_as_alone(result, alone):
    for index in np.ndindex(result.cost.shape):
        x, covariance = alone(index)
        assert_allclose(result.x[index], x, rtol=1e-4, atol=1e-5)
        assert_allclose(result.covariance[index].diagonal(), covariance.diagonal(), rtol=1e-3)


@pytest.mark.parametrize("jac", [None, slopes, stacked_slopes])
@pytest.mark.parametrize("absolute", [False, True])
def test_shared_arguments(jac, absolute):
    result = curve_fit_many(decay, T, DATA, START, SIGMA[0, 0], absolute, jac=jac)
    assert result.success
    assert_as_alone(
        pickle.loads(pickle.dumps(result)),
        lambda i: scipy.optimize.curve_fit(decay, T, DATA[i], START, SIGMA[0, 0], absolute),
    )
    residuals = (decay(T, *np.moveaxis(result.x, -1, 0)[..., None]) - DATA) / SIGMA[0, 0]
    assert_allclose(result.cost, np.sum(residuals**2, axis=-1) / 2)


def test_arguments_for_each_set_in_several_chunks(monkeypatch):
    monkeypatch.setattr(many, "_CHUNK_ENTRIES", 400)
    times, lower, upper = T * SIGMA[..., :1], TRUTH - 5, TRUTH + np.array([5, 0.1, 5])
    result = curve_fit_many(decay, times, DATA, TRUTH - 0.1, SIGMA, bounds=(lower, upper))
    assert (result.x[..., 1] == upper[..., 1]).any()
    assert_as_alone(
        result,
        lambda i: scipy.optimize.curve_fit(
            decay, times[i], DATA[i], TRUTH[i] - 0.1, SIGMA[i], bounds=(lower[i], upper[i]), **TIGHT
        ),
    )


@pytest.mark.parametrize("is_shared", [True, False])
def test_two_variables(is_shared):
    def plane(xy, a, b):
        x, y = xy
        return a * x + b * y

    each = np.array([T * SIGMA, np.cos(T) * SIGMA])
    result = curve_fit_many(plane, each[:, 0, 0] if is_shared else each, DATA, [1, 1])
    assert_as_alone(
        result,
        lambda i: scipy.optimize.curve_fit(
            plane, each[(slice(None), *((0, 0) if is_shared else i))], DATA[i]
        ),
    )


def test_as_many_sets_as_variables():
    def plane(xy, a, b):
        return a * xy[0] + b * xy[1]

    xy = T, np.cos(T)
    assert_as_alone(
        curve_fit_many(plane, xy, DATA[0, :2], [1, 1]),
        lambda i: scipy.optimize.curve_fit(plane, xy, DATA[0][i]),
    )


def test_a_peak_of_one_second_in_unix_time():
    def peak(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    data = np.random.default_rng(0).normal(peak(T, 3, 2, 1), 0.02, (20, T.size))
    near, far = (curve_fit_many(peak, T + t0, data, [2, t0 + 2.1, 1.2]) for t0 in (0, 1.7e9))
    assert_allclose(*(np.einsum("kii->ki", each.covariance) for each in (far, near)), rtol=0.01)


def test_a_loss():
    data, robust = DATA + 5 * (T[7] == T), {"loss": "soft_l1", "f_scale": 0.1}
    assert_as_alone(
        curve_fit_many(decay, T, data, START, options=robust | {"ftol": 1e-12}),
        lambda i: scipy.optimize.curve_fit(
            decay, T, data[i], START, method="trf", **robust | TIGHT
        ),
    )


def test_missing_samples_are_skipped_and_nothing_is_changed():
    times, data = np.where(T[1] == T, np.nan, T), np.where(SIGMA > 1.9, np.nan, DATA)
    data = np.ma.masked_array(data, SIGMA < 0.6)
    before, kept = data.data.copy(), (SIGMA <= 1.9) & (SIGMA >= 0.6) & (T[1] != T)
    assert_as_alone(
        curve_fit_many(decay, times, data, START),
        lambda i: scipy.optimize.curve_fit(decay, T[kept[i]], DATA[i][kept[i]], START),
    )
    assert_array_equal(data.data, before)


def test_bad_sets_change_no_other():
    data = DATA[0].copy()
    data[0], data[1], data[2, 5] = np.nan, 0.0, np.inf
    with pytest.warns(OptimizeWarning, match="in 1 of 4 data sets"):
        result = curve_fit_many(decay, T, data, START)
    assert result.converged.tolist() == [False, True, False, True]
    assert result.message.startswith("2 of 4 data sets failed")
    assert np.isnan(result.x[0]).all()
    assert np.isinf(result.covariance[:3]).all()
    assert_allclose(result.x[3], curve_fit(decay, T, data[3], START)[0], rtol=1e-5)


def test_complex_data_beside_a_far_origin():
    def resonance(f, depth, centre, width):
        return 1 - depth / (1 + 1j * (f - centre) / width)

    offsets = np.linspace(-16e3, 16e3, 101)
    noise = np.random.default_rng(0).normal(0, 0.005, (5, 202)).view(complex)
    data = resonance(offsets, 0.5, 0, 2e3) + noise
    result = curve_fit_many(resonance, 5e9 + offsets, data, [0.4, 5e9 + 500, 3e3])
    result.x[:, 1] -= 5e9
    for row, x, covariance in zip(data, result.x, result.covariance, strict=True):
        alone = curve_fit(resonance, offsets, row, [0.4, 500, 3e3])
        assert_allclose(x, alone[0], rtol=1e-4, atol=0.05)
        assert_allclose(covariance.diagonal(), alone[1].diagonal(), rtol=1e-2)


def test_only_unfinished_sets_are_evaluated():
    counts = []

    def model(t, a, b, c):
        counts.append(np.size(a))
        return decay(t, a, b, c)

    starts = TRUTH.copy()
    starts[0, 0] = 30, 6, 0
    assert curve_fit_many(model, T, DATA, starts).success
    assert counts.count(1) > counts.count(12)


def test_one_set_and_none():
    assert curve_fit_many(decay, T, DATA[0, 0], START).covariance.shape == (3, 3)
    assert curve_fit_many(decay, T, DATA[:0], START).x.shape == (0, 4, 3)


def test_progress(capsys):
    pytest.importorskip("tqdm")
    curve_fit_many(decay, T, DATA, START, options={"progress": True})
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, b, c: decay(t, a, b if b > 0 else 0, c),
        lambda t, a, b, c: a * np.exp(-b * t) / np.exp(-b * t).mean() + c,
        lambda t, a, b, c: np.array([decay(each, a, b, c) for each in t]),
    ],
)
def test_a_model_that_cannot_broadcast(model):
    with pytest.raises(ValueError, match="f cannot broadcast"):
        curve_fit_many(model, T, DATA, START)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": np.ones(3)}, r"sigma has shape \(3,\)"),
        ({"sigma": 0}, "sigma holds a zero"),
        ({"p0": np.ones((5, 3))}, r"p0 has shape \(5, 3\)"),
        ({"bounds": (2, 3)}, "parameter 0 of set 0 is 1.0"),
        ({"xdata": T[1:]}, r"f gives shape \(24,\)"),
        ({"jac": decay}, r"jac gives shape \(25,\)"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        curve_fit_many(**{"f": decay, "xdata": T, "ydata": DATA, "p0": START} | change)
