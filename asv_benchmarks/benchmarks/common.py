"""Measuring tools. asv takes any rise for a regression, so every figure is one to keep low."""

import contextlib
import importlib
import math
import os
import signal
import sys
import time
import tracemalloc

#: SCIPY_NL_EXT_SMALL=1 shrinks every problem, to check that the benchmarks run.
SMALL = bool(os.environ.get("SCIPY_NL_EXT_SMALL"))
EXTRAS = (
    *("pyamg", "pymklpardiso._mkl_pardiso", "nbklu.solver", "mumps.mumps"),
    *("rslab", "numba", "scipy_nl_ext._linalg.compiled.ilu0"),
    *("sksparse", "sksparse.cholmod", "sksparse.klu", "sksparse.umfpack"),
)
#: Open MPI refuses to run as root, or on more ranks than cores, unless it is told to.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def sized(full, small):
    return small if SMALL else full


def best_time(function, repeats=3, enough=10.0):
    """The least of a few runs; fewer if they have taken `enough` seconds already."""
    times = []
    while len(times) < sized(repeats, 1) and sum(times) < enough:
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_bytes(function):
    """The most memory that NumPy and Python held at once, above what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def geometric_mean(values):
    values = list(values)
    return math.exp(sum(map(math.log, values)) / len(values))


def hide_extras():
    """Make this process see no optional packages. asv gives each benchmark a process."""
    sys.modules.update(dict.fromkeys(EXTRAS))


def load_extras():
    """Import the optional packages that are installed, so that no timed run has to."""
    for name in EXTRAS:
        with contextlib.suppress(ImportError):
            importlib.import_module(name)


def solved(result):
    """A failure has no time."""
    if not result.success:
        raise RuntimeError(result.message)
    return result


def ratio_of_times(first, second, repeats=5, enough=20.0):
    """The best time of one over that of the other. They take turns, so a busy spell slows both."""
    times = []
    while len(times) < sized(repeats, 1) and sum(map(sum, times)) < enough:
        times.append((best_time(first, 1), best_time(second, 1)))
    return min(pair[0] for pair in times) / min(pair[1] for pair in times)


def seconds_in_child(prepare, limit):
    return cost_in_child(prepare, limit)[0]


def cost_in_child(prepare, limit):
    """The best time of ``prepare()()`` in a forked process, and the peak memory of that.

    The time is infinite if it fails or passes `limit`. A hopeless factorisation cannot be
    interrupted in any other way.
    """
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            run, best = prepare(), math.inf
            for repeat in range(sized(12, 1)):
                # A short run needs more repeats to meet a quiet spell.
                if repeat and best > (3.0 if repeat < 3 else 1.5 / repeat):
                    break
                signal.setitimer(signal.ITIMER_REAL, limit)
                best = min(best, best_time(run, 1))
                os.write(writer, f"{best} ".encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        times = pipe.read().split()
    return float(times[-1]) if times else math.inf, os.wait4(child, 0)[2].ru_maxrss


def fastest(candidates, limit=30.0):
    """The name and time of the fastest of some `prepare` functions for `seconds_in_child`."""
    return ranked(candidates, limit)[0]


def ranked(candidates, limit):
    times = {}
    for name, prepare in candidates.items():
        # The allowance is for noise, and for a first run's cold caches.
        times[name] = seconds_in_child(
            prepare, min(1.5 * min(times.values(), default=limit) + 0.05, limit)
        )
    return sorted(times.items(), key=lambda item: item[1])
