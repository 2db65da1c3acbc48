"""Bases, integral operators, excitations and fields."""
