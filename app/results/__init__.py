"""What a solve gives, as arrays."""
