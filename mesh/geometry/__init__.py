"""Measures, topology and searches on triangles."""
