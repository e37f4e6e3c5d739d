"""The judges. Each takes a trial, and yields the faults that it finds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize
from scipy import sparse

import scipy_nl_ext

from . import calls, truth
from .problem import SMALL, as_pairs, dense, scaled
from .records import Fault, Record
from .rewriting import Rewritten, first_written, unordered

#: The relative error allowed in a standard error, a Jacobian or a sensitivity.
ACCURACY = 0.02
#: How many rows and columns of a covariance or an inverse Hessian are looked at.
CORNER = 30
#: The errors by which a front end reports that it found no answer.
REFUSALS = {"curve_fit": RuntimeError, "sensitivity": (ValueError, np.linalg.LinAlgError)}


@dataclass
class Trial:
    """One call. Ours, SciPy's and the first written one each run when a judge asks."""

    front_end: Callable
    written: Rewritten

    @property
    def name(self):
        return self.front_end.__name__

    @property
    def problem(self):
        return self.written.problem

    def call(self):
        return self.front_end(self.written)

    @cached_property
    def ours(self):
        return self.measured(self.call().outcome(scipy_nl_ext))

    @cached_property
    def theirs(self):
        """SciPy's outcome, if it takes the whole call at little cost and truly succeeds."""
        problem = self.problem
        if problem.start.size > SMALL or problem.complex_f or problem.parameters:
            return None
        is_sparse = self.written.form in {*calls.MATRICES, "sparsity"} - {"dense"}
        if is_sparse and not (self.name == "least_squares" or problem.bounds is not None):
            return None
        theirs = self.measured(self.call().outcome(scipy.optimize))
        return theirs if theirs.solved else None

    @cached_property
    def plain(self):
        """Our outcome on the problem as first written."""
        written = first_written(self.problem, calls.forms(self.name, self.problem)[0])
        return Trial(self.front_end, written).ours if self.written.changes else self.ours

    def measured(self, outcome):
        """The outcome with `z`, and by block its `distance` and what is `claimed` and `right`."""
        problem = self.problem
        if "x" not in outcome:
            nothing = np.zeros(problem.blocks, bool)
            outcome.update(claimed=nothing, right=nothing, solved=outcome.success)
            return outcome
        z = self.written.z(outcome.x)
        distance = truth.distance(self.written, z)
        converged = np.asarray(outcome.get("converged", outcome.success)) | outcome.success
        converged = np.full(outcome.x.size, converged).repeat(1 + problem.complex_x)
        converged = problem.by_block(unordered(converged, self.written.x_order))
        claimed, right = converged.all(1), distance <= self.sharpness
        sound = ~np.isin(range(problem.blocks), problem.spoiled)
        outcome.update(z=z, distance=distance, claimed=claimed, right=right)
        outcome.update(split=converged.any(1) & ~claimed)
        outcome.update(solved=np.all(np.where(sound, claimed & right, ~claimed)))
        return outcome

    @property
    def tolerance(self):
        """The documented relative accuracy of x, with a margin."""
        return 2e-3 if self.problem.hess or self.written.precision else 1e-6

    @property
    def sharpness(self):
        """The error in widths beyond which a point is another answer, wherever its origin."""
        return max(1e-3, 5 * self.tolerance)

    def description(self):
        problem, bounded = self.problem, ", bounded" * (self.problem.bounds is not None)
        name = f"{problem.name} ({problem.start.size}){bounded}"
        return {"problem": name, "rewriting": self.written.words()}

    def record(self):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours = self.ours
            judges = [conduct, verdict, *(JUDGES[self.name] if ours.error is None else ())]
            faults = [fault for judge in judges for fault in judge(self)]
        return Record(
            **self.description(),
            solved=bool(ours.solved),
            nfev=ours.made["nfev"],
            njev=ours.made.get("njev", 0),
            faults=faults,
        )


def is_refusal(trial):
    return isinstance(trial.ours.error, REFUSALS.get(trial.name, ()))


def conduct(trial):
    ours = trial.ours
    if ours.error is not None and not is_refusal(trial):
        yield Fault("exception", ours.message)
    expected = scipy.optimize.OptimizeWarning if trial.name in ("curve_fit", "minimize") else ()
    if unexpected := [w.message for w in ours.warnings if not issubclass(w.category, expected)]:
        yield Fault("warning", repr(unexpected[0]))
    if not ours.kept:
        yield Fault("input changed", "an array that was passed in has other values now")
    if ours.strays:
        yield Fault("outside bounds", f"{len(ours.strays)} calls")
    for name, made in ours.made.items():
        if ours.get(name, made) != made:
            yield Fault("wrong count", f"{name} is {ours[name]} after {made} calls")


def verdict(trial):
    """A failure is a fault where the problem is known to be within reach."""
    ours, problem = trial.ours, trial.problem
    if ours.success or (ours.error is not None and not is_refusal(trial)):
        return
    if problem.blocks > 1:
        if lost := set(np.flatnonzero(~ours.claimed)) - set(problem.spoiled):
            yield Fault("sound block fails", f"{len(lost)} of them: {ours.message}")
    elif trial.theirs:
        yield Fault("fails where SciPy succeeds", ours.message)
    elif trial.plain.solved:
        yield Fault("fails when rewritten", ours.message)


def point(trial):
    ours, problem = trial.ours, trial.problem
    size = 1 + problem.by_block(abs(ours.z + trial.written.origin)).max(1)
    detail = f"{ours.distance[ours.claimed].max(initial=0):.1e} widths off: {ours.message}"
    if np.any(ours.claimed & ~(ours.distance <= trial.tolerance * size)):
        yield Fault("false success", detail)
    elif np.any(ours.claimed & ~ours.right):
        # Within the tolerance only because that is relative to a distant origin.
        yield Fault("coarse answer", detail)
    if ours.split.any():
        yield Fault("block split", f"converged differs among coupled unknowns: {ours.message}")
    if "converged" in ours and ours.success != np.all(ours.converged):
        yield Fault("inconsistent field", "success is not all(converged)")


def is_worse(trial, other):
    """Whether the other outcome is at another root, or lower."""
    ours, problem = trial.ours, trial.problem
    if truth.is_system(problem):
        return abs(ours.z - other.z).max() > 0.05
    heights = truth.height(problem, ours.z), truth.height(problem, other.z)
    allowed = 4 * truth.height_rounding(trial.written, ours.z) + 1e-6 * abs(heights[1])
    allowed += 1e-8 if problem.hess or trial.written.precision else 1e-13
    return np.any(heights[0] > heights[1] + allowed)


def choice(trial):
    """A true answer must be SciPy's or lower, and else the one found as first written."""
    ours, problem = trial.ours, trial.problem
    if not (ours.solved and ours.success):
        return
    if trial.theirs and is_worse(trial, trial.theirs):
        gap = truth.height(problem, ours.z) - truth.height(problem, trial.theirs.z)
        apart = abs(ours.z - trial.theirs.z).max()
        yield Fault("worse than SciPy", f"{apart:.1e} widths away, and higher by {gap.max():.1e}")
    elif abs(ours.z - problem.answer).max() > 0.05 and trial.plain.solved:
        apart = abs(ours.z - trial.plain.z).max()
        follows_scipy = trial.theirs and truth.is_system(problem)
        if apart > 0.05 and is_worse(trial, trial.plain) and not follows_scipy:
            yield Fault("other answer when rewritten", f"{apart:.1e} widths away: {ours.message}")


def user_residual(trial):
    """The values at our point, as the call defines them."""
    written, x = trial.written, trial.ours.x
    if trial.name != "curve_fit":
        return calls.residual(written)(x)
    misfit = written.returned(written.model(x)) - written.values(trial.problem.data)
    return misfit if trial.problem.sigma is None else misfit / calls.sigma(written)


def values(trial):
    ours, written = trial.ours, trial.written
    expected = user_residual(trial)
    if not np.allclose(ours.fun, expected, 1e-6 if written.precision else 1e-12, 0, equal_nan=True):
        yield Fault("inconsistent field", "fun is not the function at x")


def fit_fields(trial):
    ours, written = trial.ours, trial.written
    if not (ours.success and ours.solved):
        return
    residual = as_pairs(ours.fun) if trial.problem.complex_f else np.asarray(ours.fun, float)
    if not np.isclose(ours.cost, residual @ residual / 2, 1e-6, 0):
        yield Fault("inconsistent field", f"cost is {ours.cost}, not half the sum of squares")
    if not (sparse.issparse(ours.jac) or isinstance(ours.jac, np.ndarray)):
        return
    grad = as_pairs(ours.grad) if trial.problem.complex_x else ours.grad
    if not np.all(abs(grad - ours.jac.T @ residual) <= 1e-5 * (abs(ours.jac).T @ abs(residual))):
        yield Fault("inconsistent field", "grad is not jac.T @ fun")
    exact = sparse.csr_matrix(written.real_jac(trial.problem.jac(ours.z)))
    units = 1 / written.f_unit[written.f_order], written.x_unit[written.x_order]
    error, size = (
        dense(abs(scaled(units[0], matrix, units[1])).max(axis=0)).ravel()
        for matrix in (sparse.csr_matrix(ours.jac) - exact, exact)
    )
    # A column that has faded away is judged against a hundredth of a well-scaled one.
    if not (worst := (error / np.maximum(size, 0.01)).max()) <= ACCURACY:
        yield Fault("wrong jac", f"a column is off by {worst:.2g} of its size")


def gradient(trial):
    ours, written = trial.ours, trial.written
    if not ours.solved:
        return
    exact, curvature = truth.gradient_and_curvature(trial.problem, ours.z)
    found = (
        unordered(np.asarray(ours.jac, float), written.x_order) * written.x_unit / written.f_unit
    )
    # The error of the best forward difference, and the change over the tolerance of x.
    stiffness = 1 + abs(curvature.diagonal())
    allowed = 2 * np.sqrt(truth.rounding(written, ours.z) * stiffness) + 1e-3 * stiffness
    if not np.all(abs(found - exact) <= allowed + ACCURACY * abs(exact)):
        yield Fault("wrong jac", f"the gradient is off by {abs(found - exact).max():.2g}")


def spread_error(matrix, exact):
    """The relative error in the roots of the diagonal, or a fifth of that of a correlation."""
    corner = np.asarray(matrix @ np.eye(matrix.shape[0], len(exact)))[: len(exact)]
    found, true = np.sqrt(corner.diagonal()), np.sqrt(exact.diagonal())
    correlations = corner / np.outer(found, found) - exact / np.outer(true, true)
    error = np.append(abs(found / true - 1), abs(correlations) / 5).max()
    return np.inf if np.isnan(error) else error


def covariance_error(trial, outcome):
    """The error against the exact covariance at the outcome's own point; None if it has none."""
    problem = trial.problem
    exact = truth.inverse_curvature(trial.written, outcome.z, CORNER)
    if exact is None or not (problem.noise or problem.sigma == "absolute"):
        return None
    if problem.sigma == "absolute":
        return spread_error(outcome.pcov, exact * (problem.noise or 1) ** 2)
    variance = 2 * truth.height(problem, outcome.z) / (problem.data.size - outcome.z.size)
    return spread_error(outcome.pcov, exact * variance)


def hess_inv_error(trial, outcome):
    exact = truth.inverse_curvature(trial.written, outcome.z, CORNER)
    # On a bound it is not defined whether the inverse is that of the free variables alone.
    if exact is None or truth.at_bound(trial.problem, outcome.z).any():
        return None
    if outcome.get("hess_inv") is None:
        return None
    return spread_error(outcome.hess_inv, exact / trial.written.f_unit)


def is_right_in_scipy(trial, error_of):
    error = trial.theirs and error_of(trial, trial.theirs)
    return error is not None and error <= ACCURACY


def covariance(trial):
    error, warned = covariance_error(trial, trial.ours), trial.ours.warnings
    if error is None:
        return
    if not warned and error > ACCURACY:
        note = "; SciPy's is right" * bool(is_right_in_scipy(trial, covariance_error))
        yield Fault("wrong covariance", f"off by {error:.2g} with no warning{note}")
    elif warned and is_right_in_scipy(trial, covariance_error):
        yield Fault("covariance withheld", f"off by {error:.2g}: {warned[0].message}")


def hess_inv(trial):
    ours = trial.ours
    error = hess_inv_error(trial, ours) if ours.solved else None
    if error is None or error <= ACCURACY:
        return
    if is_right_in_scipy(trial, hess_inv_error):
        yield Fault("hess_inv worse than SciPy's", f"off by {error:.2g}")
    elif not ours.warnings and "hess_inv" not in ours.message:
        yield Fault("hess_inv wrong in silence", f"off by {error:.2g}")


def sensitivity(trial):
    written, weights, n = trial.written, trial.problem.weights, trial.problem.data.size
    exact, found = truth.sensitivity(trial.problem), trial.ours.dxdp * written.x_unit[n:]
    size = abs(exact).max(axis=0)
    if weights is None:
        found = unordered(found, written.x_order[:n]) / written.x_unit[:n, None]
    else:
        exact, size = weights @ exact, np.sqrt(weights**2 @ exact**2)
    error = (abs(found - exact) / size).max()
    if not (error <= ACCURACY or trial.ours.warnings):
        yield Fault("wrong sensitivity", f"off by {error:.2g}")


#: The judges of each front end's result, beyond `conduct` and `verdict`.
JUDGES = {
    "root": (point, choice, values),
    "fsolve": (point, choice, values),
    "least_squares": (point, choice, values, fit_fields),
    "curve_fit": (point, choice, values, covariance),
    "minimize": (point, choice, values, gradient, hess_inv),
    "sensitivity": (sensitivity,),
}
