"""Every method meets every problem. docs/make_robustness.py writes the list of known failures."""

import json
from pathlib import Path

import numpy as np
import pytest
from benchmarks.systems import standard_options

from scipy_nl_ext import problems, roots

KNOWN = json.loads(Path(__file__).with_name("known_failures.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("method", roots.__all__)
def test_only_the_known_failures_fail(method):
    failures = set()
    for name in problems.MGH_SYSTEMS:
        problem = problems.mgh_system(name)
        result = getattr(roots, method)(
            problem.fun, problem.x0, **standard_options(method, problem)
        )
        if np.abs(problem.fun(result.x)).max() > problem.fatol:
            assert not result.success, name
            failures.add(name)
    # Long erratic paths turn on the last bit of a sum, which differs between machines.
    erratic = method.startswith("broyden") or method.endswith(("sane", "ttdfp", "ilm"))
    assert method in KNOWN, "Add it to docs/make_robustness.py, and run that."
    surprises = failures.symmetric_difference(KNOWN[method])
    assert len(surprises) <= (3 if erratic else 1 if method != "auto" else 0), surprises
