"""Loading PETSc, and giving it options without leaving them in its global database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..._core.forking import fork_safe_lock
from ..._core.optional import required_module
from ..._core.space import Space
from .startup import started_petsc

#: PETSc reads options only from one database. Those under this prefix reach only our solvers.
PREFIX = "scipy_nl_ext_"
#: PETSc is not safe in threads.
ONE_AT_A_TIME = fork_safe_lock()
#: A communicator of our own for each group of ranks that has solved together.
_COMMUNICATORS: list[Any] = []


def load_petsc(feature: str = "A sparse Jacobian with comm") -> Any:
    """The module ``petsc4py.PETSc``."""
    try:
        required_module("petsc4py", feature, "scipy_nl_ext[petsc]")
        with ONE_AT_A_TIME:
            return started_petsc()
    except ImportError as error:
        debian = "Debian's package is python3-petsc4py; the manual's page on MPI says how to use it"
        raise ImportError(f"{error}. {debian}.") from error.__cause__


def communicator(space: Space) -> Any:
    """One for the ranks of `space`, after the objects that all of them have dropped are freed.

    PETSc puts a dropped object aside until a clean-up on the same communicator. The user may free
    theirs first, so ours is a copy that serves every solve on those ranks.
    """
    petsc = load_petsc()
    petsc.garbage_cleanup(petsc.COMM_SELF)
    if not space.distributed:
        return petsc.COMM_SELF
    # A rank that has failed is heard of here, and would never join one of PETSc's own messages.
    space.max(0.0)
    mpi = required_module("mpi4py.MPI", "comm", "mpi4py")
    for own in _COMMUNICATORS:
        if mpi.Comm.Compare(own, space.comm) == mpi.CONGRUENT:
            break
    else:
        # petsc4py takes no subclass.
        _COMMUNICATORS.append(own := mpi.Intracomm(space.comm).Dup())
    petsc.garbage_cleanup(own)
    return petsc.Comm(own)


def as_petsc_options(given: Any) -> dict[str, Any]:
    """The option ``petsc_options``, with no dashes before its names."""
    if not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
        raise TypeError(
            f"petsc_options must be a dict such as {{'pc_type': 'gamg'}}, got {given!r:.80}."
        )
    return {name.lstrip("-"): value for name, value in given.items()}


@contextmanager
def with_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Hold `options` under the prefix. The parts of a solver read theirs as late as the solve."""
    database = load_petsc().Options(PREFIX)
    with ONE_AT_A_TIME:
        try:
            for name, value in options.items():
                database.setValue(name, value)
            yield
        finally:
            for name in options:
                database.delValue(name)
