"""A rewritten problem as a call of a front end, and what came of it."""

import functools
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from .problem import SMALL, dense
from .rewriting import Rewritten

MATRICES = {
    "dense": dense,
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "lil": sparse.lil_matrix,
    "operator": aslinearoperator,
}


class Counted:
    """A function that counts its calls."""

    def __init__(self, function):
        functools.update_wrapper(self, function)
        self.calls = 0

    def __call__(self, *args):
        self.calls += 1
        return self.__wrapped__(*args)


@dataclass
class Call:
    """`library.name(fun, *args, **kwargs)`. Its counters serve for one run."""

    name: str
    written: Rewritten
    fun: Counted
    args: tuple
    kwargs: dict
    jac: Counted | None = None
    hess: Counted | None = None
    strays: list = field(default_factory=list)  # The points outside the bounds that `fun` saw.

    def __call__(self, library):
        return getattr(library, self.name)(self.fun, *self.args, **self.kwargs)

    def outcome(self, library):
        """The result under `root`'s names, with any `error`, the `warnings` and what was done."""
        arrays = [each for each in self.args if isinstance(each, np.ndarray)]
        copies = [each.copy() for each in arrays]
        with (
            warnings.catch_warnings(record=True) as caught,
            np.errstate(all="warn", under="ignore"),
        ):
            warnings.simplefilter("always")
            try:
                result = OptimizeResult(READERS.get(self.name, dict)(self(library)), error=None)
            except Exception as error:
                result = OptimizeResult(success=False, error=error, message=repr(error))
        kept = all(map(functools.partial(np.array_equal, equal_nan=True), arrays, copies))
        counters = {"nfev": self.fun, "njev": self.jac, "nhev": self.hess}
        made = {name: counter.calls for name, counter in counters.items() if counter}
        return OptimizeResult(result, warnings=caught, kept=kept, made=made, strays=self.strays[:])


def read_fsolve(output):
    x, info, status, message = output
    return info | {"x": x, "fun": info["fvec"], "success": status == 1, "message": message}


def read_curve_fit(output):
    return read_fsolve((output[0], output[2], 1, output[3])) | {"pcov": output[1]}


READERS = {
    "fsolve": read_fsolve,
    "curve_fit": read_curve_fit,
    "sensitivity": lambda output: {"dxdp": output, "success": True, "message": ""},
}


def forms(name, problem):
    """The ways to give this front end the problem's derivatives, the plainest first.

    A form that is listed twice is drawn twice as often.
    """
    n = problem.start.size
    if not problem.takes_jac:
        return ["none"]
    # Blocks cannot be seen in an operator, nor always without a pattern above 1000 unknowns.
    left_out = {"dense": n > 500, "operator": problem.blocks > 1}
    left_out["none"] = n > 1000 and problem.blocks > 1
    matrices = [form for form in ("dense", *MATRICES) if not left_out.get(form)]
    schemes = ["3-point", "cs"] * (n <= SMALL)
    if name == "minimize":
        hessians = [f"and hess {form}" for form in MATRICES if form in matrices]
        gradients = ["gradient", "gradient", "True", "hessp", *hessians]
        return ["none"] * (n <= SMALL) + gradients + schemes
    extras = {
        "root": ["True"],
        "least_squares": ["True", *schemes],
        "curve_fit": schemes,
        "sensitivity": ["True", "only jac_p", *(f"{form} and jac_p" for form in matrices)],
    }
    patterns = ["sparsity"] * 3 * (problem.pattern is not None)
    return ["none"] * (not left_out["none"]) + patterns + matrices + extras.get(name, [])


def residual(written):
    """The user's function: the model less the data, or the objective as a vector of one."""
    data = 0 if written.problem.hess else written.values(written.problem.data)
    return lambda x: written.returned(written.model(x) - data)


def fenced(written, function):
    """The function, and a list of the points outside the bounds at which it is called."""
    bounds, strays = written.bounds(), []

    def watched(x):
        if np.any(np.real(x) < bounds[0]) or np.any(np.real(x) > bounds[1]):
            strays.append(np.array(x))
        return function(x)

    return function if bounds is None else watched, strays


def derivatives(form, fun, jac):
    """The counted `fun` and `jac`, and the argument `jac`, for a form that is not a pattern."""
    if form == "True":
        return Counted(lambda *args: (fun(*args), jac(*args))), None, True
    if form in MATRICES:
        counted = Counted(lambda *args: MATRICES[form](jac(*args)))
        return Counted(fun), counted, counted
    return Counted(fun), None, form if form in ("3-point", "cs") else None


def given(**arguments):
    return {name: value for name, value in arguments.items() if value is not None}


def sparsity(written):
    return {"jac_sparsity": written.pattern()} if written.form == "sparsity" else {}


def root(written):
    fun, jac, argument = derivatives(written.form, residual(written), written.jac)
    kwargs = given(jac=argument, options=sparsity(written) or None)
    return Call("root", written, fun, (written.x(written.problem.start),), kwargs, jac)


def fsolve(written):
    call = root(written)
    call.name = "fsolve"
    call.kwargs = given(fprime=call.jac, options=sparsity(written) or None, full_output=True)
    return call


def least_squares(written):
    fun, strays = fenced(written, residual(written))
    fun, jac, argument = derivatives(written.form, fun, written.jac)
    kwargs = given(jac=argument, bounds=written.bounds()) | sparsity(written)
    x0 = written.x(written.problem.start)
    return Call("least_squares", written, fun, (x0,), kwargs, jac, strays=strays)


def sigma(written):
    """None, or the noise of each datum in its own unit."""
    problem = written.problem
    sizes = written.f_unit[written.f_order][:: 1 + problem.complex_f]
    return problem.sigma and sizes * (problem.noise or 1)


def curve_fit(written):
    problem, ydata = written.problem, written.values(written.problem.data)
    model, strays = fenced(written, lambda x: written.returned(written.model(x)))
    fun, jac, argument = derivatives(
        written.form, lambda _, *x: model(x), lambda _, *x: written.jac(x)
    )
    kwargs = given(jac=argument, bounds=written.bounds(), sigma=sigma(written)) | sparsity(written)
    kwargs |= {"absolute_sigma": problem.sigma == "absolute", "full_output": True}
    args = np.arange(ydata.size), ydata, written.x(problem.start)
    return Call("curve_fit", written, fun, args, kwargs, jac, strays=strays)


def minimize(written):
    form, bounds, function = written.form, written.bounds(), residual(written)
    value, strays = fenced(written, lambda x: function(x)[0])
    gradient = "dense" if form == "gradient" or "hess" in form else form
    fun, jac, argument = derivatives(gradient, value, lambda x: written.jac(x)[0])
    kwargs, hess = given(jac=argument, bounds=bounds and Bounds(*bounds)), None
    if form == "hessp":
        hess_at = functools.lru_cache(1)(lambda x: written.hess(np.array(x)))
        kwargs["hessp"] = lambda x, p: hess_at(tuple(x.tolist())) @ p
    elif "hess" in form:
        kwargs["hess"] = hess = Counted(lambda x: MATRICES[form.split()[-1]](written.hess(x)))
    x0 = written.x(written.problem.start)
    return Call("minimize", written, fun, (x0,), kwargs, jac, hess, strays)


def sensitivity(written):
    problem, function = written.problem, residual(written)
    n, at = problem.data.size, written.x(problem.answer)
    fun, jac, argument = derivatives(
        written.form.split()[0],
        lambda x, p: function(np.append(x, p)),
        lambda x, p: written.jac(np.append(x, p))[:, :n],
    )
    kwargs = given(jac=argument, options=sparsity(written) or None)
    if "jac_p" in written.form:
        kwargs["jac_p"] = lambda x, p: dense(written.jac(np.append(x, p))[:, n:])
    if problem.weights is not None:
        kwargs["weights"] = (problem.weights / written.x_unit[:n])[..., written.x_order[:n]]
    return Call("sensitivity", written, fun, (at[:n], at[n:]), kwargs, jac)
