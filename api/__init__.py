"""wavetree: an MPI-parallel method-of-moments and MLFMA solver."""
