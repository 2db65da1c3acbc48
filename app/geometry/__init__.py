"""From the bodies, wires and gaps of a case to the surface that is solved."""

from .build import build_surface

__all__ = ["build_surface"]
