"""Fits with a planted minimum: the noise is orthogonal to the exact Jacobian's columns."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .problem import Problem, at_times_bounds, complex_step, in_pairs, pick, solve, with_zeros
from .systems import block_count, chain, some_blocks


def resonance(t, depth, centre, width):
    return 1 - depth / (1 + 1j * (t - centre) / width)


def resonance_slopes(t, depth, centre, width):
    pole = 1 / (1 + 1j * (t - centre) / width)
    by_centre = -1j * depth * pole**2 / width
    return -pole, by_centre, by_centre * (t - centre) / width


def stacked_resonance(t, depth, centre, width):
    u = (t - centre) / width
    return np.append(1 - depth / (1 + u * u), depth * u / (1 + u * u))


#: Each model, the span of its data, and typical parameters. Those given as 0 may be so, or tiny.
MODELS = {
    "constant": (lambda t, c: c + 0 * t, (0, 1), (0,)),
    "parabola": (lambda t, a, b, c: a + b * t + c * t * t, (-1, 2), (0, 1, 0)),
    "rate": (lambda t, k: np.exp(-k * t), (0, 4), (1,)),
    "decay": (lambda t, a, tau, c: a * np.exp(-t / tau) + c, (0, 5), (2, 1, 0)),
    "two decays": (
        lambda t, a, k, b, m: a * np.exp(-5 * k * t) + b * np.exp(-m * t / 2),
        (0, 4),
        (2, 1, 1, 1),
    ),
    "saturation": (lambda t, v, k: v * t / (k + t), (0.1, 8), (2, 1)),
    "power": (lambda t, a, b: a * t**b, (0.2, 3), (1, 1.5)),
    "step": (lambda t, a, m, w, c: a * np.tanh((t - m) / w) + c, (-5, 5), (1, 0, 1, 0)),
    "gaussian": (lambda t, a, m, s: a * np.exp(-(((t - m) / s) ** 2) / 2), (-5, 5), (2, 0, 1)),
    "peak on a slope": (
        lambda t, a, m, w, b, c: a / (1 + ((t - m) / w) ** 2) + b * t / 8 + c,
        (-8, 8),
        (2, 0, 1, 0, 0),
    ),
    "damped wave": (
        lambda t, a, k, w, p: a * np.exp(-k * t / 4) * np.cos(w * t / 3 + 2 * t + p),
        (0, 5),
        (2, 1, 1, 0),
    ),
    "stacked resonance": (stacked_resonance, (-8, 8), (0.5, 0, 1)),
}

#: The same, with each model's derivatives, and whether the parameters are pairs.
COMPLEX_MODELS = {
    "resonance": (resonance, resonance_slopes, (-8, 8), (0.5, 0, 1), False),
    "phasor": (
        lambda t, a, w: a * np.exp(1j * (w + 3) * t),
        lambda t, a, w: np.exp(1j * (w + 3) * t) * [t**0, 1j * a * t],
        (0, 2),
        (1, 0),
        False,
    ),
    "pole": (
        lambda t, a, pole: a / (t - pole),
        lambda t, a, pole: (1 / (t - pole), a / (t - pole) ** 2),
        (-6, 6),
        (1, 0, 0, 1),
        True,
    ),
}


def answer_and_start(rng, typical):
    typical, n = np.asarray(typical, float), len(typical)
    free = with_zeros(rng, 0.4 * rng.normal(size=n))
    answer = np.where(typical, typical * np.exp(0.2 * rng.normal(size=n)), free)
    miss = pick(rng, [0.05, 0.25]) * rng.normal(size=n)
    return answer, np.where(typical, answer * np.exp(miss), pick(rng, [0, answer + miss]))


def planted(rng, name, model, jac, answer, start, **fields):
    level, matrix = pick(rng, [0, 1e-3, 5e-3, 0.03]), jac(answer)
    noise = level * rng.normal(size=matrix.shape[0])
    data = model(answer) + noise - matrix @ solve(matrix.T @ matrix, matrix.T @ noise)
    return Problem(name, model, jac, data, start, answer, is_fit=True, noise=level, **fields)


def dense_fit(rng):
    name, (curve, span, typical) = pick(rng, MODELS.items())
    t = np.linspace(*span, pick(rng, [25, 50, 201]))

    def model(z):
        return curve(t, *z)

    answer, start = answer_and_start(rng, typical)
    bounds = at_times_bounds(rng, start, answer)
    return planted(rng, name, model, complex_step(model), answer, start, bounds=bounds)


def sparse_fit(rng):
    """A chain of equations, and a measurement of each unknown."""
    base = chain(rng)
    pattern = sparse.vstack([base.pattern, sparse.identity(base.answer.size)], "csr")

    def model(z):
        return np.append(base.model(z), z)

    fields = {"pattern": pattern, "bounds": at_times_bounds(rng, base.start, base.answer)}
    jac = complex_step(model, pattern, 3)
    return planted(rng, base.name, model, jac, base.answer, base.start, **fields)


def fit(rng):
    return (sparse_fit if rng.random() < 0.2 else dense_fit)(rng)


def block_fit(rng):
    """One model for many data sets, some of which are NaN."""
    name, count = pick(rng, ["rate", "decay", "saturation", "gaussian"]), block_count(rng)
    curve, span, typical = MODELS[name]
    t, n, spoiled = np.linspace(*span, 15), len(typical), some_blocks(rng, count)

    def model(z):
        return curve(t, *z.reshape(count, n).T[..., None]).ravel()

    name = f"{count} {name} blocks" + f", {len(spoiled)} with NaN data" * bool(spoiled)
    pattern = sparse.kron(sparse.identity(count), np.ones((t.size, n)), "csr")
    fields = {"pattern": pattern, "blocks": count, "spoiled": spoiled}
    jac = complex_step(model, pattern, n)
    problem = planted(rng, name, model, jac, *answer_and_start(rng, typical * count), **fields)
    problem.by_block(problem.data)[list(spoiled), pick(rng, [3, slice(None)])] = np.nan
    return problem


def complex_fit(rng):
    name, (curve, slopes, span, typical, complex_x) = pick(rng, COMPLEX_MODELS.items())
    t = np.linspace(*span, pick(rng, [25, 201]))
    model, jac = in_pairs(lambda z: curve(t, *z), lambda z: np.transpose(slopes(t, *z)), complex_x)
    answer, start = answer_and_start(rng, typical)
    return planted(rng, name, model, jac, answer, start, complex_x=complex_x, complex_f=True)


def with_sigma(rng, problem):
    return replace(problem, sigma=pick(rng, [None, "relative", "absolute"]))


def curve(rng):
    problem = fit(rng)
    # The covariance is dense, so thousands of parameters would take most of the time.
    return with_sigma(rng, problem) if problem.answer.size < 500 else curve(rng)


def complex_curve(rng):
    return with_sigma(rng, complex_fit(rng))
