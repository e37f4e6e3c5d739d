"""Putting our front ends into `scipy.optimize`, and taking them out."""

import functools
import inspect
import multiprocessing
from contextlib import AbstractContextManager, ExitStack
from multiprocessing import spawn
from typing import Any

import scipy.optimize

from .._core.caller import EVER_PATCHED
from .._core.inputs import option_dict
from .._core.settings import as_reach
from .._core.types import Function
from .curve_fit import curve_fit
from .fsolve import fsolve
from .least_squares import least_squares
from .minimize import minimize
from .root import root

_OURS: dict[str, Function] = {
    function.__name__: function for function in (root, fsolve, least_squares, curve_fit, minimize)
}
_SCIPYS = {name: getattr(scipy.optimize, name) for name in _OURS}


def patch_scipy(*, reach: str | None = None) -> AbstractContextManager[object]:
    """Put `root`, `fsolve`, `least_squares`, `curve_fit` and `minimize` into `scipy.optimize`.

    This affects the whole process, including other packages. Code that has already run
    ``from scipy.optimize import root`` keeps SciPy's, so patch first, or run the program as
    ``python -m scipy_nl_ext program.py``.

    Parameters
    ----------
    reach : {'near', 'far'}, optional
        The default of the option ``reach`` for every call through `scipy.optimize`. Without it,
        calls from installed packages are 'near', since those were written for SciPy's failures,
        and the program's own are 'far'.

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
    functions = _OURS
    if reach is not None:
        functions = {name: _reaching(_OURS[name], as_reach(reach)) for name in _OURS}
    undo, before = ExitStack(), {name: getattr(scipy.optimize, name) for name in _OURS}
    undo.callback(vars(scipy.optimize).update, before)
    vars(scipy.optimize).update(functions)
    EVER_PATCHED.add(scipy.optimize.__name__)
    return undo


def _reaching(front_end: Function, reach: str) -> Function:
    """`front_end` with another default for ``reach``, which only the default method uses."""
    names = list(inspect.signature(front_end).parameters)

    @functools.wraps(front_end)
    def function(*args: Any, **kwargs: Any) -> Any:
        given = dict(zip(names, args, strict=False))
        if given.get("method", kwargs.get("method")) is not None:
            return front_end(*args, **kwargs)
        if "options" in given:
            args, kwargs["options"] = args[:-1], args[-1]
        options = {"reach": reach} | option_dict(kwargs.pop("options", None))
        return front_end(*args, **kwargs, options=options)

    # It pickles as what SciPy holds under this name.
    function.__module__ = scipy.optimize.__name__
    return function


def patch_with_children(reach: str | None) -> None:
    """Patch SciPy here, and first of all in each process that `multiprocessing` spawns.

    Such a process unpickles the data that prepare it, and only then imports the main module.
    """
    patch_scipy(reach=reach)

    class Patch:
        def __reduce__(self) -> tuple[Function, tuple[Any, ...]]:
            return patch_with_children, (reach,)

    prepared = spawn.get_preparation_data
    vars(spawn)["get_preparation_data"] = lambda name: prepared(name) | {"patch": Patch()}
    if "forkserver" in multiprocessing.get_all_start_methods():
        # The server would otherwise import the main module unpatched.
        multiprocessing.set_forkserver_preload([])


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
