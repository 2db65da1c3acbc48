"""Joining wires to one another and to surfaces, and placing the gaps of ports and loads."""
