"""The distributed dense LU."""
