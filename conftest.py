"""Settings for the examples in docstrings and in the manual, as well as for the tests."""

import os
import sys
from collections.abc import Iterator

import pytest

os.environ["MPLBACKEND"] = "Agg"
# Processes with a pool of BLAS threads each would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _figures(request: pytest.FixtureRequest) -> Iterator[None]:
    if request.node.path.name in ("_draw.py", "test_plots.py"):
        pytest.importorskip("matplotlib")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
