"""A system in complex unknowns, as a real system of twice the size."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._core.driver import wants_result
from .._core.foreign import from_foreign
from .._core.types import Function, Vector
from .._linalg.matrices import is_operator
from .._linalg.real_forms import as_complex, as_real, on_parts, real_matrix, real_pattern
from .result import CONVERGED


def real_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options of the real system."""
    options = {name: value for name, value in options.items() if name != "col_deriv"}
    for name in "bounds", "projection":
        if options.get(name) is not None:
            raise ValueError(
                f"{name} cannot be used with a complex x0: complex numbers have no order."
            )
    conversions: dict[str, Function] = {
        "jac_sparsity": real_pattern,
        "band": lambda band: [2 * width + 1 for width in band],
        "x_scale": _twice,
        "diag": _twice,
        "preconditioner": _real_preconditioner,
        "tol_norm": lambda norm: lambda parts: norm(as_complex(parts)),
        # Parts that are within this have a modulus within fatol.
        "fatol": lambda fatol: fatol if options.get("tol_norm") else fatol / math.sqrt(2),
    }
    return options | {
        name: convert(options[name])
        for name, convert in conversions.items()
        if options.get(name) is not None
    }


def _twice(sizes: Any) -> Any:
    return sizes if isinstance(sizes, str) or np.size(sizes) == 1 else np.repeat(sizes, 2)


def _real_preconditioner(given: Any) -> Any:
    if isinstance(given, str):
        return given
    if hasattr(given := from_foreign(given), "solve"):
        return on_parts(given.solve)
    if (
        is_operator(given)
        or sparse.issparse(given)
        or (isinstance(given, np.ndarray) and given.ndim == 2)
    ):
        return real_matrix(given)

    def either(parts: Vector) -> Any:
        """It applies an inverse to a vector, or makes one for a point."""
        made = given(as_complex(parts))
        return (
            as_real(made)
            if isinstance(made, np.ndarray) and made.ndim == 1
            else _real_preconditioner(made)
        )

    return either


def real_callback(callback: Any) -> Any:
    """`callback`, for iterates that come as parts."""
    if not callable(callback):
        return callback

    def for_parts(intermediate_result: OptimizeResult) -> None:
        x, f = as_complex(intermediate_result.x), as_complex(intermediate_result.fun)
        if wants_result(callback):
            callback(intermediate_result=OptimizeResult(intermediate_result, x=x, fun=f))
        else:
            callback(x, f)

    return for_parts


def complex_result(real: OptimizeResult, options: dict[str, Any]) -> OptimizeResult:
    """The result of the real system, in complex numbers. MINPACK's factors are left out."""
    result = OptimizeResult({k: v for k, v in real.items() if k not in ("fjac", "r", "qtf")})
    result.update(
        x=as_complex(real.x),
        fun=as_complex(real.fun),
        converged=real.converged.reshape(-1, 2).all(axis=1),
    )
    fatol, largest = options.get("fatol"), np.abs(result.fun).max()
    plain = options.get("tol_norm") is None and options.get("comm") is None and real.status != 99
    if plain and fatol is not None and largest <= fatol:
        message = f"{CONVERGED} max|F| = {largest:.3g} is at most fatol = {fatol:.3g}."
        result.update(
            success=True, status=1, message=message, converged=np.ones(result.x.size, bool)
        )
    return result
