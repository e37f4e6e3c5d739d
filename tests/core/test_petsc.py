"""Sparse Jacobians across ranks, on PETSc itself. docs/parallel.md says how to install it."""

import json
from importlib.util import find_spec

import numpy as np
import pytest
from test_parallel import HERE, mpiexec

from scipy_nl_ext import problems, root

has_petsc = find_spec("petsc4py") is not None
with_petsc = pytest.mark.skipif(not has_petsc, reason="needs petsc4py")


@with_petsc
@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_methods_choices_faults_and_reuse(ranks):
    assert mpiexec(ranks, HERE / "petsc_cases.py").count("finished") == ranks


@with_petsc
def test_meshes_agree_with_their_serial_roots_in_about_as_many_steps():
    one, *more = (
        np.array(json.loads(mpiexec(ranks, HERE / "petsc_cases.py", 512, 256).splitlines()[0]))
        for ranks in (1, 2, 4)
    )
    assert (np.array(more) <= 1.5 * one).all()


@with_petsc
def test_the_example():
    example = HERE.parents[1] / "docs/examples/distributed_bratu.py"
    assert "the peak is 0.79" in mpiexec(2, example, 41)


@pytest.mark.skipif(has_petsc, reason="petsc4py is installed")
def test_without_it_the_error_says_how_to_get_it():
    problem = problems.bratu(5)
    with pytest.raises(ImportError, match=r"pip install 'scipy_nl_ext\[petsc\]'"):
        root(problem.fun, problem.x0, options={"linear_solver": "petsc"})
