"""Calls of the kinds that users make, whose only judge is that SciPy does no better on them."""

import collections
import math
import warnings

import numpy as np
import scipy.optimize
from scipy.special import erf, expit

import scipy_nl_ext

from .calls import Counted
from .records import Fault, Record

#: Each model, the span of its data, and typical parameters.
MODELS = {
    "line": (lambda t, a, b: a + b * t, (0, 10), (2, 0.7)),
    "decay": (lambda t, a, k, c: a * np.exp(-k * t) + c, (0, 8), (3, 0.6, 0.5)),
    "two decays": (
        lambda t, a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t),
        (0, 12),
        (3, 2, 1, 0.2),
    ),
    "relaxation": (lambda t, a, b, tau: b + (a - b) * np.exp(-t / tau), (5, 300), (90, 350, 40)),
    "logistic": (lambda t, a, k, m: a / (1 + np.exp(-k * (t - m))), (0, 40), (300, 0.4, 15)),
    "gaussian": (lambda t, a, m, s: a * np.exp(-((t - m) ** 2) / (2 * s * s)), (-4, 8), (4, 2, 1)),
    "lorentzian": (lambda t, a, m, w, c: a / (1 + ((t - m) / w) ** 2) + c, (0, 8), (5, 3, 0.5, 1)),
    "saturation": (lambda t, v, k: v * t / (k + t), (0.1, 20), (8, 3)),
    "hill": (lambda t, v, k, n: v * t**n / (k**n + t**n), (0.1, 20), (50, 4, 2)),
    "power": (lambda t, a, b, c: a * t**b + c, (1, 50), (2, 0.6, 3)),
    "arrhenius": (lambda t, a, e: a * np.exp(-e / t), (280, 400), (1e4, 2500)),
    "damped wave": (
        lambda t, a, k, w, p: a * np.exp(-k * t) * np.cos(w * t + p),
        (0, 8),
        (2, 0.2, 1.5, 0.5),
    ),
    "weibull": (lambda t, s, k: 1 - np.exp(-((t / s) ** k)), (0.1, 10), (4, 1.8)),
    "front": (lambda t, a, m, w: a * (1 + erf((t - m) / w)), (0, 10), (3, 5, 1)),
    "hinge": (lambda t, b, c, k: c + k * np.maximum(t - b, 0), (0, 10), (4, 1, 2)),
    "template": (
        lambda t, a, shift: a * np.interp(t - shift, range(8), [0, 0, 1, 4, 2, 1, 0.5, 0]),
        (0, 9),
        (2, 1.2),
    ),
    "single precision": (
        lambda t, a, k: (a * np.exp(-k * t)).astype(np.float32).astype(float),
        (0, 5),
        (3, 0.7),
    ),
}


def fit_call(rng):
    """The arguments of curve_fit, with and without p0, bounds, sigma and noise."""
    name = rng.choice(list(MODELS))
    model, span, typical = MODELS[name]
    true = np.array(typical) * np.exp(0.3 * rng.normal(size=len(typical)))
    t = np.linspace(*span, rng.integers(12, 60))
    y = model(t, *true)
    y = y + rng.choice([0, 1e-3, 0.03, 0.2]) * y.std() * rng.normal(size=t.size)
    call = {"f": model, "xdata": t, "ydata": y}
    if rng.random() < 0.6:
        call["p0"] = true * np.exp(rng.choice([0.1, 0.7]) * rng.normal(size=true.size))
    if rng.random() < 0.5:
        upper = np.maximum(true * rng.uniform(0.8, 5, true.size), 1.01 * call.get("p0", 0))
        call["bounds"] = (0, upper if rng.random() < 0.5 else np.inf)
    if rng.random() < 0.3:
        call["sigma"] = rng.uniform(0.5, 2, t.size)
    return name, call


def residuals_of(call):
    return lambda p: (call["f"](call["xdata"], *p) - call["ydata"]) / call.get("sigma", 1)


def bisected_cube_root(value):
    return scipy.optimize.bisect(lambda z: z**3 + z - value, -1e3, 1e3, xtol=1e-7)


def system_call(rng):
    """A small system, which may have no root, and a start."""
    n = rng.integers(1, 5)
    a, b, c = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=n)
    systems = {
        "quadratic": lambda x: a @ x + (b @ x) ** 2 + c,
        "cubic": lambda x: (a @ x) ** 3 - 2 * b @ x + 2 * c,
        "waves": lambda x: a @ x + 3 * np.sin(b @ x) + c,
        "exponential": lambda x: np.exp(a @ x) + b @ x + c,
        "saturating": lambda x: np.tanh(a @ x) + 0.1 * b @ x + c,
        "rational": lambda x: a @ (x / (1 + x * x)) + 0.2 * b @ x + c,
        "logarithmic": lambda x: np.log(np.abs(a) @ x) + b @ np.tanh(x) + c,
        "math": lambda x: (
            [math.exp(u) + math.sqrt(1 + v) for u, v in zip(a @ x, x, strict=True)] - 3 * np.abs(c)
        ),
        "double root": lambda x: (x - c) ** 2 * (1 + (b @ x) ** 2) * (x + 5),
        "kinked": lambda x: a @ x + np.abs(b @ x) + c,
        "rounded": lambda x: (a @ x + (b @ x) ** 2 + c).round(9),
        "table": lambda x: a @ np.interp(x, range(-5, 6), np.arange(-5, 6) ** 3 / 9) + x + c,
        "inner solve": lambda x: a @ x + bisected_cube_root(np.tanh(x[0]) * 9) + c,
    }
    name = rng.choice(list(systems))
    unit, rows = 10.0 ** (rng.integers(-3, 4, (2, n)) * (rng.random() < 0.3))
    x0 = rng.choice([rng.random(n) * 2, np.ones(n), rng.normal(size=n) * 4])
    return name, lambda x: rows * systems[name](x * unit), x0 / unit, rows


def objective_call(rng):
    """A small objective, which may have many minima, and a start."""
    n = rng.integers(1, 6)
    a, c = rng.normal(size=(n + 20, n)), rng.normal(size=n)
    data = a @ c + rng.standard_t(2, n + 20)
    objectives = {
        "logistic": lambda x: np.logaddexp(0, -np.sign(data) * (a @ x)).sum() + x @ x / 20,
        "cauchy": lambda x: np.log1p((a @ x - data) ** 2).sum(),
        "wells": lambda x: ((x * x - 2) ** 2).sum() + c @ x,
        "ripples": lambda x: (x - c) @ (x - c) - 3 * np.cos(3 * x).sum(),
        "valley": lambda x: scipy.optimize.rosen(np.append(x, 1)) + c @ x,
        "neuron": lambda x: ((expit(a @ x) - expit(data)) ** 2).sum(),
        "median": lambda x: np.abs(a @ x - data).sum(),
        "bumps": lambda x: x @ x / 50 - np.exp(-((x - 2 * a[:4]) ** 2).sum(axis=1)).sum(),
    }
    name = rng.choice(list(objectives))
    return name, objectives[name], rng.normal(size=n) * rng.choice([0.5, 3])


def outcome(function, *args, tolerated=(ValueError, ArithmeticError, RuntimeError), **kwargs):
    """What the call returns, or the exception that it raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return function(*args, **kwargs)
        except tolerated as error:
            return error


def both(name, *args, **kwargs):
    libraries = scipy_nl_ext, scipy.optimize
    return [outcome(getattr(library, name), *args, **kwargs) for library in libraries]


def is_higher(ours, theirs, scale):
    return not ours <= theirs + 1e-7 * abs(theirs) + 1e-14 * scale


def check_curve_fit(rng, both=both):
    name, call = fit_call(rng)
    ours, theirs = both("curve_fit", call["f"], **{k: call[k] for k in call if k != "f"})
    if isinstance(theirs, Exception):
        return name, "equal" if isinstance(ours, Exception) else "better"
    if isinstance(ours, Exception):
        return name, f"raised {ours!r}"
    with np.errstate(all="ignore"):
        costs = [np.sum(residuals_of(call)(fit[0]) ** 2) for fit in (ours, theirs)]
    return name, compared(*costs, call["ydata"] @ call["ydata"])


def compared(ours, theirs, scale):
    if is_higher(ours, theirs, scale) and np.isfinite(theirs):
        return f"ended at {ours}, above {theirs}"
    return "better" if is_higher(theirs, ours + 1e-3 * abs(ours), scale) else "equal"


def check_least_squares(rng, both=both):
    name, call = fit_call(rng)
    x0 = call.get("p0", np.full(len(MODELS[name][2]), 0.1))
    given = {"bounds": call.get("bounds", (-np.inf, np.inf))}
    given["loss"] = rng.choice(["linear"] * 4 + ["soft_l1", "huber", "cauchy"])
    ours, theirs = both("least_squares", residuals_of(call), x0, **given)
    return name, compared_minima(ours, theirs, "cost", call["ydata"] @ call["ydata"])


def compared_minima(ours, theirs, field, scale):
    if isinstance(theirs, Exception) or not theirs.success:
        if isinstance(ours, Exception):
            return "equal" if isinstance(theirs, Exception) else f"raised {ours!r}"
        return "better" if ours.success else "equal"
    if isinstance(ours, Exception):
        return f"raised {ours!r}"
    verdict = compared(ours[field], theirs[field], scale)
    # A lower point shows that SciPy's success was false, and then ours may be a failure.
    excused = ours.success or is_higher(theirs[field], ours[field] + 1e-6 * abs(ours[field]), scale)
    return verdict if excused or verdict != "equal" else f"failed: {ours.message}"


def check_minimize(rng, both=both):
    name, fun, x0 = objective_call(rng)
    return name, compared_minima(*both("minimize", fun, x0), "fun", 1e5)


def check_root(rng, both=both):
    name, fun, x0, rows = system_call(rng)
    ours, theirs = both("root", fun, x0)
    if isinstance(ours, Exception):
        return name, "equal" if isinstance(theirs, Exception) else f"raised {ours!r}"
    if ours.success and np.abs(ours.fun / rows).max() > 1e-5 * max(1, np.abs(ours.x / x0).max()):
        return name, f"false success: {ours.message}"
    if isinstance(theirs, Exception) or not np.abs(theirs.fun / rows).max() < 1e-7:
        return name, "better" if ours.success else "equal"
    if not theirs.success:
        return name, "better" if ours.success else "equal"
    if not ours.success:
        return name, f"failed: {ours.message}"
    same = np.allclose(ours.x, theirs.x, rtol=1e-4, atol=1e-4 * np.abs(x0).max())
    return name, "equal" if same else f"found {ours.x} for {theirs.x}"


CHECKS = (check_curve_fit, check_root, check_least_squares, check_curve_fit, check_minimize)


def run(seeds):
    """How often ours was equal or better for each front end, and each call where it was worse."""
    counts, worse = collections.Counter(), []
    for seed in seeds:
        check = CHECKS[seed % len(CHECKS)]
        name, verdict = check(np.random.default_rng(seed))
        front_end = check.__name__.removeprefix("check_")
        if verdict in ("equal", "better"):
            counts[front_end, verdict] += 1
        else:
            worse.append(f"seed {seed}, {front_end} of {name}: {verdict}")
    return counts, worse


def record(check, rng):
    """One of the checks as a family, with the calls that the package made."""
    work = {}

    def both_counted(name, fun, *args, **kwargs):
        counted = Counted(fun)
        ours = outcome(getattr(scipy_nl_ext, name), counted, *args, **kwargs)
        work.update(nfev=counted.calls, solved=isinstance(ours, tuple))
        work["solved"] |= bool(getattr(ours, "success", False))
        return ours, outcome(getattr(scipy.optimize, name), fun, *args, **kwargs)

    name, verdict = check(rng, both_counted)
    kind = "false success" if verdict.startswith("false") else "worse than SciPy"
    faults = [] if verdict in ("equal", "better") else [Fault(kind, verdict)]
    return Record(problem=str(name), faults=faults, **work)
