"""The plane-wave expansion: its samples, their interpolation, and translators."""
