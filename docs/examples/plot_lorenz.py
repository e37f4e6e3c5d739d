from scipy_nl_ext import continuation, plots


def lorenz(state, r):
    x, y, z = state
    return [10 * (y - x), x * (r - z) - y, x * y - 8 / 3 * z]


branch = continuation(lorenz, [0, 0, 0], (0, 30), options={"stability": True, "switch": True})
plots.branch(branch, y=0).set(xlabel="r", ylabel="x")
