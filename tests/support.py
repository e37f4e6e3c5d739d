"""Helpers shared by the tests."""

import subprocess
import sys
import textwrap

import numpy as np
from scipy.sparse.linalg import spsolve

NEWTON_LIKE = ["auto", "newton", "dogleg", "lm", "broyden1", "broyden2", "krylov", "ptc"]
PUBLISHED = ["df_sane", "nf_df_sane", "filter_df_sane", "ttdfp", "spectral_ttdfp", "ilm"]


class Recorded:
    """A function that keeps every argument and value."""

    def __init__(self, function):
        self.function = function
        self.arguments, self.values = [], []

    def __call__(self, x, *args, **kwargs):
        self.arguments.append(np.array(x))
        self.values.append(self.function(x, *args, **kwargs))
        return self.values[-1]

    @property
    def calls(self):
        return len(self.arguments)


def reference_root(problem):
    """The root by plain Newton steps on SciPy's solver."""
    x = problem.x0.copy()
    for _ in range(20):
        x -= spsolve(problem.jac(x).tocsc(), problem.fun(x))
    assert np.abs(problem.fun(x)).max() <= problem.fatol
    return x


def run_python(*arguments, code=None, **options):
    """Run a fresh interpreter, and return what it printed."""
    command = [sys.executable, *(["-c", textwrap.dedent(code)] if code else []), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
