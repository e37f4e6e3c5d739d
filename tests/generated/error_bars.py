"""Fits with a planted minimum, whose covariance is known from the exact Jacobian there."""

import warnings

import numpy as np
from scipy import sparse

import scipy_nl_ext

from .records import Fault, Record


def peak(t, height, centre, width, level):
    return level + height * np.exp(-0.5 * ((t - centre) / width) ** 2)


def peak_slopes(t, height, centre, width, level):
    z = (t - centre) / width
    bell = np.exp(-0.5 * z * z)
    columns = bell, height * bell * z / width, height * bell * z * z / width, 1.0
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def across(rng, jacobian, size):
    """Residuals of this size at right angles to every column, so that the point is a minimum."""
    noise = rng.normal(0, size, (*jacobian.shape[:-1], 1))
    return (noise - jacobian @ (np.linalg.pinv(jacobian) @ noise))[..., 0]


def judged(description, solved, x_error, variances, exact, has_warned):
    """`x_error` is in standard errors. A variance is right to 2%, or infinite with a warning."""
    is_lost, is_free = np.isinf(variances), np.isinf(exact)
    with np.errstate(invalid="ignore"):
        is_right = np.abs(variances - exact) <= 0.02 * exact
    checks = {
        "failure": not solved,
        "false success": solved and x_error > 0.02,
        "wrong variance": solved and not (is_lost | (is_right & ~is_free)).all(),
        "wrong warning": solved and is_lost.any() != has_warned,
        "no variance": solved and (is_lost & ~is_free).any(),
    }
    faults = [Fault(kind, f"x is off by {x_error:.1e}") for kind, holds in checks.items() if holds]
    return Record(problem=description, solved=bool(solved), faults=faults)


def many_fits(rng):
    """Peaks in random units, beside a far origin, with gaps, weights and bounds."""
    count, samples = rng.choice([1, 3, 40]), rng.integers(20, 60)
    unit, gain = 10.0 ** rng.uniform(-8, 8, 2)
    origin, t = rng.choice([0, 1e3, 1e6]) * unit, np.linspace(-4, 4, samples)
    answer = rng.uniform([1, -1, 0.7, -1], [5, 1, 1.2, 1], (count, 4))
    sigma = rng.uniform(0.5, 2, (count, samples)) ** rng.integers(2)
    weights = (rng.random((count, samples)) > rng.choice([0, 0.1])) / sigma
    jacobian = peak_slopes(t, *answer.T[..., None]) * weights[..., None]
    residuals = across(rng, jacobian, 10 ** rng.uniform(-4, -1.3)) * (weights > 0)
    data = np.where(weights, peak(t, *answer.T[..., None]) + sigma * residuals, np.nan)
    exact = np.einsum("kii->ki", np.linalg.inv(jacobian.swapaxes(1, 2) @ jacobian))
    exact = exact * (np.sum(residuals**2, 1) / (np.count_nonzero(weights, 1) - 4))[:, None]
    units, shift = np.array([gain, unit, unit, gain]), np.array([0, origin, 0, 0])
    start, has_jac = answer + rng.uniform(-0.2, 0.2, answer.shape), rng.random() < 0.3
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = scipy_nl_ext.curve_fit_many(
            peak,
            origin + unit * t,
            gain * data,
            shift + units * start,
            sigma,
            bounds=([0, -np.inf, 0, -np.inf] if rng.random() < 0.3 else -np.inf, np.inf),
            jac=peak_slopes if has_jac else None,
        )
    x_error = np.max(np.abs((result.x - shift) / units - answer) / np.sqrt(exact))
    variances = np.einsum("kii->ki", result.covariance) / units**2
    description = f"{count} peaks at {origin / unit:g}, jac {has_jac}"
    return judged(description, result.success, x_error, variances, exact, bool(caught))


def large_fit(rng):
    """A network of nonlinear differences, whose level is free, pinned or measured."""
    size, gauge = rng.choice([6, 40, 350]), rng.choice(["free", "bounds", "row", "mean"])
    eye = sparse.identity(size, format="csr")
    links = [eye - eye[others] for others in (np.roll(range(size), 1), rng.permutation(size))]
    pins = {"row": [eye[[0]]], "mean": [np.ones((1, size)) / size]}.get(gauge, [])
    matrix = sparse.csr_array(sparse.block_diag([sparse.vstack(links + pins), np.ones((3, 1))]))
    answer, units = (
        rng.uniform(-1, 1, size + 1),
        10 ** (rng.uniform(-3, 3, size + 1) * rng.integers(2)),
    )
    is_free = np.r_[gauge != "bounds", np.ones(size, bool)]
    jacobian = (matrix.toarray() * np.cosh(matrix @ answer)[:, None])[:, is_free]
    residuals = across(rng, jacobian, 0.01)
    data, has_jac = np.sinh(matrix @ answer) - residuals, rng.random() < 0.5
    start = units * (answer + is_free * rng.uniform(-0.1, 0.1, size + 1))

    def jac(x):
        return sparse.csr_array(matrix * np.cosh(matrix @ (x / units))[:, None] / units)

    result = scipy_nl_ext.least_squares(
        lambda x: np.sinh(matrix @ (x / units)) - data,
        start,
        jac if has_jac else "2-point",
        (np.where(is_free, -np.inf, start), np.where(is_free, np.inf, start)),
        jac_sparsity=matrix if size > 6 else None,
    )
    exact, freedom = np.zeros(size + 1), np.subtract(*jacobian.shape) + (gauge == "free")
    exact[is_free] = (
        np.sum(np.linalg.pinv(jacobian, 1e-10) ** 2, 1) * (residuals @ residuals) / freedom
    )
    exact[: size * (gauge == "free")] = np.inf
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        variances = scipy_nl_ext.covariance(result, np.arange(size + 1)[:, None]).ravel()
    x_error = np.max(np.abs(result.x / units - answer)[is_free] / np.sqrt(exact[is_free]))
    description = f"{size} nodes, gauge {gauge}, jac {has_jac}"
    return judged(description, result.success, x_error, variances / units**2, exact, bool(caught))
