"""Starting PETSc on one rank at a time, unless the user has started it.

PETSc starts and ends collectively on its world, and a solve may run on only some of the ranks. So
its world is this rank alone for those two moments. In between it is MPI's, as the user expects.
"""

import atexit
import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..._core.optional import optional_module


@cache
def started_petsc() -> Any:
    """The module ``petsc4py.PETSc``. Importing it by that name would start it on every rank."""
    import petsc4py.lib

    with _signal_handlers_kept():
        petsc = petsc4py.lib.ImportPETSc()
        mpi = None if petsc.Sys.isInitialized() else optional_module("mpi4py.MPI")
        if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
            petsc4py.init(comm=mpi.COMM_SELF)
            _set_world(mpi.COMM_WORLD)
            atexit.register(_set_world, mpi.COMM_SELF)
        else:
            petsc4py.init()  # If PETSc is running, this only tells the module its communicators.
    return petsc


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """PETSc's own would end the process at a broken pipe; Open MPI and UCX install more.

    The module `signal` sees no handler that C has set, and works only in the main thread.
    """
    sigaction = ctypes.CDLL(None).sigaction
    # Any platform's structure fits.
    actions = {number: ctypes.create_string_buffer(512) for number in range(1, 32)}
    for number, action in actions.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            sigaction(number, action, None)


def _set_world(comm: Any) -> None:
    """petsc4py sets the variable only before the start, but reads it at each ``init``."""
    import petsc4py
    from mpi4py import MPI

    world = ctypes.c_char.in_dll(ctypes.CDLL(petsc4py.PETSc.__file__), "PETSC_COMM_WORLD")
    ctypes.memmove(ctypes.addressof(world), MPI._addressof(comm), MPI._sizeof(comm))
    petsc4py.init()
