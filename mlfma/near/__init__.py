"""The near matrix, dense and in low-rank blocks."""
