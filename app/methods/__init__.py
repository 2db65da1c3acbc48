"""The ways to hold and solve the linear system of one frequency, and the choice among them."""
