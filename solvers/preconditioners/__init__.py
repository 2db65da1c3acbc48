"""Approximate inverses and quasi-Helmholtz projectors."""
