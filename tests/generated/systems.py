"""Systems with a planted root. Each function draws one problem."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .problem import (
    Problem,
    as_pairs,
    complex_step,
    dense,
    in_pairs,
    near,
    pick,
    size,
    slope,
    with_zeros,
)

#: Terms that rise with u, so that they give a dominant matrix no second root.
RISING = {
    "linear": lambda u: u,
    "cubic": lambda u: u**3,
    "exponential": np.exp,
    "saturating": lambda u: 2 * np.tanh(u),
    "diode": lambda u: np.sinh(2 * u) / 4,
}
FOLDED = {"quadratic": np.square, "waves": np.sin, "peaked": lambda u: 1 / (1 + u * u)}


def planted(name, model, start, answer, pattern=None, period=None, **fields):
    jac = complex_step(model, pattern, period)
    return Problem(name, model, jac, model(answer), start, answer, pattern=pattern, **fields)


def conditioned(rng, n):
    """A matrix whose singular values are from 1 to 3."""
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    return left * rng.uniform(1, 3, n) @ right


def dense_system(rng, n=None):
    n = n or pick(rng, [1, 1, 2, 2, 3, 4, 6, 10, 25])
    name, term = pick(rng, (RISING | FOLDED).items())
    a, b = conditioned(rng, n), conditioned(rng, n) / 3
    # Some rows hold terms that are many orders smaller than their others.
    faint = 10.0 ** -(rng.integers(0, 13, n) * (rng.random() < 0.3))
    answer = with_zeros(rng, rng.normal(size=n))
    return planted(name, lambda z: a @ (z + b.T @ (faint * term(b @ z))), near(rng, answer), answer)


def chain(rng):
    """Diffusion and reaction on a line. A source at one end gives a tail of tiny values."""
    n, (name, term) = size(rng), pick(rng, RISING.items())
    matrix = sparse.diags([-1.0, pick(rng, [2.1, 4]), -1], [-1, 0, 1], (n, n), "csr")
    answer = with_zeros(rng, rng.normal(size=n))
    if rng.random() < 0.4:
        name, answer = f"fading {name}", np.logspace(0, -pick(rng, [12, 118]), n)
    start = near(rng, answer)
    return planted(f"{name} chain", lambda z: matrix @ z + term(z), start, answer, matrix, 3)


def grid(rng):
    """The same on a square, whose side is such that five colours suffice."""
    side, (name, term) = int(size(rng) ** 0.5) // 5 * 5 + 2, pick(rng, RISING.items())
    line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (side, side))
    matrix = sparse.csr_matrix(sparse.kronsum(line, line))
    matrix.eliminate_zeros()
    wave = np.sin(np.linspace(0, np.pi, side))  # Zero on one edge, and 1e-16 on the other.
    answer = np.outer(wave, wave).ravel()
    start = near(rng, answer)
    return planted(f"{name} grid", lambda z: matrix @ z + term(z) / 4, start, answer, matrix, 5)


def recurrence(rng):
    """Two linear sequences that fade, one of them in rows that also hold a 1."""
    n = size(rng) // 2 + 1
    matrix = sparse.kron(sparse.identity(n), [[1, 1], [-0.1, 1]]) - sparse.eye(2 * n, k=2) / 2
    matrix, ones = sparse.csr_matrix(matrix), np.tile([1.0, 0], n)
    matrix.eliminate_zeros()
    answer = np.kron(0.5 ** np.arange(n), rng.uniform(0.2, 1, 2))
    return planted("recurrence", lambda z: ones + matrix @ z, np.zeros(2 * n), answer, matrix, 4)


def sparse_system(rng):
    return pick(rng, [chain, chain, grid, recurrence])(rng)


def system(rng):
    return pick(rng, [dense_system, sparse_system])(rng)


def block_count(rng):
    return 10 + size(rng) // 3


def some_blocks(rng, count):
    return tuple(rng.choice(count, pick(rng, [0, 1, 3]), replace=False).tolist())


def block_system(rng):
    """Small systems with one root each, but for some that have NaN data or no root."""
    count, n = block_count(rng), pick(rng, [1, 2, 3])
    (name, term), spoiled = pick(rng, RISING.items()), some_blocks(rng, count)
    flaw = pick(rng, ["NaN data", "no root"])
    matrices = np.eye(n) + rng.uniform(-0.3, 0.3, (count, n, n))
    rootless = np.isin(range(count), spoiled)[:, None] & (flaw == "no root")

    def model(z):
        z = z.reshape(count, n)
        mixed = (matrices @ z[..., None])[..., 0]
        return np.where(rootless, mixed**2, mixed + term(z)).ravel()

    answer = with_zeros(rng, rng.normal(size=count * n))
    name = f"{count} {name} blocks" + f", {len(spoiled)} with {flaw}" * bool(spoiled)
    pattern = sparse.kron(sparse.identity(count), np.ones((n, n)), "csr")
    start = near(rng, answer)
    problem = planted(name, model, start, answer, pattern, n, blocks=count, spoiled=spoiled)
    problem.by_block(problem.data)[list(spoiled)] = -1 if flaw == "no root" else np.nan
    return problem


def complex_system(rng):
    n = pick(rng, [1, 1, 2, 3, 8])
    if rng.random() < 0.3:
        real = dense_system(rng, 2 * n)
        name = f"{real.name}, not holomorphic"
        return replace(real, name=name, complex_x=True, complex_f=True, takes_jac=False)
    a = conditioned(rng, n) * np.exp(2j * np.pi * rng.random(n))
    b = (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))) / (4 * n**0.5)
    terms = {"quadratic": (np.square, lambda u: 2 * u), "exponential": (np.exp, np.exp)}
    name, (term, derivative) = pick(rng, terms.items())
    model, jac = in_pairs(
        lambda z: a @ z + term(b @ z), lambda z: a + derivative(b @ z)[:, None] * b, True
    )
    answer = with_zeros(rng, as_pairs(rng.normal(size=n) + 1j * rng.normal(size=n)))
    start = near(rng, answer)
    return Problem(name, model, jac, model(answer), start, answer, complex_x=True, complex_f=True)


def parametric_system(rng):
    """A system at its root, with forces that depend on a few parameters."""
    base, count = system(rng), pick(rng, [1, 1, 2, 4])
    n, p = base.answer.size, with_zeros(rng, rng.uniform(-0.5, 0.5, count))
    forces = {"line": lambda u: 1 / (1 + (u - 1) ** 2), "wave": np.sin, "growth": np.exp}
    name, force = pick(rng, forces.items())
    loads = base.jac(base.answer) @ rng.normal(size=(n, count))

    def model(z):
        return base.model(z[:n]) + loads @ (force(z[n:]) - force(p))

    def jac(z):
        left, right = base.jac(z[:n]), loads * slope(force, z[n:])
        both = sparse.hstack([sparse.csr_matrix(left), right], "csr")
        return both if sparse.issparse(left) else dense(both)

    answer = np.append(base.answer, p)
    weights = pick(rng, [None, None, rng.normal(size=n), rng.normal(size=(2, n))])
    name = f"{base.name} under a {name}" + ", with weights" * (weights is not None)
    changes = {"start": answer, "answer": answer, "parameters": count, "weights": weights}
    return replace(base, name=name, model=model, jac=jac, **changes)
