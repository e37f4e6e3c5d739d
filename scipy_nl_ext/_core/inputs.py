"""Checks of what the user passes in."""

import contextlib
import difflib
import inspect
import math
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from types import FrameType
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .types import EPS, Function, Vector

_PACKAGE = __name__.partition(".")[0]
_FLOAT = np.dtype(float)


class ShapeMismatch(ValueError, TypeError):
    """A bad value, for which SciPy raises TypeError: code that catches either keeps working."""


class ComplexRefused(TypeError):
    """Complex numbers, where real ones are expected."""


class NotFinite(ValueError):
    """A start that is not finite, or has no finite value. SciPy returns a failure for it."""


def real_array(value: Any, name: str) -> Vector:
    """A float64 copy of `value`, which must hold real numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind in "mMSUT":  # Dates, durations and numerals, which SciPy converts too.
        with contextlib.suppress(ValueError):
            return array.astype(float, order="C")
    if array.dtype.kind == "c":
        raise complex_refused(name)
    raise TypeError(f"{name} must be an array of real numbers, got {value!r:.80}.")


def real_part(value: Any, size: float = 0.0) -> Any:
    """`value`, made real if it is complex only in type, as ``v.conj() @ H @ v`` is.

    Its imaginary part must be no more than the rounding error of terms of this `size`.
    """
    if getattr(value, "dtype", None) is _FLOAT or not is_complex(value):
        return value
    real = np.real(value)
    rounding = 1e4 * np.finfo(np.asarray(value).dtype).eps * max(np.abs(real).max(), size)
    return value if (np.abs(np.imag(value)) > rounding).any() else real


def is_complex(value: Any) -> bool:
    """Whether `value` holds complex numbers. What is no array at all is reported later."""
    try:
        # Some array types, such as quantities with units, refuse `np.iscomplexobj`.
        kind = getattr(getattr(value, "dtype", None), "kind", None)
        return (kind or np.asarray(value).dtype.kind) == "c"
    except (TypeError, ValueError):
        return False


def complex_refused(name: str) -> ComplexRefused:
    """The error for complex input."""
    return ComplexRefused(
        f"{name} is complex, but real numbers are expected. "
        "For complex unknowns in a system or a fit, give a complex x0."
    )


def finite_array(value: Any, name: str, *, may_be_empty: bool = False) -> Vector:
    """A float64 copy of `value`, which must hold finite real numbers."""
    array = real_array(value, name)
    if array.size == 0 and not may_be_empty:
        raise ValueError(f"{name} is empty; it must hold at least one number.")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        index = np.flatnonzero(~np.isfinite(array))[0]
        raise NotFinite(f"{name} must be finite, but entry {index} is {array.flat[index]}.")
    return array


def positive_vector(value: Any, name: str, size: int) -> Vector:
    """A positive number for each unknown, from one number or from `size` of them."""
    array = finite_array(value, name).ravel()
    if array.size not in (1, size) or (array <= 0).any():
        raise ValueError(f"{name} must be 1 or {size} positive numbers, got {value!r:.80}.")
    return np.broadcast_to(array, size)


def option_dict(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of the user's options."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, got {type(options).__name__}.")
    return dict(options)


def check_callable(value: Any, name: str, *, optional: bool = False) -> None:
    """Refuse what cannot be called."""
    if not (callable(value) or (optional and value is None)):
        raise TypeError(f"{name} must be callable, got {type(value).__name__}.")


def _number(value: Any) -> float:
    """`value` as a float, if it is one real number of any type or shape; else NaN."""
    if isinstance(value, str | bytes) or is_complex(value):
        return math.nan
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        return math.nan


def nonnegative(value: Any, name: str) -> Any:
    """A tolerance or a limit: None, or a Python number of at least zero."""
    if value is None:
        return None
    number = value if type(value) in (int, float) else _number(value)
    if not number >= 0:
        raise ValueError(f"{name} must be a number that is not negative, got {value!r}.")
    return int(value) if isinstance(value, np.integer) else number


def check_nonnegative(**values: Any) -> None:
    """Refuse a tolerance or a limit that is neither None nor a number of at least zero."""
    for name, value in values.items():
        nonnegative(value, name)


def check_between(low: float, high: float, **values: Any) -> None:
    """Refuse a parameter outside the open interval from `low` to `high`."""
    for name, value in values.items():
        if not low < _number(value) < high:
            raise ValueError(f"{name} must lie between {low:g} and {high:g}, got {value!r}.")


def choice(value: Any, name: str, known: Collection[str], opening: str = "") -> str:
    """The known name that `value` spells, in any case and with hyphens or underscores.

    `opening` is how SciPy's error begins.
    """
    spelling = value.lower().replace("_", "-") if isinstance(value, str) else None
    if spelling is None or spelling not in known:
        opening = opening or f"Unknown {name} {value!r}."
        raise ValueError(
            f"{opening}{_suggestion(spelling or '', known)} Expected one of: {', '.join(known)}."
        )
    return spelling


def _suggestion(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=cutoff)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def warn_unknown_options(unknown: Iterable[str], known: Collection[str]) -> None:
    """Give SciPy's warning for each unknown option, with the nearest known name."""
    for name in unknown:
        warn(f"Unknown solver options: {name}.{_suggestion(name, known, 0.3)}", OptimizeWarning)


def calling_frame() -> tuple[FrameType, int]:
    """The first frame outside this package, and its stack level as seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    return frame, level


def signature_of(function: Function) -> inspect.Signature:
    """The signature, with its annotations unread: from Python 3.14 on, reading them may raise."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    warnings.warn(message, category, stacklevel=calling_frame()[1])


def rounding_of(values: Vector) -> float:
    """The relative rounding error of numbers of this type, once they are in double precision."""
    is_short = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return float(np.finfo(values.dtype).eps) if is_short else EPS
