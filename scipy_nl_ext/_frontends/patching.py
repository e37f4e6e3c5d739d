"""Putting our front ends into `scipy.optimize`, and taking them out."""

from contextlib import AbstractContextManager, ExitStack

import scipy.optimize

from .curve_fit import curve_fit
from .fsolve import fsolve
from .least_squares import least_squares
from .minimize import minimize
from .root import root

_OURS = {
    function.__name__: function for function in (root, fsolve, least_squares, curve_fit, minimize)
}
_SCIPYS = {name: getattr(scipy.optimize, name) for name in _OURS}


def patch_scipy() -> AbstractContextManager[object]:
    """Put `root`, `fsolve`, `least_squares`, `curve_fit` and `minimize` into `scipy.optimize`.

    This affects the whole process, including other packages. Code that has already run
    ``from scipy.optimize import root`` keeps SciPy's, so patch first, or run the program as
    ``python -m scipy_nl_ext program.py``. A second call changes nothing.

    Returns
    -------
    context manager
        In a ``with`` block, it restores on exit whatever was there before.

    Examples
    --------
    >>> import scipy.optimize
    >>> from scipy_nl_ext import patch_scipy, roots
    >>> with patch_scipy():
    ...     scipy.optimize.root(lambda x: x**3 - 8, [1.0], method=roots.lm).x
    array([2.])
    """
    undo = ExitStack()
    undo.callback(
        vars(scipy.optimize).update, {name: getattr(scipy.optimize, name) for name in _OURS}
    )
    vars(scipy.optimize).update(_OURS)
    return undo


def unpatch_scipy() -> None:
    """Give `scipy.optimize` its own five functions back, however often it was patched.

    Examples
    --------
    >>> import scipy.optimize
    >>> import scipy_nl_ext
    >>> _ = scipy_nl_ext.patch_scipy()
    >>> scipy_nl_ext.unpatch_scipy()
    >>> scipy.optimize.root is scipy_nl_ext.root
    False
    """
    vars(scipy.optimize).update(_SCIPYS)
