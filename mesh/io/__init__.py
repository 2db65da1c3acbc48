"""The readers of mesh and CAD files."""
