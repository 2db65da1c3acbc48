"""The basis of a body with regions, wires or gaps."""
