"""Raising orders and splitting elements where the error of a solution arises."""
