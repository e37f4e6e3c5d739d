"""CHOLMOD, KLU and UMFPACK through scikit-sparse. Each analyses a pattern once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, out_of_memory, sign_of_factors, singular
from ..guard import Factorisation
from ..matrices import is_symmetric


@contextmanager
def _native_call(name: str, module: Any, failure: LinearSolveFailed) -> Iterator[None]:
    """Turn the errors of the library `name` into ours, and hide its warnings of near singularity.

    `warnings.catch_warnings` would erase the filters that other threads add meanwhile.
    """
    filters: Any = warnings.filters
    ignored = ("ignore", None, getattr(module, f"{name}Warning"), None, 0)
    filters.insert(0, ignored)
    try:
        yield
    except getattr(module, f"{name}Error") as error:
        if type(error).__name__.endswith(("OutOfMemoryError", "TooLargeError", "OverflowError")):
            raise out_of_memory(name.upper()) from error
        raise failure from None
    finally:
        with suppress(ValueError):
            filters.remove(ignored)


def _not_definite() -> LinearSolveFailed:
    return LinearSolveFailed(
        "CHOLMOD needs a symmetric definite matrix, and this one is not.",
        "Leave linear_solver unset.",
    )


class Cholmod(Factorisation):
    """Cholesky factorisation of a symmetric matrix that is positive or negative definite."""

    name = "cholmod"
    weak_pivoting = long_indices = True

    def __init__(self) -> None:
        self._module = required_module(
            "sksparse.cholmod", "linear_solver='cholmod'", "scikit-sparse"
        )
        self._before_0_5 = hasattr(self._module, "analyze")
        self._factor: Any = None

    def _forget(self) -> None:
        self._factor = None

    def _factorise(self, matrix: Matrix) -> None:
        if not is_symmetric(matrix):
            raise _not_definite()
        self._sign = -1.0 if matrix.diagonal().sum() < 0 else 1.0
        # The rows of a symmetric matrix are its columns, so no conversion is needed.
        columns = sparse.csc_matrix(
            (self._sign * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape
        )
        with _native_call("Cholmod", self._module, _not_definite()):
            self._cholesky(columns)

    def _cholesky(self, columns: Any) -> None:
        if self._before_0_5:
            if self._factor is None:
                self._factor = self._module.analyze(columns, ordering_method="amd")
            self._factor.cholesky_inplace(columns)
        else:
            if self._factor is None:
                self._factor = self._module.CholeskyFactor(columns, order="amd")
            self._factor.factorize(columns)

    def determinant_sign(self) -> int:
        pivots = self._factor.D() if self._before_0_5 else np.ones(self._analysed.shape[0])
        return sign_of_factors(self._sign * pivots)

    def positive_definite(self) -> bool:
        """Whether the matrix is. Before 0.5, an LDLᵀ factorisation may succeed where it is not."""
        return self._sign > 0 and (not self._before_0_5 or bool((self._factor.D() > 0).all()))

    def _solve(self, rhs: Vector) -> Vector:
        solve = self._factor.solve_A if self._before_0_5 else self._factor.solve
        with _native_call("Cholmod", self._module, _not_definite()):
            return self._sign * solve(rhs)


class _SuiteSparseLU(Factorisation):
    """What KLU and UMFPACK share."""

    weak_pivoting = long_indices = True
    _factor_class: str

    def __init__(self) -> None:
        self._module = required_module(
            f"sksparse.{self.name}", f"linear_solver='{self.name}'", "scikit-sparse>=0.5"
        )
        self._factor: Any = None

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            with _native_call(self.name.upper(), self._module, singular()):
                yield
        except LinearSolveFailed:
            self._factor = None
            raise

    def _forget(self) -> None:
        self._factor = None

    def _factorise(self, matrix: Matrix) -> None:
        columns, self._stale = matrix.tocsc(), self._factor is not None
        with self._checked():
            if self._factor is None:
                self._factor = getattr(self._module, self._factor_class)(columns)
            self._factor.factorize(columns)

    def _solve(self, rhs: Vector) -> Vector:
        with self._checked():
            return self._factor.solve(rhs.copy())


class Klu(_SuiteSparseLU):
    """For networks, whose factors hardly fill. It keeps the first matrix's pivots."""

    name = "klu"
    setup_cost = 6.0
    _factor_class = "KLUFactor"


class Umfpack(_SuiteSparseLU):
    """For factors that fill enough to gain from dense kernels."""

    name = "umfpack"
    _factor_class = "UMFFactor"
