"""The sparse matrices and patterns of other packages, which are known without importing those."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse


def from_foreign(value: Any) -> Any:
    """One of JAX, PyTorch, CasADi or pydata's sparse in SciPy's form; anything else as it is."""
    convert = _CONVERTERS.get(type(value).__module__.partition(".")[0])
    return value if convert is None else convert(value)


def giving_scipys_form(function: Any) -> Any:
    """`function`, if it is one, with its value passed through `from_foreign`."""
    if not callable(function) or hasattr(function, "matvec"):
        return function
    return lambda *args, **kwargs: from_foreign(function(*args, **kwargs))


def _from_entries(data: Any, places: Any, shape: Any) -> Any:
    """`places` has a row for each axis. A vector comes out dense."""
    if len(shape) == 1:
        return _from_entries(data, [0 * places[0], places[0]], (1, *shape)).toarray()[0]
    if len(shape) != 2:
        raise ValueError(f"A sparse matrix must have two axes, got the shape {tuple(shape)}.")
    return sparse.coo_array((data, tuple(places)), tuple(shape))


def _from_jax(value: Any) -> Any:
    value = value.to_bcoo() if hasattr(value, "to_bcoo") else value
    if not hasattr(value, "update_layout"):
        return value
    if value.n_batch or value.n_dense:
        value = value.update_layout(n_batch=0, n_dense=0)
    places = np.asarray(value.indices)
    # Entries beyond the shape are padding.
    is_real = (places < value.shape).all(axis=1)
    return _from_entries(np.asarray(value.data)[is_real], places[is_real].T, value.shape)


def _from_torch(value: Any) -> Any:
    if not hasattr(value, "layout"):
        return value
    value = value.detach().cpu()
    if "sparse" not in str(value.layout):
        return value.numpy()
    value = value.to_sparse_coo().coalesce()
    if value.dense_dim():
        return value.to_dense().numpy()
    return _from_entries(value.values().numpy(), value.indices().numpy(), value.shape)


def _from_casadi(value: Any) -> Any:
    kind = type(value).__name__
    if kind == "DM":
        return value.full() if value.is_dense() else value.sparse()
    if kind == "Sparsity":
        return sparse.csc_array((np.ones(value.nnz()), value.row(), value.colind()), value.shape)
    return value


def _from_pydata(value: Any) -> Any:
    if not hasattr(value, "fill_value"):
        return value
    if value.fill_value != 0:
        raise ValueError(f"A sparse matrix must have a fill_value of 0, got {value.fill_value}.")
    value = value.asformat("coo")
    return _from_entries(value.data, value.coords, value.shape)


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "jax": _from_jax,
    "torch": _from_torch,
    "casadi": _from_casadi,
    "sparse": _from_pydata,
}
