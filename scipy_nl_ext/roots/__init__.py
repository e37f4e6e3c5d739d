"""Methods for systems of equations.

Each is ``method(fun, x0, args=(), jac=None, callback=None, tol=None, **options)``. Call one
directly, or pass it or its name to `scipy_nl_ext.root`, which documents the shared arguments,
options and result.
"""

from ._auto import auto
from ._broyden import broyden1, broyden2
from ._dogleg import dogleg
from ._lm import lm
from ._newton import krylov, newton
from ._schubert import schubert

__all__ = ["auto", "broyden1", "broyden2", "dogleg", "krylov", "lm", "newton", "schubert"]
