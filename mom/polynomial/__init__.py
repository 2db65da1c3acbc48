"""Higher-order functions on curved patches."""
