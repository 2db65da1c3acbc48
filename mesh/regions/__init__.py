"""Which material lies on each side of each face."""
