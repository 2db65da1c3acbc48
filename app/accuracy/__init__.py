"""The estimate of a solution's error, in the terms of what the case asks for."""
