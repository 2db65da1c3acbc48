"""Example cases and sweep scripts."""
