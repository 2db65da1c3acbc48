"""Measured speed, memory and accuracy. Run one from the checkout: `python -m benchmarks.FOLDER.NAME`."""
