"""Starting PETSc on one rank at a time, unless the user has started it.

PETSc starts and ends collectively on its world, and a solve may run on only some of the ranks. So
its world is this rank alone for those two moments. In between it is MPI's, as the user expects.
"""

import atexit
import ctypes
from functools import cache
from typing import Any

from ..._core.optional import optional_module

# Its handlers would end the process at a broken pipe. It reads this switch only as it starts.
_NO_HANDLERS = "-no_signal_handler"


@cache
def started_petsc() -> Any:
    """The module ``petsc4py.PETSc``. Importing it by that name would start it on every rank."""
    import petsc4py.lib

    petsc = petsc4py.lib.ImportPETSc()
    if petsc.Sys.isInitialized():
        petsc4py.init()  # C code may have started it, and then the module knows no communicators.
        return petsc
    mpi = optional_module("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        petsc4py.init([_NO_HANDLERS], comm=mpi.COMM_SELF)
        _set_world(mpi.COMM_WORLD)
        atexit.register(_set_world, mpi.COMM_SELF)
    else:
        petsc4py.init([_NO_HANDLERS])
    petsc.Options().delValue(_NO_HANDLERS)
    return petsc


def _set_world(comm: Any) -> None:
    """petsc4py sets the variable only before the start, but reads it at each ``init``."""
    import petsc4py
    from mpi4py import MPI

    world = ctypes.c_char.in_dll(ctypes.CDLL(petsc4py.PETSc.__file__), "PETSC_COMM_WORLD")
    ctypes.memmove(ctypes.addressof(world), MPI._addressof(comm), MPI._sizeof(comm))
    petsc4py.init()
