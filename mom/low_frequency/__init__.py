"""Bodies and elements that are far smaller than a wavelength."""
