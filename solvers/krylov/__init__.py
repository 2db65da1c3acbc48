"""Block GMRES, for a few right-hand sides or for many."""
