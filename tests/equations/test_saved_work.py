"""Analyses and Jacobians that the default method does without."""

import sys
from itertools import chain

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

from scipy_nl_ext import problems, root
from scipy_nl_ext._linalg.choice import factorisations, plans
from scipy_nl_ext._linalg.matrices import canonical
from scipy_nl_ext.problems._stencils import laplacian

SIDE = 125
SIZE = 2 * SIDE**2
EXACT = 0.1 + 0.05 * np.sin(np.arange(SIZE) / 300)


def coupled_fields(order):
    """Two fields with a zero diagonal each, and products that vanish at rest."""
    mesh = laplacian(SIDE) + sparse.eye_array(SIDE**2)
    linear = sparse.bmat([[None, mesh], [mesh, None]], format="csr")[order][:, order]
    ahead = sparse.eye_array(SIZE, k=2, format="csr")[order][:, order]
    load = linear @ EXACT + EXACT * (ahead @ EXACT)

    def jac(x):
        return linear + sparse.diags_array(ahead @ x) + sparse.diags_array(x) @ ahead

    return lambda x: linear @ x + x * (ahead @ x) - load, jac


@pytest.mark.parametrize("order", [np.arange(SIZE), np.random.default_rng(0).permutation(SIZE)])
def test_a_pattern_that_grows_from_rest_is_analysed_once(order, monkeypatch):
    analysed, direct_plan = [], plans.direct_plan

    def counted(matrix, *arguments, **keywords):
        analysed.append(matrix.nnz)
        return direct_plan(matrix, *arguments, **keywords)

    monkeypatch.setattr(plans, "direct_plan", counted)
    fun, jac = coupled_fields(order)
    result = root(fun, np.zeros(SIZE), jac=jac)
    assert_allclose(result.x, EXACT, rtol=1e-7)
    assert analysed == [jac(EXACT).nnz]
    assert jac(EXACT).nnz > jac(np.zeros(SIZE)).nnz


@pytest.mark.parametrize("outside", ["raises", "nan", "bounded"])
def test_the_look_beside_the_start_keeps_to_the_domain(outside):
    fun, jac = coupled_fields(np.arange(SIZE))
    calls = []

    def mirrored(x):
        calls.append(x.max())
        if x.max() > 0 and outside == "raises":
            raise ValueError("math domain error")
        return fun(-x) if x.max() <= 0 else x * np.nan

    options = {"bounds": (-1, 0)} if outside == "bounded" else {}
    result = root(mirrored, np.zeros(SIZE), jac=lambda x: -jac(-x), options=options)
    assert_allclose(result.x, -EXACT, rtol=1e-7)
    assert result.nfev == len(calls)
    assert (max(calls) > 0) == (outside != "bounded")


def test_the_last_step_of_an_iteration_takes_no_new_jacobian():
    problem = problems.awkward("diagonal", 80)
    result = root(problem.fun, problem.x0, jac=problem.jac, options={"fatol": problem.fatol})
    assert result.success
    assert result.linear_solver == "bicgstab+jacobi"
    assert result.njev < result.nit


def test_scalar_equations_take_fewer_jacobians_than_newtons_method():
    exact = np.linspace(0.5, 3, 500)

    def fun(x):
        return x**3 - exact**3

    call = {"jac": lambda x: sparse.diags_array(3 * x * x), "options": {"fatol": 1e-12}}
    result = root(fun, np.full(500, 10.0), **call)
    assert_allclose(result.x, exact, atol=1e-11)
    assert result.njev <= root(fun, np.full(500, 10.0), method="newton", **call).njev - 3


def test_a_step_along_a_soft_mode_is_not_damped():
    """The correction points back and is as long as the step, but the residual is nearly gone."""
    count = 400
    soft = sparse.csr_array([[1.0, 1.0], [1.0, 1.01]])
    linear = sparse.kron(sparse.eye_array(count), soft, format="csr")
    total = sparse.kron(sparse.eye_array(count), [[0.0, 0.0], [1.0, 1.0]], format="csr")
    first_step = np.tile([-9.0, 11.0], count)
    load, iterates = linear @ first_step, []
    root(
        lambda x: linear @ x + 0.025 * (total @ x) ** 2 - load,
        np.zeros(2 * count),
        jac=lambda x: linear + sparse.diags_array(0.05 * (total @ x)) @ total,
        callback=lambda x, f: iterates.append(x),
        options={"linear_solver": "dense"},
    )
    assert_allclose(iterates[0], first_step)


def test_the_last_step_takes_no_solve_to_test_it():
    problem, solves = problems.bratu(40), []

    def factorise(matrix):
        factors = splu(matrix)
        return lambda rhs: solves.append(rhs) or factors.solve(rhs)

    result = root(problem.fun, problem.x0, jac=problem.jac, options={"linear_solver": factorise})
    assert result.success
    assert len(solves) == result.nit + result.njev - 1


def test_a_soft_mode_takes_secant_steps_and_no_second_jacobian():
    """The first correction is as long as the step, but nearly all of the residual is gone."""
    size = 400
    modes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    stiffness, exact = np.r_[1e-3, np.ones(size - 1)], np.r_[0.6, np.full(size - 1, 0.01)]

    def fun(x):
        amplitudes = x @ modes
        return modes @ (stiffness * (amplitudes + amplitudes**2 - exact - exact**2))

    def jac(x):
        return modes * stiffness * (1 + 2 * x @ modes) @ modes.T

    result = root(fun, np.zeros(size), jac=jac)
    assert_allclose(result.x @ modes, exact, rtol=1e-6)
    assert result.njev == 1


@pytest.mark.parametrize(
    ("name", "solver"), [("shuffled", "reduced cg+jacobi"), ("indefinite", "superlu")]
)
def test_without_extras_a_definite_mesh_is_iterated_on_and_waves_are_not(name, solver, monkeypatch):
    for module in "pyamg", *chain(*factorisations._MODULES.values()):
        monkeypatch.setitem(sys.modules, module, None)
    matrix = canonical(problems.awkward(name, 250).jac(np.zeros(250**2)))
    first = next(plans.automatic_plan(matrix))
    first.setup(matrix)
    rhs = np.ones(250**2)
    assert np.linalg.norm(matrix @ first.solve(rhs, 0.02) - rhs) < 0.03 * np.linalg.norm(rhs)
    assert first.name == solver
