"""Surviving a fork, which copies the memory of a process but only one of its threads."""

import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
_CAN_FORK = hasattr(os, "register_at_fork")
# OpenMP's omp_pause_soft.
_SOFT_PAUSE = 1


def fork_safe_lock() -> AbstractContextManager[bool]:
    """A lock that a fork waits for, so the child finds it free and what it guards in order."""
    lock = threading.RLock()
    if _CAN_FORK:
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


@cache
def end_openmp_threads_at_forks() -> None:
    """GNU OpenMP keeps idle threads, and a child would wait for ever for them to join its loops.

    CHOLMOD 3 asks for four whatever ``OMP_NUM_THREADS`` says. The next loop starts new ones.
    """
    if _CAN_FORK:
        os.register_at_fork(before=_end_openmp_threads)


def _end_openmp_threads() -> None:
    with suppress(OSError, AttributeError):  # It is not loaded, or older than OpenMP 5.
        openmp = ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)
        openmp.omp_pause_resource(_SOFT_PAUSE, openmp.omp_get_initial_device())


class cached_property(Generic[Value]):
    """That of `functools` holds one lock for all instances before Python 3.12. This has none."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
