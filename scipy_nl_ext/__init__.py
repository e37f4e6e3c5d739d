"""Large nonlinear systems, least squares and minimisation behind scipy.optimize's signatures."""

import contextlib
import importlib
from typing import Any

import scipy.optimize

from . import minimizers, plots, problems, roots
from ._derivatives.check import check_jacobian
from ._derivatives.detection import detect_sparsity
from ._frontends.absolute_value import solve_ave, solve_lcp
from ._frontends.continuation import continuation
from ._frontends.covariance import covariance
from ._frontends.curve_fit import curve_fit
from ._frontends.curve_fit_many import curve_fit_many
from ._frontends.fsolve import fsolve
from ._frontends.least_squares import least_squares
from ._frontends.minimize import minimize
from ._frontends.patching import patch_scipy, unpatch_scipy
from ._frontends.root import root
from ._frontends.sensitivity import sensitivity
from ._frontends.solver import Solver

__version__ = "0.3.0"

__all__ = [
    "Solver",
    "check_jacobian",
    "continuation",
    "covariance",
    "curve_fit",
    "curve_fit_many",
    "detect_sparsity",
    "fsolve",
    "least_squares",
    "minimize",
    "minimizers",
    "patch_scipy",
    "plots",
    "problems",
    "root",
    "roots",
    "sensitivity",
    "solve_ave",
    "solve_lcp",
    "unpatch_scipy",
]
__all__ += [name for name in scipy.optimize.__all__ if name not in __all__]


def __getattr__(name: str) -> Any:
    """Pass the other public names of scipy.optimize through."""
    if name in __all__:
        return getattr(scipy.optimize, name)
    if name == "elementwise":  # SciPy loads this public submodule only on request.
        with contextlib.suppress(ImportError):
            return importlib.import_module("scipy.optimize.elementwise")
    raise AttributeError(f"Neither {__name__} nor scipy.optimize has the public name {name!r}.")


def __dir__() -> list[str]:
    return sorted(__all__)
