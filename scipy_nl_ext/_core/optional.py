"""Optional packages, loaded on first use."""

import importlib
from types import ModuleType


def optional_module(name: str) -> ModuleType | None:
    """An optional package, or None where it is not installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def required_module(name: str, feature: str, requirement: str) -> ModuleType:
    """An optional package that the user has asked for, or an error that says how to get it."""
    module = optional_module(name)
    if module is None:
        raise ImportError(f"{feature} needs {name}. Install it with: pip install '{requirement}'")
    return module
