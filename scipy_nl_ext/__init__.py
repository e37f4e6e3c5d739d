"""Large nonlinear systems, least squares and minimisation behind scipy.optimize's signatures."""

from . import minimizers, problems, roots
from ._derivatives.check import check_jacobian
from ._frontends.absolute_value import solve_ave, solve_lcp
from ._frontends.curve_fit import curve_fit
from ._frontends.least_squares import least_squares
from ._frontends.minimize import minimize
from ._frontends.root import root

__version__ = "0.1.0"

__all__ = [
    "check_jacobian",
    "curve_fit",
    "least_squares",
    "minimize",
    "minimizers",
    "problems",
    "root",
    "roots",
    "solve_ave",
    "solve_lcp",
]
