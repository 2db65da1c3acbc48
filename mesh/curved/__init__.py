"""Polynomial patches: fitting, splitting, repairing and tessellating them."""
