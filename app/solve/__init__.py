"""From a case to its result, frequency by frequency."""
