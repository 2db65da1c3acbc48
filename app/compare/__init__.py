"""The error of a result against references."""
