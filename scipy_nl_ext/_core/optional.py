"""Optional packages, loaded on first use."""

import importlib
from types import ModuleType

from .forking import end_openmp_threads_at_forks, fork_safe_lock

# A child would wait for ever for an import that another thread had begun before the fork.
_LOADING = fork_safe_lock()


def _load(name: str) -> ModuleType:
    with _LOADING:
        module = importlib.import_module(name)
    end_openmp_threads_at_forks()
    return module


def optional_module(name: str) -> ModuleType | None:
    """An optional package, or None where it is missing or does not load."""
    try:
        return _load(name)
    except Exception:  # One that was built for another NumPy may raise anything.
        return None


def required_module(name: str, feature: str, requirement: str) -> ModuleType:
    """An optional package that the user has asked for, or an error that says how to get it."""
    try:
        return _load(name)
    except ModuleNotFoundError:
        remedy = "Install it with: pip install"
        cause = None
    except Exception as error:
        remedy = f"It fails to load ({error}). Update it with: pip install --upgrade"
        cause = error
    raise ImportError(f"{feature} needs {name}. {remedy} '{requirement}'") from cause
