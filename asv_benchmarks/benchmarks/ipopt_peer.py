"""Ipopt on the arguments of `minimize`, through cyipopt."""

import numpy as np
from scipy import sparse


class Callbacks:
    """The functions, with each matrix as the entries of its pattern at the start."""

    def __init__(self, problem, has_hessian):
        self.objective, self.gradient = problem["fun"], problem["jac"]
        self._problem, self._parts, x = problem, problem["constraints"], problem["x0"]
        self.sizes = [len(values) for values in self._values(x)]
        self._jacobian = [block.tocoo() for block in self._jacobians(x)]
        if has_hessian:
            self._hessian = [block.tocoo() for block in self._hessians(x, np.ones(sum(self.sizes)))]
            self._is_lower = [block.row >= block.col for block in self._hessian]
            self.hessian, self.hessianstructure = self._entries, self._places

    def _values(self, x):
        return [part.A @ x if hasattr(part, "A") else part.fun(x) for part in self._parts]

    def _jacobians(self, x):
        return [part.A if hasattr(part, "A") else part.jac(x) for part in self._parts]

    def _hessians(self, x, y, weight=1.0):
        pairs = zip(self._parts, np.split(y, np.cumsum(self.sizes)[:-1]), strict=True)
        blocks = [part.hess(x, own) for part, own in pairs if not hasattr(part, "A")]
        first = self._problem["hess"](x)
        return [
            sparse.csr_array((weight * first.data, first.indices, first.indptr), first.shape),
            *blocks,
        ]

    def constraints(self, x):
        return np.concatenate(self._values(x))

    def jacobian(self, x):
        return np.concatenate([block.data for block in self._jacobians(x)])

    def jacobianstructure(self):
        pairs = zip(np.cumsum([0, *self.sizes[:-1]]), self._jacobian, strict=True)
        return tuple(np.hstack([(first + block.row, block.col) for first, block in pairs]))

    def _entries(self, x, y, weight):
        pairs = zip(self._hessians(x, y, weight), self._is_lower, strict=True)
        return np.concatenate([block.data[kept] for block, kept in pairs])

    def _places(self):
        pairs = zip(self._hessian, self._is_lower, strict=True)
        return tuple(np.hstack([(block.row[kept], block.col[kept]) for block, kept in pairs]))


def solve(problem, seconds):
    """The point that Ipopt's defaults give, and whether it reports success."""
    import cyipopt

    callbacks, bounds = Callbacks(problem, "hess" in problem), problem["bounds"]
    pairs = list(zip(problem["constraints"], callbacks.sizes, strict=True))
    lower, upper = (
        np.concatenate([np.broadcast_to(getattr(part, side), size) for part, size in pairs])
        for side in ("lb", "ub")
    )
    peer = cyipopt.Problem(
        problem["x0"].size, lower.size, callbacks, bounds.lb, bounds.ub, lower, upper
    )
    options = {"print_level": 0, "sb": "yes", "max_wall_time": float(seconds)}
    if "hess" not in problem:
        options["hessian_approximation"] = "limited-memory"
    for name, value in options.items():
        peer.add_option(name, value)
    x, info = peer.solve(problem["x0"])
    return x, info["status"] in (0, 1)
