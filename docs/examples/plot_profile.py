import numpy as np
from scipy.optimize import least_squares

from scipy_nl_ext import plots, problems


def kepler(x):
    return x - 0.9 * np.sin(x) - 0.1


def mine(fun, x0, **ignored):
    return least_squares(fun, x0, method="dogbox", max_nfev=200)


systems = [problems.mgh_system(name) for name in problems.MGH_SYSTEMS]
systems.append(problems.RootProblem("Kepler", kepler, np.zeros(1)))
methods = {"ours": "auto", "SciPy hybr": "hybr", "SciPy lm": "lm", "mine": mine}
plots.performance_profile(plots.compare(methods, systems, cost="nfev"))
