"""Surfaces of plain metal that are spread over the ranks, none of which holds the whole."""
