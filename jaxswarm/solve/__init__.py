"""`minimize`, its result, polishing, and the method for SciPy."""
