"""Studies: describing one, running it, and storing its results."""
