"""What drives the body in a case, and what is recorded of the currents that it gives."""
