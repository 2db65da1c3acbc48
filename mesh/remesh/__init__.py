"""Refining and remeshing triangles to a given edge."""
