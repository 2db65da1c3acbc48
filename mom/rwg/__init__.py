"""Rao–Wilton–Glisson functions on flat triangles."""
