"""Derivatives of a root, against closed forms and against solving again."""

import numpy as np
import pytest
import scipy.optimize
from benchmarks.branches import Bratu, Conduction
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from support import Recorded

from scipy_nl_ext import continuation, root, sensitivity


@given(seed=st.integers(0, 2**32), n=st.integers(1, 6), k=st.integers(1, 4))
def test_a_closed_form_in_any_units(seed, n, k):
    rng = np.random.default_rng(seed)
    mix, loads = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, k))
    rows, units, p_units = (10.0 ** rng.integers(-6, 7, size) for size in (n, n, k))
    q, weights = rng.normal(size=k), rng.normal(size=(2, n))

    def fun(x, p):
        return rows * (np.sinh(mix @ (x / units)) - loads @ (p / p_units))

    call = fun, units * (mix.T @ np.arcsinh(loads @ q)), q * p_units
    exact = mix.T @ (loads / np.hypot(1, loads @ q)[:, None])
    assert_allclose(sensitivity(*call) * p_units / units[:, None], exact, atol=1e-6)
    assert_allclose(
        sensitivity(*call, weights=weights / units) * p_units, weights @ exact, atol=1e-6
    )


def test_shapes():
    def fun(x, p, power):
        return x**power - np.sum(p) * np.array([1, 4, 9])

    call = {"fun": fun, "x": [1.0, 2.0, 3.0], "args": 2}
    assert_allclose(sensitivity(p=1.0, **call), [0.5, 1, 1.5])
    assert sensitivity(p=[1.0], **call).shape == (3, 1)
    assert sensitivity(p=[0.5, 0.5], weights=np.ones(3), **call).shape == (2,)
    assert sensitivity(p=1, weights=sparse.eye_array(2, 3), **call).shape == (2,)
    assert sensitivity(p=1, weights=np.ones(3), **call) == pytest.approx(3)


@pytest.mark.parametrize("form", ["sparse", "dense", "operator", "constant", "none"])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_form_agrees_with_solving_again(form, weighted):
    model = Conduction(20, drift=0.5)
    p, step = model.p0, 1e-4 * np.cos(np.arange(model.p0.size))
    x, ahead, behind = (model.solve(each, tol=1e-13) for each in (p, p + step, p - step))
    convert = {"dense": lambda m: m.toarray(), "operator": aslinearoperator}.get(form, lambda m: m)
    given = {
        name: convert(f(x, p)) if form == "constant" else lambda x, p, f=f: convert(f(x, p))
        for name, f in (("jac", model.jac), ("jac_p", model.jac_p))
        if form != "none"
    }
    weights = np.sin(np.arange(x.size)) if weighted else None
    expected = (weights if weighted else np.eye(x.size)) @ (ahead - behind) / 2
    found = sensitivity(model.fun, x, p, weights=weights, **given) @ step
    assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("shuffled", [False, True])
def test_many_parameters_take_one_factorisation_and_few_calls(shuffled):
    model, factorised = Conduction(70), []
    order = np.random.default_rng(0).permutation(70**2) if shuffled else np.arange(70**2)
    fun, x = Recorded(lambda x, p: model.fun(x, p[order])), model.solve(model.p0[order])
    gradient = sensitivity(
        fun,
        x,
        model.p0,
        jac=model.jac(x, model.p0[order]),
        weights=x,
        options={"linear_solver": lambda matrix: factorised.append(1) or splu(matrix)},
    )
    adjoint = splu(model.jac(x, model.p0[order]).T.tocsc()).solve(x)
    exact = -adjoint @ model.jac_p(x, model.p0[order])
    assert_allclose(gradient[order], exact, atol=1e-6 * np.abs(exact).max())
    assert len(factorised) == 1
    assert fun.calls < (1000 if shuffled else 40)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_point_that_is_no_root_is_refused(weighted):
    bratu = Bratu(100)
    x = root(bratu.fun, bratu.x0, 5.0, jac=bratu.jac).x
    given = {"jac": bratu.jac, "weights": np.ones(x.size) if weighted else None}
    for wrong in 0 * x, 1.01 * x:
        with pytest.raises(ValueError, match="not a root"):
            sensitivity(bratu.fun, wrong, 5.0, **given)
    assert np.all(sensitivity(bratu.fun, 1.01 * x, 5.0, **given, options={"fatol": 1e-4}) > 0)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_singular_jacobian_is_refused(weighted):
    bratu = Bratu(20)
    fold = bratu.to_fold().folds[0]
    circle = continuation(lambda x, p: x**2 + p**2 - 1, [1.0], (0, 2)).folds[0]
    cases = [
        (bratu.fun, fold.x, fold.p),
        (lambda x, p: x**2 + p**2 - 1, circle.x, circle.p),
        (lambda x, p: x**2 - p, [0.0], 0.0),
        (lambda x, p: [x[0] + x[1] - p, (x[0] + x[1] - p) / 3], [0.3, 0.7], 1.0),
    ]
    for fun, x, p in cases:
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            sensitivity(fun, x, p, weights=np.arange(1, np.size(x) + 1) if weighted else None)


@pytest.mark.parametrize("x", [0.0, 1e-17])
def test_a_root_at_zero(x):
    assert_allclose(sensitivity(lambda x, p: np.exp(x) - 1 - 2 * p, [x], 0.0), [2])


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1.0, 1e8])
def test_zeros_give_no_scale_for_differences(scale):
    assert_allclose(sensitivity(lambda x, p: x - np.exp(p / scale), [1.0], 0.0) * scale, 1, 1e-6)
    assert_allclose(sensitivity(lambda x, p: np.sinh(x / scale) - p, [0.0], 0.0), scale, 1e-6)


@pytest.mark.parametrize(
    ("fun", "p", "slope"),
    [
        (lambda p: 1 / (1 + (2e5 * (p - 1)) ** 2), 1 + 5e-6, -1e5),
        (lambda p: np.sin(2e7 * p), 0.1, 2e7 * np.cos(2e6)),
        (lambda p: 1 + p + p**2.5, 0.0, 1),
        (lambda p: 1 + p**3, 0.0, 0),
        (lambda p: 1 + max(p - 1e-3, 0), 0.0, 0),
    ],
)
def test_features_on_other_scales(fun, p, slope):
    assert_allclose(sensitivity(lambda x, p: x - fun(p), [fun(p)], p), slope, 1e-5, 1e-9)


def test_a_steep_point_beside_a_linear_asymptote():
    assert_allclose(sensitivity(lambda h, p: h + p - 0.1 - 1e-14 / h, [1e-7], 0.1), -0.5, 1e-4)


def test_complex_unknowns():
    def fun(z, p):
        return z**2 - np.exp(1j * p)

    z = np.exp([0.5j])
    assert_allclose(sensitivity(fun, z, 1.0), 0.5j * z)
    given = {"jac": lambda z, p: np.diag(2 * z), "jac_p": lambda z, p: [-1j * np.exp(1j * p)]}
    assert_allclose(sensitivity(fun, z, 1.0, weights=[2j], **given), -z[0])


def test_the_function_may_overwrite_its_arguments():
    def fun(x, p):
        value = x**2 - p
        x[:] = p[:] = np.nan
        return value

    x, p = np.array([2.0]), np.array([4.0])
    assert_allclose(sensitivity(fun, x, p), [[0.25]])
    assert (x[0], p[0]) == (2, 4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"p": [[1.0]]}, "one dimension"),
        ({"weights": [1, 2, 3]}, "weights has shape"),
        ({"options": {"jac_p_sparsity": [[1], [0]]}}, "lacks entries"),
        ({"jac_p": np.ones((2, 2))}, "jac_p has shape"),
        ({"jac": LinearOperator((2, 2), lambda v: v), "weights": [1, 1]}, "rmatvec"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        sensitivity(lambda x, p: x - p, [1.0, 1.0], **{"p": 1.0} | given)


@pytest.mark.parametrize("unit", [1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_term_that_saturates_within_the_first_step_is_not_lost(unit, dtype):
    def fun(x, p):
        return (4 * x / unit + np.tanh(x / unit) + np.arange(2) * (x[1] / unit - 2) - p).astype(
            dtype
        )

    at = np.array([0.0, scipy.optimize.brentq(lambda z: 5 * z + np.tanh(z) - 2, 0, 1)])
    slopes = [5, 6 - np.tanh(at[1]) ** 2]
    assert_allclose(sensitivity(fun, unit * at, 0.0), unit / np.array(slopes), rtol=5e-3)
