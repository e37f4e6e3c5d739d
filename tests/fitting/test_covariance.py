"""`covariance` against dense algebra, and the covariance of stacked data sets."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from benchmarks import geometry
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from scipy_nl_ext import OptimizeWarning, covariance, curve_fit, least_squares
from scipy_nl_ext._linalg.least_squares import marginals, schur

T = np.linspace(0, 4, 20)


def decay(t, a, b):
    return a * np.exp(-b * t)


def linear_fit(matrix, form=lambda matrix: matrix, **arguments):
    data = np.cos(np.arange(matrix.shape[0]) ** 2)
    x0 = np.zeros(matrix.shape[1])
    return least_squares(lambda x: matrix @ x - data, x0, form(matrix), **arguments)


def blocks_of(whole, groups):
    return whole[groups[..., None], groups[:, None]]


def differences(size):
    """A ring with chords, which fixes no level."""
    ring = sparse.identity(size, format="csr")
    return sparse.vstack([ring - ring[np.roll(np.arange(size), k)] for k in (1, 3)], "csr")


@given(st.integers(0, 10**6), st.booleans())
def test_any_blocks_of_any_pattern(seed, is_selected):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 60)
    extra = sparse.random(2 * size, size, rng.uniform(0, 0.1), random_state=seed)
    matrix = sparse.csr_array(sparse.vstack([sparse.identity(size), extra]))
    matrix = sparse.csr_array(matrix * 10 ** rng.uniform(-4, 4, size))
    groups = rng.integers(size, size=rng.integers(2, 6, 2))
    exact = np.linalg.inv((matrix.T @ matrix).toarray())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(marginals, "_MOST_SOLVES", 0 if is_selected else 1000)
        found = marginals.marginals(matrix, groups)
    sizes = blocks_of(np.sqrt(np.outer(exact.diagonal(), exact.diagonal())), groups)
    assert_allclose(found.blocks / sizes, blocks_of(exact, groups) / sizes, atol=1e-9)


def test_every_pose_of_a_pinned_graph_after_pickling():
    fun, x0, pattern = geometry.generated_pose_graph(12)
    slack = np.r_[np.zeros(3), np.full(x0.size - 3, np.inf)]
    result = least_squares(fun, x0, jac_sparsity=pattern, bounds=(x0 - slack, x0 + slack))
    free, exact = result.jac.toarray()[:, 3:], np.zeros((x0.size,) * 2)
    exact[3:, 3:] = np.linalg.inv(free.T @ free) * 2 * result.cost / np.subtract(*free.shape)
    poses = np.arange(x0.size).reshape(-1, 3)
    found = covariance(pickle.loads(pickle.dumps(result)), poses)
    assert_allclose(found, blocks_of(exact, poses), atol=1e-9 * exact.max())


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csr_array.toarray, aslinearoperator])
def test_a_free_gauge_is_infinite_and_spares_the_rest(form):
    matrix = sparse.csr_array(sparse.block_diag([differences(8), [[1.0], [2.0]]]))
    result = linear_fit(matrix, form)
    with pytest.warns(OptimizeWarning, match=r"determine x\[2\], .*pin it"):
        found = covariance(result, [2, -1], absolute_sigma=True)
    assert_allclose(found, [[np.inf, np.inf], [np.inf, 0.2]])
    assert_allclose(covariance(result, [8], absolute_sigma=True), [[0.2]])


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
def test_the_focal_lengths_of_a_bundle_do_not_depend_on_its_gauge(jac):
    fun, x0, pattern = geometry.generated_bundle(6, 120)
    result = least_squares(fun, x0, jac, jac_sparsity=pattern)
    with pytest.warns(OptimizeWarning, match="gauge"):
        found = covariance(result, np.arange(x0.size)[:, None], absolute_sigma=True).ravel()
    is_lens = (np.arange(x0.size) < 54) & (np.arange(x0.size) % 9 > 5)
    assert np.isinf(found[~is_lens]).all()
    free = np.delete(result.jac.toarray(), [0, 1, 2, 3, 4, 5, 12], axis=1)
    exact = np.insert(np.linalg.inv(free.T @ free).diagonal(), [0, 0, 0, 0, 0, 0, 6], np.inf)
    # The errors of forward differences leave some in doubt.
    given = np.isfinite(found)
    assert given[is_lens].all() if jac == "3-point" else given[6:54:9].sum() >= 5
    assert_allclose(found[given] ** 0.5, exact[given] ** 0.5, rtol=1e-2)


@pytest.mark.filterwarnings("ignore:Covariance of")
@pytest.mark.parametrize("size", [500, 1000, 5000, 20_000])
def test_a_weak_direction_is_right_or_infinite(size):
    """The variance after integrating white noise twice is a sum of squares."""
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[0, -1, -2], shape=(size, size))
    result = {"jac": matrix, "fun": np.zeros(size), "cost": 0.0}
    found = covariance(result, np.arange(size)[:, None], absolute_sigma=True).ravel()
    is_finite = np.isfinite(found)
    assert is_finite[0]
    exact = np.cumsum(np.arange(1.0, size + 1) ** 2)
    assert_allclose(np.sqrt(found[is_finite]), np.sqrt(exact[is_finite]), rtol=0.02)


def test_the_free_directions_of_an_operator_count_as_no_parameters():
    pairs = sparse.kron(sparse.identity(500), np.ones((3, 2)))
    matrix = sparse.csr_array(sparse.hstack([np.sin(np.arange(1500.0))[:, None], pairs]))
    exact, found = (
        covariance(linear_fit(matrix, form), [0]) for form in (sparse.csr_array, aslinearoperator)
    )
    assert_allclose(found, exact, rtol=0.02)


def test_a_dense_row_may_pin_the_gauge():
    matrix = sparse.csr_array(sparse.vstack([differences(500), np.ones((1, 500))]))
    exact = np.linalg.inv((matrix.T @ matrix).toarray()).diagonal()
    found = covariance(linear_fit(matrix), np.arange(500)[:, None], absolute_sigma=True)
    assert_allclose(found.ravel(), exact, rtol=1e-6)


@pytest.mark.parametrize("fit", [least_squares, scipy.optimize.least_squares])
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_a_small_fit_has_that_of_curve_fit(fit, loss):
    y = np.random.default_rng(0).normal(decay(T, 20, 1), 0.5)
    exact = scipy.optimize.curve_fit(decay, T, y, method="trf", loss=loss)[1]
    result = fit(lambda p: decay(T, *p) - y, [1, 1], loss=loss)
    assert_allclose(covariance(result, [0, 1]), exact, rtol=1e-3)


def test_a_complex_fit_counts_its_parts():
    y = np.array([1 + 1j, 2 - 1j, 3 + 0.5j])
    result = least_squares(lambda z: z - y, [0j])
    assert_allclose(covariance(result, [0, 1]), np.eye(2) * np.var(y) / 4, atol=1e-8)


def test_what_cannot_be_had_says_so():
    result = linear_fit(np.eye(2))
    with pytest.warns(OptimizeWarning, match="no more residuals than parameters"):
        assert np.isinf(covariance(result, [0, 1])).all()
    with pytest.warns(OptimizeWarning, match="has not converged"):
        covariance(least_squares(lambda p: decay(T, *p) - T, [1, 1], max_nfev=2), [0])
    with pytest.raises(IndexError, match="holds 2, but there are 2"):
        covariance(result, [2])
    with pytest.raises(ValueError, match="must be integers"):
        covariance(result, [True, False])
    with pytest.raises(TypeError, match="least_squares"):
        covariance(result.x, [0])


class TestStackedDataSets:
    pattern = sparse.kron(sparse.identity(12), np.ones((T.size, 2)))

    def fit(self, data, **arguments):
        def model(_, *p):
            return decay(T, *np.reshape(p, (-1, 2)).T[..., None]).ravel()

        given = np.tile(T, 12), data.ravel(), np.ones(24)
        return curve_fit(model, *given, jac_sparsity=self.pattern, **arguments)

    def test_a_masked_point(self):
        data = np.ma.masked_array(np.tile(decay(T, 2, 0.5), (12, 1)))
        data[3, 4] = 100
        data[3, 4] = np.ma.masked
        assert_allclose(self.fit(data)[0], [2, 0.5] * 12)

    def test_a_set_of_zeros_spoils_only_its_own_variances(self):
        data = np.random.default_rng(0).normal(decay(T, 2, 0.5), 0.01, (12, T.size))
        data[3] = 0
        with pytest.warns(OptimizeWarning, match="could not be estimated"):
            variances = self.fit(data)[1].diagonal()
        assert np.flatnonzero(np.isinf(variances)).tolist() == [6, 7]


@pytest.mark.slow
def test_the_compiled_schur_complement_gives_the_same_fit(monkeypatch):
    pytest.importorskip("numba")
    fun, x0, pattern = geometry.generated_bundle(6, 200)
    plain = least_squares(fun, x0, jac_sparsity=pattern, max_nfev=4)
    monkeypatch.setattr(schur, "_WORTH_NUMBA", 0)
    compiled = least_squares(fun, x0, jac_sparsity=pattern, max_nfev=4)
    assert compiled.linear_solver == "schur"
    assert_allclose(compiled.cost, plain.cost, rtol=1e-6)
