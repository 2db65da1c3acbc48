"""Polynomial functions on thin wires, and their coupling to surfaces."""
