"""Matrices whose rows are spread over MPI ranks, and their solves by PETSc."""
