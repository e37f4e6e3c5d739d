"""What every solver promises: clear errors, safe trial points, untouched data, no global state."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import aslinearoperator
from support import NEWTON_LIKE, PUBLISHED, reference_root, run_python

import scipy_nl_ext
from scipy_nl_ext import problems, root, roots

every_method = pytest.mark.parametrize(
    "method", [getattr(roots, name) for name in NEWTON_LIKE + PUBLISHED]
)
with_matrices = pytest.mark.parametrize(
    "method", [getattr(roots, name) for name in [*NEWTON_LIKE, "schubert"]]
)
GRID = problems.burgers(10, viscosity=0.1)


def cubic(x):
    return x**3 - [8, 27]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"fun": 3}, TypeError, "fun must be callable, got int"),
        ({"x0": []}, ValueError, "x0 is empty"),
        ({"x0": [1, np.nan]}, ValueError, "x0 must be finite, but entry 1 is nan"),
        ({"x0": "ab"}, TypeError, "x0 must be an array of real numbers"),
        ({"x0": [[1], [1, 2]]}, ValueError, "x0 must be an array of real numbers"),
        ({"fun": lambda x: x + 1j}, TypeError, "value of fun is complex"),
        ({"fun": lambda x: None}, TypeError, "value of fun must be an array.*None"),
        ({"fun": lambda x: [1, 2, 3]}, ValueError, "3 values for 2 unknowns"),
        ({"jac": lambda x: np.eye(3)}, ValueError, r"jac.*\(3, 3\), expected \(2, 2\)"),
        ({"jac": lambda x: 1j * sparse.eye_array(2)}, TypeError, "jac.* is complex"),
        ({"jac": "exact"}, TypeError, "jac must be"),
        ({"jac": True}, ValueError, "must return the pair"),
        ({"tol": -1}, ValueError, "tol must be a number that is not negative, got -1"),
        ({"callback": 1}, TypeError, "callback must be callable"),
        ({"method": "newtn"}, ValueError, "Did you mean 'newton'"),
        ({"options": [1]}, TypeError, "options must be a dict"),
        ({"options": {"maxiter": "many"}}, ValueError, "maxiter must be"),
        ({"options": {"jac_sparsity": np.eye(3)}}, ValueError, "jac_sparsity has shape"),
        ({"options": {"x_scale": [1, 0]}}, ValueError, "x_scale must be"),
        ({"options": {"linear_solver": "superlue"}}, ValueError, "Did you mean 'superlu'"),
        ({"options": {"preconditioner": 3}}, TypeError, "preconditioner must be"),
        (
            {"jac": aslinearoperator(np.eye(2)), "options": {"linear_solver": "superlu"}},
            ValueError,
            "needs the entries",
        ),
    ],
)
def test_bad_input_is_named(change, error, words):
    with pytest.raises(error, match=words):
        root(**{"fun": cubic, "x0": [1.0, 1.0]} | change)


def test_an_unknown_option_warns_at_the_callers_line_with_the_nearest_name():
    with pytest.warns(OptimizeWarning, match="max_iter. Did you mean 'maxiter'") as caught:
        assert root(cubic, [1.0, 1.0], options={"max_iter": 1}).success
    assert caught[0].filename == __file__


@every_method
@pytest.mark.parametrize("kind", [ValueError, RuntimeError, StopIteration, np.linalg.LinAlgError])
@pytest.mark.parametrize("when", [1, 2, 5])
def test_the_users_exceptions_pass_through(method, kind, when):
    error, calls = kind("mine"), []

    def fun(x):
        calls.append(x)
        if len(calls) == when:
            raise error
        return cubic(x)

    with pytest.raises(kind) as caught:
        method(fun, [1.0, 1.0])
    assert caught.value is error


@every_method
@pytest.mark.parametrize(
    ("fun", "x0", "expected"),
    [
        (lambda x: np.log(x) + 3, 8.0, np.exp(-3)),
        (lambda x: np.exp(25 * (x - 3)) - 1, 2.5, 3.0),
        (lambda x: 0.5 - np.sqrt(1 - x), 1.0, 0.75),
    ],
)
def test_a_bad_trial_point_shortens_the_step_without_a_warning(method, fun, x0, expected):
    result = method(fun, [x0])
    if (method, x0) == (roots.df_sane, 2.5):
        # The slack in its search lets it leave the cliff for the plateau, which has no slope.
        assert not result.success
        return
    assert result.success, result.message
    assert_allclose(result.x, expected)


@with_matrices
def test_the_function_may_overwrite_keep_and_reuse(method):
    values, matrix, kept = np.empty(GRID.x0.size), GRID.jac(GRID.x0), []

    def fun(x):
        values[:], matrix.data[:] = GRID.fun(x), GRID.jac(x).data
        x[:] = np.nan
        kept.append(x)
        return values, matrix

    def spoil(x, f):
        x[:] = f[:] = np.nan

    x0 = GRID.x0.copy()
    x0.flags.writeable = False
    result = method(fun, x0, jac=True, callback=spoil)
    clean = method(lambda x: (GRID.fun(x), GRID.jac(x)), x0, jac=True)
    assert_array_equal(result.x, clean.x)
    assert np.isnan(kept).all()


def untidy(matrix):
    """The same matrix with duplicates, stored zeros, and unsorted 64-bit indices."""
    rows = [
        ([*row.indices[::-1], *row.indices, 0], [*row.data[::-1] / 2, *row.data / 2, 0.0])
        for row in (matrix[[i]] for i in range(matrix.shape[0]))
    ]
    indices, data = (np.concatenate(part) for part in zip(*rows, strict=True))
    result = sparse.csr_matrix((data, indices, np.cumsum([0] + [len(row[0]) for row in rows])))
    result.indices, result.indptr = result.indices.astype(np.int64), result.indptr.astype(np.int64)
    return result


@with_matrices
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_untidy_matrices_are_taken_and_left_as_they_were(method, layout):
    returned = []

    def jac(x):
        matrix = untidy(GRID.jac(x)) if layout == "csr" else untidy(GRID.jac(x).T.tocsr()).T
        returned.append((matrix, matrix.data.copy(), matrix.indices.copy()))
        return matrix

    assert_allclose(method(GRID.fun, GRID.x0, jac=jac).x, reference_root(GRID), atol=1e-7)
    for matrix, data, indices in returned:
        assert_array_equal(matrix.data, data)
        assert_array_equal(matrix.indices, indices)


@with_matrices
@pytest.mark.parametrize("n", [50, 5000])
def test_the_pattern_may_change_between_calls(method, n):
    far = np.roll(np.arange(n), n // 3)

    def jac(x):
        coupling = sparse.csr_array((2 * x[far], (np.arange(n), far)))
        coupling.eliminate_zeros()
        return coupling + 4 * sparse.eye_array(n)

    result = method(lambda x: 4 * x + x[far] ** 2 - 5, np.zeros(n), jac=jac)
    assert_allclose(result.x, 1)


@with_matrices
@pytest.mark.parametrize("dense", ["row", "column", "both"])
def test_a_dense_row_or_column_makes_no_square_array(method, dense):
    n = 20_000
    line = sparse.csr_array((np.full(n, 1 / n), np.arange(n), [0] + [n] * n))
    border = {"row": line, "column": line.T, "both": line + line.T}[dense]
    matrix = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n)) + border
    target = matrix @ np.ones(n) + 1
    tracemalloc.start()
    try:
        result = method(
            lambda x: matrix @ x + x**3 - target,
            np.full(n, 0.5),
            jac=lambda x: matrix + sparse.diags_array(3 * x**2),
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(result.x, 1)
    assert peak < 200 * 8 * n


def test_a_dense_problem_that_is_too_big_is_refused_with_the_way_out():
    with pytest.raises(MemoryError, match=r"GB.*jac_sparsity"):
        roots.lm(lambda x: x - np.cos(x.sum()), np.zeros(2_000_000))


def test_solves_nest():
    result = root(lambda a: root(lambda x: x**3 - a, [1.0], tol=1e-14).x - 2, [1.0])
    assert_allclose(result.x, 8)


@pytest.mark.parametrize("linear_solver", [None, "direct", "iterative"])
def test_solves_repeat_exactly_and_run_in_threads(linear_solver):
    problem = problems.bratu(50)

    def solve(_):
        return roots.auto(problem.fun, problem.x0, jac=problem.jac, linear_solver=linear_solver).x

    before = pickle.dumps(np.random.get_state()), np.geterr()  # noqa: NPY002
    alone = solve(0)
    with ThreadPoolExecutor(4) as pool:
        for x in pool.map(solve, range(4)):
            assert_array_equal(x, alone)
    assert (pickle.dumps(np.random.get_state()), np.geterr()) == before  # noqa: NPY002


@every_method
def test_stop_iteration_from_a_callback_returns_the_current_result(method):
    def callback(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    result = method(cubic, [9.0, 9.0], callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 2)
    assert np.linalg.norm(result.fun) < np.linalg.norm(cubic(np.full(2, 9.0)))


@with_matrices
def test_results_and_methods_pickle(method):
    result = method(GRID.fun, GRID.x0, jac=GRID.jac)
    stored = pickle.dumps(result)
    assert b"scipy_nl_ext" not in stored
    assert type(pickle.loads(stored)) is OptimizeResult
    assert_array_equal(pickle.loads(stored).x, result.x)
    assert pickle.loads(pickle.dumps(method)) is method


def test_optional_packages_load_on_first_use_and_scipy_is_left_alone():
    run_python(
        code="""
        import sys, scipy.optimize
        before, loaded = dict(vars(scipy.optimize)), set(sys.modules)
        import scipy_nl_ext
        assert scipy_nl_ext.root(lambda x: x - 1, [0.0]).success
        new = set(sys.modules) - loaded
        assert not new & {"pyamg", "sksparse", "matplotlib", "tqdm", "mpi4py"}
        assert vars(scipy.optimize) == before
        """
    )


def test_without_optional_packages_the_answer_is_the_same(tmp_path):
    printed = run_python(
        str(tmp_path / "x.npy"),
        code="""
        import sys
        sys.modules.update(dict.fromkeys(["pyamg", "sksparse", "pymklpardiso", "nbklu", "mumps"]))
        sys.modules.update(numba=None, rslab=None)
        import numpy as np
        from scipy_nl_ext import problems, roots
        problem = problems.bratu(150)
        np.save(sys.argv[1], roots.auto(problem.fun, problem.x0, jac=problem.jac).x)
        for name in "amg", "cholmod", "klu", "pardiso", "mumps", "rslab":
            try:
                roots.auto(problem.fun, problem.x0, jac=problem.jac, linear_solver=name)
            except ImportError as error:
                print(str(error).partition("pip install ")[2])
        """,
    )
    assert printed.split() == [
        "'pyamg'",
        "'scikit-sparse'",
        *(f"'scipy_nl_ext[{name}]'" for name in ("fast", "fast", "mumps", "fast")),
    ]
    problem = problems.bratu(150)
    result = root(problem.fun, problem.x0, jac=problem.jac)
    assert_allclose(np.load(tmp_path / "x.npy"), result.x, atol=2e-8)


def test_only_scipys_public_interface_is_imported():
    for path in Path(scipy_nl_ext.__file__).parent.rglob("*.py"):
        for words in map(str.split, path.read_text(encoding="utf-8").splitlines()):
            if words[:1] in (["from"], ["import"]) and words[1].startswith("scipy."):
                assert "._" not in words[1], path
                assert not any(word.startswith("_") for word in words[2:]), path


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[::2], memoryview])
def test_a_large_argument_that_the_function_keeps_is_never_reused(keep):
    kept, first_entries = [], []

    def fun(x):
        kept.append(keep(x))
        first_entries.append(x[0])
        return x**3 - 2

    assert roots.df_sane(fun, np.ones(20_000)).success
    assert [x[0] for x in kept] == first_entries


def test_a_large_argument_may_be_overwritten_frozen_and_returned():
    def fun(x):
        x **= 3
        x -= 2
        x.flags.writeable = False
        return x

    assert_allclose(roots.df_sane(fun, np.ones(20_000)).x, 2 ** (1 / 3))
