"""Filling the matrix, and the bases."""
