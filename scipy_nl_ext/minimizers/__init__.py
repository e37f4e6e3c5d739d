"""Methods for minimisation, with or without bounds and constraints.

Each has the signature of a custom minimiser, so it works as ``method=`` in
`scipy.optimize.minimize` and `scipy.optimize.basinhopping`. `scipy_nl_ext.minimize` documents the
shared arguments, options and result.
"""

from ._auto import auto
from ._conjugate_directions import conjugate_directions
from ._interior_point import interior_point
from ._lbfgs import lbfgs
from ._newton import newton
from ._nlcg import nlcg
from ._quasi_newton import bfgs_mwwp, quasi_newton

__all__ = [
    "auto",
    "bfgs_mwwp",
    "conjugate_directions",
    "interior_point",
    "lbfgs",
    "newton",
    "nlcg",
    "quasi_newton",
]
