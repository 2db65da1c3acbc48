"""Whole cases, through the command line."""
