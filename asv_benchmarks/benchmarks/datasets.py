"""Public data sets, which are not part of the project. docs/benchmarks.md says how to get them."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse

from scipy_nl_ext import problems

DATA = Path(os.environ.get("SCIPY_NL_EXT_DATA", Path(__file__).parents[3] / "shared" / "data"))


class MissingData(NotImplementedError):
    """asv skips a benchmark whose setup raises NotImplementedError, and so do the tests."""


def data_file(*parts):
    path = DATA.joinpath(*parts)
    if not path.exists():
        raise MissingData(f"{'/'.join(parts)} is not in the folder that SCIPY_NL_EXT_DATA names")
    return path


def grid(case):
    with np.load(data_file("powerflow", f"{case}.npz")) as data:
        admittance = sparse.csr_array((data["y_data"], data["y_indices"], data["y_indptr"]))
        return problems.power_flow(
            admittance, data["sbus"], data["v_stored"], data["pv"], data["pq"]
        )
