"""The dense LU and the iterative solvers."""
