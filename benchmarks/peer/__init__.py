"""Other solvers on the same problems: Puma-EM and nec2c."""
