"""Give every linear solver runs of matrices: some that it cannot do, and some that it must.

usage: python tests/linalg/fuzz_linear_solvers.py SEEDS [SOLVER ...]

A crash is a failure, and so is a wrong answer for a regular matrix. To look for bad reads too, run
9 seeds under valgrind with PYTHONMALLOC=malloc.
"""

import collections
import contextlib
import sys

import numpy as np
from scipy import sparse

from scipy_nl_ext._linalg.base import LinearSolveFailed
from scipy_nl_ext._linalg.choice.definite import DescentSolver
from scipy_nl_ext._linalg.choice.factorisations import any_klu
from scipy_nl_ext._linalg.choice.fallback import Fallback
from scipy_nl_ext._linalg.choice.plans import NAMES, plan_for
from scipy_nl_ext._linalg.direct.banded import BandedCholesky, BandedLU
from scipy_nl_ext._linalg.direct.dense import DenseCholesky, DenseLU
from scipy_nl_ext._linalg.direct.mumps import Mumps
from scipy_nl_ext._linalg.direct.pardiso import Pardiso
from scipy_nl_ext._linalg.direct.rslab import Rslab
from scipy_nl_ext._linalg.direct.suitesparse import Cholmod, Umfpack
from scipy_nl_ext._linalg.direct.superlu import DiagonalLU, PivotedLU
from scipy_nl_ext._linalg.least_squares.damped import DampedSolver
from scipy_nl_ext._linalg.matrices import canonical, is_finite


def regular(matrix, rng):
    return matrix + 20 * sparse.eye_array(matrix.shape[0])


def empty_lines(matrix, rng):
    kept = sparse.diags_array(1.0 * (rng.permutation(matrix.shape[0]) > rng.integers(3)))
    return matrix @ kept if rng.random() < 0.5 else kept @ matrix


def crowded_columns(matrix, rng):
    """No line is empty, but two columns have only one row between them."""
    lines = matrix.tolil()
    if (n := matrix.shape[0]) > 2:
        columns = rng.choice(n, 2, replace=False)
        lines[:, columns] = 0
        lines[rng.integers(n), columns] = 1
    return lines


def repeated_lines(matrix, rng):
    """Structurally regular, with pivots that cancel exactly."""
    n = matrix.shape[0]
    groups = rng.integers(n, size=n)
    merge = sparse.csr_array((np.ones(n), (np.arange(n), groups)), shape=(n, n))
    return merge @ merge.T @ matrix if rng.random() < 0.5 else matrix @ merge @ merge.T


def floating_network(matrix, rng):
    links = abs(matrix + matrix.T)
    return sparse.diags_array(links @ np.ones(links.shape[0])) - links


def stored_zeros(matrix, rng):
    matrix.data[rng.random(matrix.nnz) < rng.choice([0.3, 1])] = 0
    return matrix


def no_entries(matrix, rng):
    return sparse.csr_array(matrix.shape)


def not_finite(matrix, rng):
    matrix.data[rng.permutation(matrix.nnz)[:3]] = rng.choice([np.nan, np.inf, -np.inf])
    return matrix


def badly_scaled(matrix, rng):
    matrix.data *= 10.0 ** rng.choice([-320, -300, -150, 0, 150, 300], matrix.nnz)
    return matrix


KINDS = (
    *(regular, empty_lines, crowded_columns, repeated_lines, floating_network),
    *(stored_zeros, no_entries, not_finite, badly_scaled),
)


def hostile_matrix(kind, rng, n):
    count = int(rng.uniform(0.5, 1.5) * n)
    rows = rng.integers(n, size=count)
    # Entries near the diagonal keep the factors of the larger matrices small.
    columns = (rows + rng.integers(-100, 100, count)) % n
    entries = sparse.csr_array((rng.choice([-1.0, 1.0], count), (rows, columns)), shape=(n, n))
    return canonical(kind(canonical(entries + 2 * sparse.eye_array(n) * rng.choice([0.5, 1])), rng))


def scattered(rng, n):
    rows = rng.integers(n, size=n)
    return sparse.csr_array((np.ones(n), (rows, (rows + rng.integers(-20, 20, n)) % n)), (n, n))


def grown(links, rng):
    return links + scattered(rng, links.shape[0])


def one_more(links, rng):
    return links + sparse.csr_array(([1.0], rng.integers(links.shape[0], size=(2, 1))), links.shape)


def shrunk(links, rng):
    return sparse.diags_array(1.0 * (rng.random(links.shape[0]) < 0.5)) @ links


def moved(links, rng):
    """As many entries, in other places."""
    order = np.roll(np.arange(links.shape[0]), 1 + rng.integers(5))
    return links[order][:, order]


def unchanged(links, rng):
    return links


def diagonal(links, rng):
    return sparse.csr_array(links.shape)


def filled(links, rng):
    """A full block, which is all of a small matrix."""
    block = sparse.csr_array(np.ones((40, 40)))
    block.resize(links.shape)
    return links + block


def resized(links, rng):
    return scattered(rng, max(links.shape[0] + rng.choice([-3, 3]), 1))


CHANGES = (grown, one_more, shrunk, moved, unchanged, diagonal, filled, resized)


def regular_matrix(links, rng, symmetric):
    """New values on these links, under a dominant diagonal."""
    links = canonical(links.copy())
    links.data = rng.uniform(-1, 0.5, links.nnz)
    links = links + links.T if symmetric else links
    return canonical(links + sparse.diags_array(1 + 2 * abs(links) @ np.ones(links.shape[0])))


def strided(values, dtype):
    return np.repeat(values.astype(dtype), 2)[::2]


def unusual(matrix):
    """Single precision, long indices, gaps in memory, duplicates and rows that run backwards."""
    order = np.lexsort((-matrix.indices, matrix.tocoo().row)).repeat(2)
    result = matrix.copy()
    result.data = strided(matrix.data[order] / 2, np.float32)
    result.indices = strided(matrix.indices[order], np.int64)
    result.indptr = strided(2 * matrix.indptr, np.int64)
    result.has_canonical_format = result.has_sorted_indices = False
    return result


#: Factorisations with no `Fallback` in front, which would make up for a wrong answer.
BARE = {
    "dense": DenseLU,
    "dense-definite": DenseCholesky,
    "banded": BandedLU,
    "banded-definite": BandedCholesky,
    "superlu": PivotedLU,
    "superlu-diagonal": DiagonalLU,
    "klu": any_klu,
    "pardiso": Pardiso,
    "rslab": Rslab,
    "rslab-klu": lambda: Rslab(by_blocks=True),
    "pardiso-matching": lambda: Pardiso(matching=True),
    "pardiso-definite": lambda: Pardiso(definite=True),
    "cholmod": Cholmod,
    "umfpack": Umfpack,
    "mumps": Mumps,
}
SOLVERS = (
    *NAMES,
    *(f"bare:{name}" for name in BARE),
    *("damped", "damped:superlu", "damped:schur", "damped:klu", "damped:pardiso"),
    *("descent", "descent:superlu", "descent:pardiso", "descent:cholmod"),
)


def solver_named(name):
    """A function of a matrix and a right-hand side, which keeps what it can between calls."""
    kind, _, forced = name.partition(":")
    if kind == "damped":
        damped = DampedSolver(forced or None)
        return lambda matrix, rhs: is_finite(matrix) and damped(matrix).step(-rhs, 1e-30)
    if kind == "descent":
        descent = DescentSolver(forced or None, None, None)
        return lambda matrix, rhs: is_finite(matrix) and descent(matrix, -rhs, 1e-4)
    linear = BARE[forced]() if kind == "bare" else Fallback(plan_for(name, None, None))

    def solve(matrix, rhs):
        linear.setup(matrix)
        return linear.solve(strided(rhs, np.float32) if kind == "bare" else rhs, 1e-4)

    return solve


def runs(name, seed):
    """Matrices for one solver, each with whether it must be solved."""
    rng, is_bare = np.random.default_rng(seed), name.startswith("bare")
    # Only a large matrix reaches multigrid's levels and the automatic iterations.
    large = seed % 9 == 8 and name in ("auto", "direct", "iterative", "amg", "damped:schur")
    n = 2500 if large else int(rng.choice([1, 2, 3, 10, *rng.integers(100, 200, 8)]))
    symmetric = seed % 2 or name.startswith("descent") or name.endswith(("cg", "mod", "definite"))
    forms = [canonical] if large else [canonical, sparse.csr_array.toarray]
    forms = [forms[:1], forms[-1:], forms + [unusual] * is_bare][seed % 3]

    def in_some_form(matrix):
        return forms[rng.integers(len(forms))](matrix)

    def changing(count):
        links = scattered(rng, n)
        for change in rng.choice(CHANGES, count):
            links = change(links, rng)
            yield in_some_form(regular_matrix(links, rng, symmetric)), True

    yield from changing(6)
    matrix = hostile_matrix(KINDS[(seed + seed // 9) % len(KINDS)], rng, n)
    twin = matrix.copy()
    twin.data = rng.uniform(1, 2, twin.nnz)
    for each in twin, matrix, matrix:
        if is_finite(each) or not is_bare:
            yield in_some_form(each), False
    yield from changing(2)


def fuzz(name, seeds):
    outcomes = collections.Counter()
    for seed in range(seeds):
        rng, solve = np.random.default_rng(seed), solver_named(name)
        for matrix, is_regular in runs(name, seed):
            # Freed blocks full of random bits turn an uninitialised read into a wild index.
            [rng.random(rng.integers(10, 3000)) for _ in range(10)]
            rhs = np.cos(np.arange(matrix.shape[0]))
            try:
                solution = solve(matrix, rhs)
            except LinearSolveFailed:
                assert not is_regular, (name, seed)
                outcomes["refused"] += 1
                continue
            if is_regular:
                error, size = np.linalg.norm(
                    [matrix @ solution - rhs, rhs] / matrix.diagonal(), axis=1
                )
                assert error / size < (1e-6 if name.startswith("bare") else 1e-2), (name, seed)
            outcomes["right" if is_regular else "returned"] += 1
    return dict(outcomes)


if __name__ == "__main__":
    np.seterr(all="ignore")
    for name in sys.argv[2:] or SOLVERS:
        with contextlib.suppress(ImportError):
            print(name, fuzz(name, int(sys.argv[1])), flush=True)
