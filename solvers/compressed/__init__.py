"""The compressed direct solver: a flat grid of low-rank blocks, filled by the ACA and factored as such."""
