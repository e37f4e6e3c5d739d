"""Exceptions and floating-point errors in the user's functions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .types import Function, Vector

Errors = tuple[type[Exception], ...]

#: What `math` and most libraries raise for an argument outside a function's domain.
USUAL_DOMAIN_ERRORS: Errors = (ValueError, ArithmeticError)


def as_domain_errors(value: Any) -> Errors:
    """The option ``domain_errors``: None, an exception type, or several."""
    if value is None:
        return ()
    errors = tuple(value) if isinstance(value, tuple | list | set | frozenset) else (value,)
    if not all(isinstance(error, type) and issubclass(error, Exception) for error in errors):
        raise TypeError(
            f"domain_errors must be an exception type or a tuple of them, got {value!r:.80}."
        )
    return errors


def note_point(error: Exception, x: Vector) -> None:
    """Add a note with the point at which the function failed, and the option that avoids it."""
    point = np.array2string(x, separator=", ", threshold=20, floatmode="unique")
    note = (
        f"Raised at x = {point}. If that is a trial point outside the function's domain, pass "
        f"options={{'domain_errors': {type(error).__name__}}} to shorten the step instead."
    )
    # Python 3.10 has no add_note. An exception may come through several solves, or be frozen.
    vars(error).setdefault("__notes__", []).append(note)


def nan_outside_domain(fun: Function, errors: Errors, fill: float = math.nan) -> Function:
    """`fun` for one of SciPy's solvers: after the first call, `errors` give a value of `fill`."""
    filled: list[Any] = []

    def like(value: Any) -> Any:
        return np.full(np.shape(value), fill)[()]

    def guarded(*args: Any, **kwargs: Any) -> Any:
        try:
            value = fun(*args, **kwargs)
        except errors:
            if filled:
                return filled[0]
            raise
        if not filled:
            paired = isinstance(value, tuple) and len(value) == 2 and np.ndim(value[1]) > 0
            filled.append(tuple(map(like, value)) if paired else like(value))
        return value

    return guarded if errors else fun


def quietly() -> np.errstate:
    """Silence floating-point warnings in this thread: a bad trial point only shortens the step."""
    return np.errstate(all="ignore")


def callers_errstate() -> Callable[[Function], Function]:
    """A decorator that restores, inside `quietly`, the present modes other than warning."""
    modes: Any = np.geterr()
    if {"warn", "ignore"}.issuperset(modes.values()):
        return lambda function: function
    modes = {kind: "ignore" if mode == "warn" else mode for kind, mode in modes.items()}

    def decorate(function: Function) -> Function:
        @functools.wraps(function, assigned=(), updated=())
        def call(*args: Any, **kwargs: Any) -> Any:
            with np.errstate(**modes):
                return function(*args, **kwargs)

        return call

    return decorate
