"""The schema of a case, and the reading of its file."""
