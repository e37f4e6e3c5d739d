"""The program that test_parallel.py runs under mpiexec. Any assertion that fails aborts it."""

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

from scipy_nl_ext import minimize, root, roots

WORLD = MPI.COMM_WORLD
N = 60
LOAD = 1 + np.sin(np.arange(N))
LAST = WORLD.rank == WORLD.size - 1
LAYOUTS = {
    "uneven": np.array_split(np.arange(N), [7, 40][: WORLD.size - 1]),
    "empty": np.array_split(np.arange(N), [0, 25][: WORLD.size - 1]),
}
ROOTS = [
    "auto",
    "newton",
    "krylov",
    "broyden1",
    "broyden2",
    "df-sane",
    "nf-df-sane",
    "filter-df-sane",
    "ttdfp",
    "spectral-ttdfp",
    "ptc",
]
MINIMIZERS = ["auto", "lbfgs", "nlcg"]


class Chain:
    """Every call communicates, so a rank that is out of step hangs the test."""

    def __init__(self, comm, mine):
        self.comm, self.mine, self.x0 = comm, mine, np.zeros(mine.size)

    def springs(self, x):
        return np.convolve(np.concatenate(self.comm.allgather(x)), [-1, 3, -1], "same")[self.mine]

    def fun(self, x):
        return self.springs(x) + x**3 - LOAD[self.mine]

    def jac(self, x):
        return LinearOperator(
            (x.size, x.size), lambda v: self.springs(v) + 3 * x**2 * v, dtype=float
        )

    def energy(self, x):
        return self.comm.allreduce(x @ self.springs(x) / 2 + (x**4).sum() / 4 - LOAD[self.mine] @ x)

    def root(self, method, fun=None, x0=None, options=(), **more):
        options = {"comm": self.comm if self.comm is WORLD else None, **dict(options)}
        return root(
            fun or self.fun,
            self.x0 if x0 is None else x0,
            method=getattr(roots, method.replace("-", "_")),
            options=options,
            **more,
        )

    def minimize(self, method, fun=None, x0=None, options=(), **more):
        options = {"comm": self.comm if self.comm is WORLD else None, "gtol": 1e-8, **dict(options)}
        return minimize(
            fun or self.energy,
            self.x0 if x0 is None else x0,
            method=method,
            jac=self.fun,
            options=options,
            **more,
        )


def same_everywhere(result):
    assert len(set(WORLD.allgather((result.success, result.nit, result.nfev, result.message)))) == 1
    return result


def on_call(number, function, fault):
    """`function`, with `fault` applied to its value at one call on the last rank."""
    calls = []

    def faulty(*args):
        value = function(*args)
        calls.append(None)
        return fault(value) if LAST and len(calls) == number else value

    return faulty


def fail(_):
    raise KeyError("mine")


def stop(_):
    raise StopIteration


def ends_everywhere(kind):
    return (
        pytest.raises(kind)
        if LAST
        else pytest.raises(RuntimeError, match=f"rank {WORLD.size - 1} raised")
    )


def agreement(chain, alone):
    for solve, names in (Chain.root, ROOTS), (Chain.minimize, MINIMIZERS):
        for name in names:
            serial, spread = (
                solve(alone, name),
                same_everywhere(solve(chain, name, options={"history": LAST})),
            )
            assert spread.success, (name, spread.message)
            assert_allclose(spread.x, serial.x[chain.mine], atol=1e-7, err_msg=name)
            assert name == "auto" or abs(spread.nit - serial.nit) <= 2 + 0.2 * serial.nit, name
    helped = chain.root(
        "krylov", jac=chain.jac, options={"preconditioner": lambda v: v / 3, "bounds": (-5, 5)}
    )
    assert_allclose(same_everywhere(helped).x, alone.root("auto").x[chain.mine], atol=1e-7)


def faults(chain):
    for solve, names, function in (
        (chain.root, ROOTS, chain.fun),
        (chain.minimize, MINIMIZERS, chain.energy),
    ):
        for name in names:
            for number in 1, 2, 5:
                with ends_everywhere(KeyError):
                    solve(name, on_call(number, function, fail))
                spoilt = same_everywhere(
                    solve(name, on_call(number, function, lambda f: f * np.nan))
                )
                assert spoilt.success == (number > 1), (name, number, spoilt.message)
            with ends_everywhere(ValueError):
                solve(name, x0=chain.x0 + (np.nan if LAST else 0))
            with ends_everywhere(KeyError):
                solve(name, callback=on_call(2, lambda *_: None, fail))
            stopped = solve(name, callback=on_call(2, lambda *_: None, stop) if LAST else None)
            assert (same_everywhere(stopped).status, stopped.nit) == (99, 2)
    with ends_everywhere(KeyError):
        chain.root(
            "krylov", jac=chain.jac, options={"preconditioner": on_call(4, lambda v: v, fail)}
        )
    assert not same_everywhere(
        chain.root("auto", lambda x: chain.fun(x) ** 2 + 1, options={"maxfev": 3000})
    ).success


def refusals(chain):
    for call in (
        lambda: chain.root("lm"),
        lambda: chain.root("auto", jac=np.eye(chain.x0.size)),
        lambda: chain.minimize("newton"),
    ):
        with pytest.raises(ValueError, match="refuses comm"):
            call()
    with pytest.raises(ValueError, match="whole objective"):
        chain.minimize("lbfgs", lambda x: float(WORLD.rank))


if __name__ == "__main__":
    for slices in LAYOUTS.values():
        spread_chain = Chain(WORLD, slices[WORLD.rank])
        agreement(spread_chain, Chain(MPI.COMM_SELF, np.arange(N)))
        faults(spread_chain)
        refusals(spread_chain)
    print("finished")
