"""The multilevel fast multipole algorithm."""
