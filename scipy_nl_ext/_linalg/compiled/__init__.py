"""Kernels that Numba compiles and caches. Importing one loads Numba, so that is done on demand."""
