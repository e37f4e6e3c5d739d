"""Defaults and warning locations that depend on the calling code."""

from functools import lru_cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import scipy.optimize

from .domain import as_domain_errors, nan_outside_domain
from .inputs import calling_frame
from .settings import as_reach
from .types import Function

_SCIPYS_FSOLVE = scipy.optimize.fsolve
#: The modules that `patch_scipy` has ever patched. A package keeps the functions that it imported.
EVER_PATCHED: set[str] = set()


def is_patched() -> bool:
    """Whether `scipy.optimize` now holds our front ends."""
    return scipy.optimize.fsolve is not _SCIPYS_FSOLVE


def with_default_reach(options: dict[str, Any]) -> dict[str, Any]:
    """`options`, with ``reach="near"`` if the caller is a package that was written for SciPy."""
    if not EVER_PATCHED or options.get("reach") is not None:
        return options
    frame = calling_frame()[0]
    is_program = frame.f_globals.get("__name__") in ("__main__", "__mp_main__")
    if is_program or not _expects_scipy(frame.f_code.co_filename):
        return options
    return options | {"reach": "near"}


@lru_cache(maxsize=256)
def _expects_scipy(filename: str) -> bool:
    """Whether a file belongs to an installed package, and does not import us by name."""
    path = Path(filename)
    if {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return False
    try:
        return __name__.partition(".")[0].encode() not in path.read_bytes()
    except OSError:
        return True


def with_domain_errors(
    fun: Function, options: dict[str, Any], fill: float = np.nan
) -> tuple[Function, dict[str, Any]]:
    """`fun` and the remaining options for one of SciPy's methods, which has no later search."""
    options = dict(options)
    as_reach(options.pop("reach", None))
    errors = as_domain_errors(options.pop("domain_errors", None))
    return nan_outside_domain(fun, errors, fill), options


def as_caller(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call one of SciPy's functions so that its warnings point at the user's line.

    They name the frame that calls it. Catching them to warn again is not safe in threads, so the
    call is made from a frame that has the user's file, line and module.
    """
    frame = calling_frame()[0]
    code = _CALL.replace(co_filename=frame.f_code.co_filename, co_firstlineno=frame.f_lineno or 1)
    return FunctionType(code, frame.f_globals)(function, args, kwargs)


_CALL = (lambda function, args, kwargs: function(*args, **kwargs)).__code__
