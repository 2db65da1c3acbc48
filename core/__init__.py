"""Errors, constants, MPI, threads, kernel compilation and timers."""
