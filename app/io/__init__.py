"""The files that hold results."""
