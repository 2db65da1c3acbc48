"""Distributed linear algebra."""
