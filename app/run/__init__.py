"""Solves that save into a folder as they go, and what is done with such folders."""
